/*
 * The lines of past sleeps: in memory, in the handover, and in the file `history` of the state
 * directory. That file has the finished lines, and then a *tail*, which begins with '#' and is
 * written over as the last sleep goes on.
 *
 * A short-lived thread writes the file, since the disk may stall. Only a file that is made anew
 * is flushed. For the rest, the kernel makes a flush before each sleep, and so does a shutdown.
 */
#ifndef ALARMFS_STATE_SLEEP_LOG_H
#define ALARMFS_STATE_SLEEP_LOG_H

#include <limits.h>
#include <pthread.h>

#include "os/timer.h"
#include "state/handover.h"

/* It belongs to the thread while that runs. */
struct sleep_log_write {
	char path[PATH_MAX];
	size_t offset;  /* where `bytes` go; with 0 the file is made anew */
	bool has_lines; /* a tail alone is not worth a flush */
	struct buffer bytes;
	int result;
};

struct sleep_log {
	struct buffer lines; /* each begins with two times, as numbers of seconds or '-' */
	int64_t dropped;     /* how many bytes have gone from the front of `lines` */
	handover_item_t item;

	struct buffer tail;
	size_t saved; /* how much of `lines` the file is known to have */
	struct sleep_log_write write;
	pthread_t thread;
	bool has_thread;
	struct timer retry; /* for a write that had to wait for the last one */
};

/* If no earlier server has left the lines, this reads the file, and then `tail` has that file's. */
int sleep_log_init(struct sleep_log *log, struct loop *loop, const char *directory);
/* Waits until the file has been written. */
void sleep_log_finish(struct sleep_log *log);

/* Also drops the lines that are too old or too many. */
void sleep_log_add(struct sleep_log *log, const char *line, nsec_t now);
/* Has the new lines written, and `tail` after them. */
void sleep_log_save(struct sleep_log *log, const char *tail);

#endif
