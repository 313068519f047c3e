/*
 * The alarms that a caller may see, soonest first. They are gathered a slice at a time, each slice
 * sorted by itself, and merged as they are asked for: so no fire waits behind a listing.
 */
#ifndef ALARMFS_FS_ALARM_SCAN_H
#define ALARMFS_FS_ALARM_SCAN_H

#include "fs/handle.h"

enum {
	SCAN_PREFETCH = 32
};

/* An alarm's place in the order. */
struct scan_entry {
	nsec_t due; /* wall */
	fuse_ino_t inode;
};

struct alarm_scan {
	struct handle *handle;
	struct moment start;
	enum alarm_type type; /* where the next slice begins */
	size_t slot;
	struct run **runs; /* a binary heap, by each run's next entry */
	size_t run_count;
	size_t run_capacity;
	/* The last that was passed. A scan that is begun again leaves out all up to this one. */
	struct scan_entry last;
	struct scan_entry ahead[SCAN_PREFETCH]; /* merged already */
	size_t ahead_next;
	size_t ahead_count;
};

void alarm_scan_init(struct alarm_scan *scan, struct handle *handle);
void alarm_scan_finish(struct alarm_scan *scan);

/* Gathers one slice. Fails with -EDQUOT or -ENOMEM. */
int alarm_scan_gather(struct alarm_scan *scan);
bool alarm_scan_is_gathered(const struct alarm_scan *scan);

/* The next alarm that is still there to be seen, or NULL. It stays the next until it is passed. */
struct alarm *alarm_scan_peek(struct alarm_scan *scan);
void alarm_scan_pass(struct alarm_scan *scan);

#endif
