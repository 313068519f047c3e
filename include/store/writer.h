/* The thread that waits for the disk, so that the loop never does. It sees records, not alarms. */
#ifndef ALARMFS_STORE_WRITER_H
#define ALARMFS_STORE_WRITER_H

#include <pthread.h>

#include "os/loop.h"
#include "store/database.h"

/* One transaction. It is the writer's from writer_submit() until writer_take(). */
struct job {
	struct list link;
	const struct record *records;
	size_t count;
	const struct rtc_claim *claim; /* or NULL */
	bool durable;
	int result;
	struct reason reason;
};

struct writer {
	struct database *database;
	struct loop *loop;
	struct watch watch; /* an eventfd: jobs are finished */
	pthread_t thread;
	bool flush_failed;    /* the thread's own */
	pthread_mutex_t lock; /* for the members below */
	pthread_cond_t work;
	struct list waiting;
	struct list finished;
	bool stopping;
};

/* `finished` is run by the loop when there are jobs to take. */
int writer_init(struct writer *writer, struct database *database, struct loop *loop,
		struct callback finished);
/* Does the jobs that wait, flushes, and ends the thread. Finished jobs can still be taken. */
void writer_stop(struct writer *writer);
void writer_finish(struct writer *writer);

/* Jobs are done in order. */
void writer_submit(struct writer *writer, struct job *job);
/* Moves the finished jobs to the end of `jobs`. */
void writer_take(struct writer *writer, struct list *jobs);

#endif
