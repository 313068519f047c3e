/* The thread that waits for the disk, so that the loop never does. It sees entries, not alarms. */
#ifndef ALARMFS_STATE_WRITER_H
#define ALARMFS_STATE_WRITER_H

#include <pthread.h>

#include "os/loop.h"
#include "state/database.h"
#include "state/journal.h"

enum job_kind {
	JOB_COMMIT,         /* makes its entries safe from a crash, if the disk can take them */
	JOB_DURABLE_COMMIT, /* puts them on the device, with all that the journal holds */
	JOB_SPILL,          /* makes room in the journal's ring */
	JOB_FLUSH, /* puts the journal on the device, unless a reboot would discard it all */
};

/* It is the writer's from writer_submit() until writer_take(). */
struct job {
	struct list link;
	enum job_kind kind;
	struct buffer entries;
	bool has_several;          /* its entries must be stored all or none */
	_Atomic bool is_abandoned; /* see writer_withdraw() */
	uint64_t batch;            /* the writer's `batches` when it was submitted */
	int result;
	bool went_to_journal; /* so the disk was found fit a moment ago, with room to spare */
	struct reason reason;
};

/* How storing goes, as of the latest job. */
struct store_health {
	struct reason problem;       /* why writes are refused, or empty */
	bool journal_is_linked;      /* if not, only the database is safe from a crash */
	bool damaged;                /* as in struct database */
	char aside[STATE_NAME_SIZE]; /* likewise */
};

struct writer {
	struct database *database;
	struct journal *journal;
	struct store_health health; /* the thread's own while it runs */
	bool is_behind; /* likewise: after a takeover, it has yet to open the database */
	struct loop *loop;
	struct watch watch; /* an eventfd: jobs are finished */
	pthread_t thread;
	pthread_mutex_t lock; /* for the members below */
	pthread_cond_t work;
	struct list waiting;
	struct list finished;
	struct store_health published;
	uint64_t batches;  /* how often the thread has taken what is `waiting` */
	nsec_t busy_since; /* monotonic: when it last took or finished jobs; or NSEC_NEVER */
	bool stopping;
};

/*
 * Opens the database and links the journal. `health` says how that went. With `is_behind` the
 * first job does that instead, and the journal must by then have an entry for every alarm.
 */
void writer_init(struct writer *writer, struct database *database, struct journal *journal,
		 bool is_behind);
/* Starts the thread. The loop runs `finished` when there are jobs to take. */
int writer_start(struct writer *writer, struct loop *loop, struct callback finished);
/* Does the jobs that wait, and ends the thread. Finished jobs can still be taken. */
void writer_stop(struct writer *writer);
/* While no thread runs: puts all that the journal holds, and then `entries`, on the device. */
int writer_flush_all(struct writer *writer, const struct buffer *entries);

/* Commits are done in order, and those that wait together share one flush. */
void writer_submit(struct writer *writer, struct job *job);
/*
 * Takes a commit back, and returns true, unless the thread has it already. If so the commit will
 * be finished as usual, but is left out if the thread has not begun to store it.
 */
bool writer_withdraw(struct writer *writer, struct job *job);
nsec_t writer_busy_since(struct writer *writer);
/* Moves the finished jobs to the end of `jobs`. */
void writer_take(struct writer *writer, struct list *jobs, struct store_health *health);
/* Has the loop run `finished` again in its next turn. */
void writer_remind(const struct writer *writer);

#endif
