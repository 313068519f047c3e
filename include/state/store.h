/*
 * The store owns all copies of the alarms that outlive the server, and keeps them in step with the
 * engine. There are three:
 *
 *	the images	every alarm, in the handover	outlive the server
 *	the journal	recent changes, on tmpfs	outlives the whole daemon
 *	the database	every alarm, in SQLite		outlives a reboot
 *
 * A user's change is drafted, stored by store_commit(), and made in the engine only once that has
 * succeeded. So what is accepted is never lost, and what is refused changes nothing. A change that
 * time brings about, such as a fire, is saved after it has happened.
 *
 * Only store_open() and store_close() wait for the disk. The rest leave that to a thread.
 */
#ifndef ALARMFS_STATE_STORE_H
#define ALARMFS_STATE_STORE_H

#include <stdio.h>

#include "core/engine.h"
#include "os/loop.h"
#include "text/command.h"

struct store;

struct store_setup {
	struct engine *engine; /* with no alarms yet */
	struct loop *loop;
	const struct zone_source *zones;
	const char *directory;
	bool takes_over; /* an earlier server has left its alarms in the handover */
};

/* The state that an alarm will have once a change to it has been stored. */
struct draft {
	struct alarm *alarm;
	bool removed;
	const char *name;
	struct ownership owner;
	struct timing timing;
};

/* What store_commit() does while the disk is frozen or stalled. */
enum stall_policy {
	STALL_WAIT,
	STALL_BYPASS, /* soon settles for the journal alone; as STALL_FAIL if that is impossible */
	STALL_FAIL,   /* with -EIO, once the stall has lasted 10 s */
};

struct commit_terms {
	/* Flush it to the device, unless a reboot would discard it or a stall is bypassed. */
	bool durable;
	enum stall_policy on_stall;
	nsec_t deadline; /* the monotonic time at which it fails with -EIO in any case, or 0 */
};

/*
 * A command that was accepted, but had no newline, and so takes effect only when its file is
 * closed. Until then the store applies it to all that it stores for the alarm. The members are the
 * store's, and start as zeroes.
 */
struct open_command {
	struct list link;
	const struct alarm *alarm; /* NULL while the store does not apply it */
	const struct command *command;
	nsec_t written; /* on the alarm's clock */
};

/* The times that compete for the RTC's one alarm, in seconds on the RTC's clock; 0 for none. */
struct rtc_claim {
	int64_t ours;
	int64_t displaced; /* another program's later time, to be put back */
	bool at_range;     /* `ours` is the end of the RTC's range, and no alarm is due then */
};

/*
 * Fills the engine, from the database and the journal or, in a takeover, from the images alone. A
 * takeover does not touch the disk. It starts the writer thread here, which keeps the caller's
 * capabilities until it has opened the database. After a failure the process should end: only a
 * store that does not take over may still be closed.
 */
int store_open(struct store **opened, const struct store_setup *setup, struct reason *reason);
/*
 * Begins to store changes. Call it once the open files and the holds have been restored: it frees
 * each removed alarm that none of them refers to. Unless store_open() has started the writer
 * thread, this does, with the caller's capabilities.
 */
int store_start(struct store *store, struct loop *loop);
/* Stores what is unsaved, flushes, and frees the store. */
void store_close(struct store *store);

/* A draft that changes nothing yet. */
static inline struct draft draft_of(struct alarm *alarm)
{
	return (struct draft){alarm, !alarm->named, alarm->name, alarm->owner, alarm->timing};
}

/*
 * Stores all the drafts or none, and keeps their alarms alive until the completion has run. The
 * completion always runs, perhaps before this returns. With no drafts it only checks the disk, or
 * with `durable` flushes the earlier changes.
 */
void store_commit(struct store *store, const struct draft *drafts, size_t count,
		  struct commit_terms terms, struct completion completion);
/* For a completion whose draft is stored but cannot be applied: stores the alarm as it is. */
void store_revert(struct store *store, struct alarm *alarm);
/*
 * Stores the alarm's state, or its removal, before the loop next waits, and retries until that
 * succeeds. It may be called before store_start().
 */
void store_save(struct store *store, struct alarm *alarm);

/* Neither `open` nor `command` may move in memory until store_drop_open_command(). */
void store_add_open_command(struct store *store, struct open_command *open,
			    const struct alarm *alarm, const struct command *command,
			    nsec_t written);
/* Harmless for a command that was never added. */
void store_drop_open_command(struct open_command *open);

/* Gives an alarm that has just been created its image. */
void store_add_alarm(struct store *store, struct alarm *alarm);
/* These bring an image up to date after a change that the engine does not announce. */
void store_touch_alarm(struct alarm *alarm);
void store_touch_account(struct account *account);

/* At first, what the last run stored; but all zeroes after a takeover. */
struct rtc_claim store_rtc_claim(const struct store *store);
/* Stores the claim as store_save() does an alarm. Returns whether it differs from the last. */
bool store_set_rtc_claim(struct store *store, struct rtc_claim claim);

/* Whether the completion of some store_commit() has yet to run. */
bool store_is_committing(const struct store *store);
/* Whether the writer thread has waited for the disk so long that STALL_BYPASS applies. */
bool store_is_stalled(struct store *store);
/* Writes the store's lines of the file `status`. */
void store_describe(const struct store *store, FILE *out);

#endif
