/*
 * The handover is what one server leaves to the next, in shared memory that the supervisor keeps.
 * It holds items, each a struct packed by its table of fields. A server can be killed at any
 * instant, so changes take effect together, in handover_commit(): the next server finds every item
 * as it was at the last one. The loop calls it after each callback, before any reply is sent.
 *
 * A part that has state to leave puts a handover_item_t in its struct, calls handover_touch()
 * whenever the state changes, and calls handover_restore() when it starts.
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

/* What an item is. Other releases read these numbers, so add to the end only. */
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
	HANDOVER_SLEEP_LOG,
	HANDOVER_SLEEPS,
	HANDOVER_KEEPERS,
};

/* Opaque. It starts as 0, and must not move in memory between a touch and the next commit. */
typedef uint64_t handover_item_t;

struct handover_kind {
	enum handover_tag tag;
	size_t item_offset; /* of the handover_item_t within the struct that `fields` describes */
	const struct saved_field *fields;
};

/* All zeroes starts a search. */
struct handover_cursor {
	size_t next;          /* private */
	handover_item_t item; /* for handover_restore_at(), or for handover_forget() */
	struct unpack unpack; /* the item's bytes; valid until the next commit */
};

/*
 * Maps the memfd, which is empty for the first server, and finishes or undoes a commit that was cut
 * short. Fails with -EPROTO for another version. While none is open, no item is found or saved.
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

/* Packs the touched items. Without memory this ends the process, and lets the next server try. */
void handover_commit(void);

/*
 * The buffer to read a FUSE request into, so that a kill cannot lose it. Each commit empties it, by
 * zeroing its first four bytes, which are the `len` of struct fuse_in_header.
 */
void *handover_inbox(void);
/*
 * Notes the `unique` of the FUSE request that is being worked on, until the next commit. So the
 * next server knows which request, if any, may have crashed this one.
 */
void handover_set_current_request(uint64_t unique);
/* 0 for none. */
uint64_t handover_current_request(void);

#endif
