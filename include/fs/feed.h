/*
 * The latest events that one audience may see. Every open `events` file of the same user and groups
 * reads the same feed, from a position of its own, so an event costs the same however many are
 * open.
 */
#ifndef ALARMFS_FS_FEED_H
#define ALARMFS_FS_FEED_H

#include "fs/caller.h"

enum {
	FEED_PAGE_SIZE = 4096
};

/* How much of a feed lies before some line. */
struct feed_position {
	uint64_t bytes;
	uint64_t events;
};

/* Whole lines. */
struct feed_page {
	struct feed *feed;
	struct list link;
	handover_item_t item;
	struct feed_position start;
	size_t length;
	char text[FEED_PAGE_SIZE];
};

struct feed {
	struct list link; /* in `fs->feeds` */
	uint64_t id;
	struct caller audience;
	struct account *account;
	size_t readers;
	struct list pages; /* oldest first */
	struct feed_position end;
	struct list waiting; /* for fs/events.c: the open files that have read it all */
};

/* Finds or makes the feed with this id, or with 0 that of this audience. NULL without memory. */
struct feed *feed_join(struct fs *fs, const struct caller *audience, uint64_t id);
void feed_leave(struct feed *feed);

/* The oldest lines make room. `line` ends with its newline, and fits in a page. */
void feed_append(struct feed *feed, const char *line);
/* The page with the line at `bytes`, or if that has been dropped the oldest one. NULL at the end.
 */
const struct feed_page *feed_page_at(const struct feed *feed, uint64_t bytes);

/* Gives the feeds, once their readers have joined them, the pages that the last server had. */
int feeds_restore(struct fs *fs);

#endif
