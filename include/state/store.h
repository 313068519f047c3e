/*
 * Keeps what is stored in step with the engine. A change goes to the journal, where a crash cannot
 * undo it, and from there to the database on the disk. Nothing here waits for that disk, apart
 * from store_init() and store_finish().
 */
#ifndef ALARMFS_STATE_STORE_H
#define ALARMFS_STATE_STORE_H

#include <stdio.h>

#include "core/engine.h"
#include "os/timer.h"
#include "state/image.h"
#include "state/open_command.h"
#include "state/writer.h"

/* How soon a change must be on the device. */
enum urgency {
	URGENCY_NONE,     /* the next start could work it out again */
	URGENCY_PROGRESS, /* within a minute */
	URGENCY_PROMPT,   /* within a second */
};

/* What a commit does while the disk is frozen or stalled. */
enum stall_policy {
	STALL_WAIT,
	/*
	 * After a moment it goes to the journal without the disk. If it cannot, it is as the next.
	 */
	STALL_BYPASS,
	STALL_FAIL, /* with -EIO, once the stall has lasted 10 s */
};

struct commit_terms {
	bool durable; /* on the device, unless a reboot would discard it, or a stall is bypassed */
	enum stall_policy on_stall;
	nsec_t deadline; /* monotonic: it fails with -EIO then in any case; 0 for none */
};

/* A job that the store gives the writer again and again, but never twice at once. */
struct upkeep {
	struct job job;
	bool wanted;
	bool submitted;
};

struct store {
	struct rtc_claim claim; /* starts out as what the last run stored */
	struct open_commands open_commands;
	struct engine *engine;
	struct images images;
	struct state_directory directory;
	struct journal journal;
	struct database database;
	struct writer writer;
	struct store_health health;
	struct listener listener;
	struct buffer scratch;

	/* Alarms that differ from what is stored. Each holds a reference. */
	struct list unsaved;
	struct list held_back; /* until their commits are complete */
	enum urgency urgency;  /* the greatest among them */

	struct list commits;      /* those whose completions have yet to run, oldest first */
	struct timer stall_check; /* goes off when one of them may have waited long enough */
	struct list finished;     /* jobs that the writer has given back */
	nsec_t trusted_until;     /* commits need not ask the writer before this monotonic time */
	struct upkeep spill;
	struct upkeep flush;
	struct timer flush_timer;
	nsec_t progress_due; /* the earliest next flush for progress alone, on the boot clock */
	nsec_t retry_pause;

	bool takes_over;
	bool loaded;
	bool started;
	bool claim_unsaved;
	bool spill_failed; /* and would again, so the next is left until after a flush */
	bool has_progress; /* the next flush is also for progress */
};

/*
 * Loads the stored alarms into the engine. Call store_finish() afterwards even if this fails; that
 * is also safe for a store that is all zeroes.
 */
int store_init(struct store *store, struct engine *engine, const struct zone_source *zones,
	       const char *directory, struct reason *reason);
/*
 * In place of store_init(), for a server that gets its alarms from the last one. It does not touch
 * the disk. The writer's thread starts here, and keeps the caller's capabilities until it has
 * opened the database.
 */
int store_take_over(struct store *store, struct engine *engine, const char *directory,
		    struct loop *loop, struct reason *reason);
/*
 * After store_init(), starts the writer's thread with the caller's capabilities. After
 * store_take_over(), has what is stored replaced by what the engine holds by now.
 */
int store_start(struct store *store, struct loop *loop);

/*
 * Stores all the drafts or none, and keeps their alarms alive until the completion has run. The
 * completion always runs, perhaps before this returns. A user's change is committed first and made
 * only once that has succeeded: so what is accepted is never lost, and what is refused changes
 * nothing.
 */
void store_commit(struct store *store, const struct draft *drafts, size_t count,
		  struct commit_terms terms, struct completion completion);
/* For a completion whose change is stored but can no longer be made: stores the alarm as it is. */
void store_overrule(struct store *store, struct alarm *alarm);
/* Whether the disk has kept the writer waiting for so long that commits bypass it. */
bool store_is_stalled(struct store *store);
/* Has the disk asked for room now, so that a commit that follows soon need not wait for that. */
void store_expect_commit(struct store *store);
/*
 * Stores the alarm as it then is, or its removal, before the loop next waits; and tries until that
 * succeeds. It may be called before store_start().
 */
void store_save(struct store *store, struct alarm *alarm);
/* The same for `claim`. */
void store_save_claim(struct store *store);
/* Writes the store's lines of `status`. */
void store_describe(const struct store *store, FILE *out);

static inline bool store_is_failing(const struct store *store)
{
	return store->health.problem.text[0] != '\0';
}

/* Whether a completion has yet to run. */
bool store_is_committing(const struct store *store);
/* Stores what is unsaved, and flushes. */
void store_finish(struct store *store);

#endif
