/*
 * The history of sleeps, for the file `history`. A sleep's line is finished when the next sleep is
 * over, since it also says how long the machine was awake in between.
 *
 * A stored line has the fields of `history`, and two more: the owners of the alarms that `cause`
 * and `kept_awake_by` name, or '-'.
 */
#ifndef ALARMFS_POWER_SLEEPS_H
#define ALARMFS_POWER_SLEEPS_H

#include "keepers.h"
#include "power/power.h"
#include "state/sleep_log.h"

/* A number that is not known is -1, and a text is then empty. */
struct sleep_record {
	enum sleep_kind kind; /* SLEEP_NONE if there is no such sleep */
	int64_t start;        /* seconds since the epoch */
	int64_t end;
	struct owned_name cause;
	int64_t awake; /* seconds */
	struct owned_name keeper;
	int64_t battery_start;
	int64_t battery_end;
};

struct sleeps {
	struct sleep_log log;
	struct keepers keepers;
	char boot_id[WAKEUP_NAME_SIZE];

	struct sleep_record last;
	nsec_t woke;              /* monotonic: when `last` ended */
	struct sleep_record next; /* the one that has been noticed */
	int64_t suspends;    /* the kernel's count, without `last` while that is SLEEP_EITHER */
	struct timer settle; /* for when the count tells the kind of `last` */
	handover_item_t item;
};

/* `boot` is what has switched the machine on. It is used if the daemon last ran in another boot. */
int sleeps_init(struct sleeps *sleeps, struct loop *loop, const char *directory,
		const struct owned_name *boot);
/* A stop may be a shutdown, so this stores the start of a power-off. */
void sleeps_finish(struct sleeps *sleeps);

/* For the loop's hook: `kind` is that of the notice under way, or SLEEP_NONE. */
void sleeps_follow_notice(struct sleeps *sleeps, enum sleep_kind kind);
void sleeps_on_resume(struct sleeps *sleeps, const struct owned_name *cause, nsec_t slept);
/* The wall clock has been stepped. */
void sleeps_on_step(struct sleeps *sleeps);

/* See power_read_history(). */
void sleeps_read(const struct sleeps *sleeps, uid_t reader, int64_t *position, struct buffer *page);

#endif
