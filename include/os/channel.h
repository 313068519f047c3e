/*
 * The socket between the supervisor and a server. Besides orders and reports it carries
 * descriptors: the supervisor keeps a copy of some, so that what they stand for, such as a waking
 * timer or a lock of logind's, lasts while no server runs.
 */
#ifndef ALARMFS_OS_CHANNEL_H
#define ALARMFS_OS_CHANNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The values pass between releases: add to the end only. An unknown message is ignored. */
enum message_type {
	MESSAGE_KEEP,     /* either way: slot `value` now holds the descriptor, or none */
	MESSAGE_STANDBY,  /* server: the program runs, and has touched nothing yet */
	MESSAGE_START,    /* supervisor: no other server runs */
	MESSAGE_LOADED,   /* server: it has the alarms, and waits for the mount */
	MESSAGE_MOUNTED,  /* supervisor: KEPT_FUSE has been sent */
	MESSAGE_READY,    /* server: it answers requests */
	MESSAGE_RELOAD,   /* supervisor: read the config file again */
	MESSAGE_RELOADED, /* server */
	MESSAGE_STOP,     /* supervisor: stop for good */
	MESSAGE_STOPPED,  /* server: it answers no more, and no other server is to follow */
	MESSAGE_PROGRESS, /* server: it has answered a request, or blamed one for the last crash */
};

/* The slots for kept descriptors. Their numbers pass between releases too. */
enum kept_slot {
	KEPT_FUSE,
	KEPT_MEMORY,      /* see state/handover.h */
	KEPT_SETTINGS,    /* see daemon/settings.h */
	KEPT_DIRECTORY,   /* the state directory, locked */
	KEPT_STALL_TIMER, /* see os/stall.h */
	KEPT_LOCKS = 8,   /* eight for logind's inhibitors */
	KEPT_TIMERS = 16, /* sixteen for waking timers */
	KEPT_COUNT = 32,
};

struct message {
	enum message_type type;
	uint32_t value;
	int fd; /* or -1; one that is received belongs to the receiver */
};

/* One packet on any Unix socket, with a descriptor unless `fd` is -1. */
int channel_send_bytes(int socket, const void *bytes, size_t size, int fd);

int channel_send(int channel, struct message message);
/* Fails with -EPIPE once the other end is closed, and without `waits` with -EAGAIN. */
int channel_receive(int channel, bool waits, struct message *message);

/*
 * The server's side. Until channel_join() these do nothing.
 */
void channel_join(int channel);
/* Sends a message that has no value. */
void channel_report(enum message_type type);
/* Receives kept descriptors until a message of the given type comes. */
int channel_await(enum message_type type);

/*
 * Has the supervisor keep a copy of `fd`, and then close the slot's old one. -1 only closes that.
 */
void channel_keep(enum kept_slot slot, int fd);
/* Hands over our copy of what the slot held when this server started, or -1. */
int channel_take(enum kept_slot slot);

#endif
