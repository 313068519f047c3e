/*
 * How the supervisor and a server talk: messages on a SOCK_SEQPACKET socket, and the stall timer.
 *
 * A message can carry a descriptor. The server sends the supervisor a copy of each descriptor that
 * must stay open while no server runs, such as a waking timerfd or an inhibitor lock of logind's.
 * The supervisor keeps these in numbered slots, and sends them to the next server.
 */
#ifndef ALARMFS_OS_CHANNEL_H
#define ALARMFS_OS_CHANNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* The descriptor at which a new server finds its end of the socket. */
enum {
	SERVER_CHANNEL_FD = 3
};

/*
 * Each comment begins with the sender. A server starts with STANDBY to READY, in this order.
 * The two sides may be of different releases, so add only to the end. An unknown type is ignored.
 */
enum message_type {
	MESSAGE_KEEP,     /* either: slot `value` holds the attached descriptor, or else nothing */
	MESSAGE_STANDBY,  /* server: it has been executed, and has changed nothing yet */
	MESSAGE_START,    /* supervisor: no other server runs, so load the alarms */
	MESSAGE_LOADED,   /* server: it has loaded the alarms, and waits for the mount */
	MESSAGE_MOUNTED,  /* supervisor: KEPT_FUSE has been sent */
	MESSAGE_READY,    /* server: it answers FUSE requests */
	MESSAGE_RELOAD,   /* supervisor: read the config file again */
	MESSAGE_RELOADED, /* server: the reload has succeeded or failed */
	MESSAGE_STOP,     /* supervisor: stop for good */
	MESSAGE_STOPPED,  /* server: it has stopped answering, and is not to be replaced */
	MESSAGE_PROGRESS, /* server: it has answered a request, or blamed one for the last crash */
};

/* The slots for kept descriptors. Their numbers must not change between releases either. */
enum kept_slot {
	KEPT_FUSE,        /* the mount's /dev/fuse */
	KEPT_MEMORY,      /* the memfd of the handover; see state/handover.h */
	KEPT_SETTINGS,    /* the memfd from settings_save() */
	KEPT_DIRECTORY,   /* the state directory, locked */
	KEPT_STALL_TIMER, /* see below */
	KEPT_LOCKS = 8,   /* the first of 8 slots for logind's inhibitor locks */
	KEPT_TIMERS = 16, /* the first of 16 slots for waking timerfds */
	KEPT_COUNT = 32,
};

struct message {
	enum message_type type;
	uint32_t value;
	int fd; /* or -1; the receiver must close it */
};

/* Sends one packet on any Unix socket, with `fd` attached unless that is -1. */
int channel_send_bytes(int socket, const void *bytes, size_t size, int fd);
/* Receives one, and returns its size or fails as channel_receive() does. `*fd` may become -1. */
ssize_t channel_receive_bytes(int socket, void *bytes, size_t room, bool waits, int *fd);

int channel_send(int channel, struct message message);
/* Fails with -EPIPE once the other end is closed. Unless it `waits`, it may fail with -EAGAIN. */
int channel_receive(int channel, bool waits, struct message *message);

/* The rest is for the server. Before channel_join(), as in a unit test, nothing is sent or kept. */

void channel_join(int channel);
/* Sends the supervisor a message that has no value and no descriptor. */
void channel_report(enum message_type type);
/* Waits for a message of this type. Descriptors that come first are left for channel_take(). */
int channel_await(enum message_type type);

/* Has the supervisor keep a copy of `fd`, and then close what the slot held. `fd` may be -1. */
void channel_keep(enum kept_slot slot, int fd);
/* Returns, once, the descriptor that the slot held when this server started; else -1. */
int channel_take(enum kept_slot slot);

/*
 * A thread that waits for a stalled disk cannot be killed, and until it ends waitpid() does not
 * report the death of its process. So while a thread of the server may be waiting for a disk, the
 * stall timer ticks, and at each tick the supervisor looks in /proc whether the server has died.
 */

/* Creates the timerfd, and has the supervisor keep it. Until then the calls below do nothing. */
int stall_timer_init(void);
/* Any thread calls these before and after work that may wait for a disk. */
void stall_timer_begin(void);
void stall_timer_end(void);

#endif
