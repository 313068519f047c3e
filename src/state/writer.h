/* The thread that waits for the disk, so that the loop never does. It sees entries, not alarms. */
#ifndef ALARMFS_STATE_WRITER_H
#define ALARMFS_STATE_WRITER_H

#include <pthread.h>

#include "database.h"
#include "journal.h"
#include "os/loop.h"

enum task_kind {
	TASK_COMMIT,         /* makes its entries safe from a crash, if the disk can take them */
	TASK_DURABLE_COMMIT, /* flushes its entries, with all that the journal holds */
	TASK_SPILL,          /* makes room in the journal's ring */
	TASK_FLUSH,          /* flushes the journal, unless a reboot would discard all of it */
};

/* It belongs to the writer from writer_submit() until writer_take_finished(). */
struct task {
	struct list link;
	enum task_kind kind;
	struct buffer entries;
	bool has_several;          /* entries, which must be stored all or none */
	_Atomic bool is_abandoned; /* see writer_withdraw() */
	uint64_t batch;            /* the writer's `batches` when it was submitted */
	int result;
	bool went_to_journal; /* and not to the database, so a flush must follow */
	struct reason reason;
};

/* How storing goes, as of the latest task. */
struct store_health {
	struct reason problem;       /* why writes are refused, or empty */
	bool journal_is_linked;      /* if not, only the database is safe from a crash */
	bool damaged;                /* as in struct database */
	char aside[STATE_NAME_SIZE]; /* likewise */
};

struct writer {
	/* From the first task until writer_stop(), only the thread uses these three. */
	struct database *database;
	struct store_health health;
	bool must_catch_up; /* after a takeover: the database has yet to be checked and opened */

	struct journal *journal;
	struct watch watch; /* an eventfd, which says that tasks are finished */
	pthread_t thread;

	pthread_mutex_t lock; /* for the members below */
	pthread_cond_t work;
	struct list waiting;
	struct list finished;
	struct store_health published; /* a copy of `health`, for the loop */
	uint64_t batches;              /* how often the thread has taken all that was `waiting` */
	nsec_t busy_since;             /* see writer_busy_since() */
	bool stopping;
};

/*
 * Opens the database and links the journal; `health` says how that went. If the server
 * `takes_over`, that is left to the first task, and writer_fill_journal() must come before it.
 */
void writer_init(struct writer *writer, struct database *database, struct journal *journal,
		 bool takes_over);
/* As journal_replace_all(). */
int writer_fill_journal(struct writer *writer, const struct buffer *everything);
/* Starts the thread. The loop runs `finished` when there are tasks to take. */
int writer_start(struct writer *writer, struct loop *loop, struct callback finished);
/* Does the tasks that wait, and ends the thread. Finished tasks can still be taken. */
void writer_stop(struct writer *writer, struct loop *loop);
/* While no thread runs: flushes all that the journal holds, and then `entries`. */
int writer_flush_all(struct writer *writer, const struct buffer *entries);

/* Commits are done in order, and those that wait together share one flush. */
void writer_submit(struct writer *writer, struct task *task);
/*
 * Takes a commit back and returns true, if the thread does not have it yet. Otherwise the task
 * will be finished as usual, but its entries are left out unless the thread is storing them.
 */
bool writer_withdraw(struct writer *writer, struct task *task);
/* The monotonic time at which the thread last took or finished tasks. NSEC_NEVER if it is idle. */
nsec_t writer_busy_since(struct writer *writer);
/* Moves the finished tasks to the end of `tasks`. */
void writer_take_finished(struct writer *writer, struct list *tasks, struct store_health *health);
/* Has the loop run the callback `finished` in its next turn. */
void writer_notify_loop(const struct writer *writer);

#endif
