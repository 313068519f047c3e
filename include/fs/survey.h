/*
 * The alarms that a caller may see, soonest first. They are gathered a slice at a time, each slice
 * sorted by itself, and merged as they are asked for: so no fire waits behind a listing.
 */
#ifndef ALARMFS_FS_SURVEY_H
#define ALARMFS_FS_SURVEY_H

#include "fs/handle.h"

enum {
	SURVEY_AHEAD = 32
};

struct survey {
	struct handle *handle;
	struct moment start;
	enum alarm_type type; /* where the next slice begins */
	size_t slot;
	struct heap runs;
	fuse_ino_t ahead[SURVEY_AHEAD]; /* merged already */
	size_t ahead_next;
	size_t ahead_count;
};

void survey_init(struct survey *survey, struct handle *handle);
void survey_finish(struct survey *survey);

/* Gathers one slice. Fails with -EDQUOT or -ENOMEM. */
int survey_gather(struct survey *survey);
bool survey_is_gathered(const struct survey *survey);

/* The next alarm that is still there to be seen, or NULL. */
struct alarm *survey_next(struct survey *survey);

#endif
