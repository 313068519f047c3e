/*
 * What one server leaves to the next, in shared memory that the supervisor keeps. A server can be
 * killed at any instant, so changes are committed together: the next server finds every item as it
 * was at the last commit. The loop commits after each callback, before any reply goes out.
 *
 * A part that has state to leave embeds a handover_item in it, calls handover_touch() whenever the
 * state changes, and looks for its predecessor's with handover_next() when it starts.
 */
#ifndef ALARMFS_STATE_HANDOVER_H
#define ALARMFS_STATE_HANDOVER_H

#include "state/pack.h"

/*
 * The version of all that passes between releases: this memory, the items in it, and the messages
 * of os/channel.h. Adding a tag, or a field at the end of an item, needs no new version.
 */
enum {
	HANDOVER_VERSION = 1,
	HANDOVER_INBOX_SIZE = 36 * 1024
};

/* What an item is. The values are handed over: add to the end only. */
enum handover_tag {
	HANDOVER_SESSION = 1,
	HANDOVER_REQUEST,
	HANDOVER_REPLIES,
	HANDOVER_ALARM,
	HANDOVER_ACCOUNT,
	HANDOVER_HANDLE,
	HANDOVER_EVENTS,
	HANDOVER_TICK,
	HANDOVER_SCHEDULER,
	HANDOVER_WAKE_SOURCE,
	HANDOVER_HOLD,
	HANDOVER_SLEEP,
	HANDOVER_LOGIND,
	HANDOVER_POWER,
	HANDOVER_THEN_SLEEP,
	HANDOVER_WAKE_GROUP,
	HANDOVER_GENERATION,
	HANDOVER_JOURNAL,
};

/* Opaque. 0 is an item that has never been touched. It must not move in memory once it has been. */
typedef uint64_t handover_item_t;

struct handover_kind {
	enum handover_tag tag;
	size_t item_offset; /* of the handover_item_t within the struct that `fields` describes */
	const struct saved_field *fields;
	/* For the kinds that have no table yet. */
	void (*pack)(const handover_item_t *item, struct buffer *pack);
};

/* All zeroes starts a search. */
struct handover_cursor {
	size_t next;
	handover_item_t item; /* copy it to where it will live, or pass it to handover_forget() */
	struct unpack unpack; /* valid until the next commit */
};

/*
 * Maps the memory file `fd`, which is empty for the first server, and takes back any commit that
 * was cut short. Fails with -EPROTO for another version. Before this the calls below do nothing.
 */
int handover_open(int fd);
void handover_close(void);

/* Has the item packed at the next commit. Touching it again until then costs nothing. */
void handover_touch(handover_item_t *item, const struct handover_kind *kind);
/* Has the next commit delete the item. This must be called before its memory is freed. */
void handover_forget(handover_item_t *item);

/* Finds the next item with the tag, in no particular order. Returns false after the last. */
bool handover_next(enum handover_tag tag, struct handover_cursor *cursor);

/* Restores the struct around `item` from what is still unread at the cursor. */
void handover_restore_at(struct handover_cursor *cursor, handover_item_t *item,
			 const struct handover_kind *kind);
/* For a kind with one item. Returns false, and leaves the struct alone, if there is none. */
bool handover_restore(handover_item_t *item, const struct handover_kind *kind);

/* Without memory this ends the process, and so lets the next server try. */
void handover_commit(void);

/*
 * Where to receive a request, so that it is never only in private memory. Each commit empties it,
 * by setting its first four bytes to zero.
 */
void *handover_inbox(void);
/*
 * Notes the id of the request that is being worked on, until the next commit. So the next server
 * knows which request, if any, this one had in hand when it died.
 */
void handover_set_in_hand(uint64_t unique);
/* 0 for none. */
uint64_t handover_in_hand(void);

#endif
