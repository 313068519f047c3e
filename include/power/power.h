/* The file system's one interface to sleep, waking, and setting the system's time and zone. */
#ifndef ALARMFS_POWER_POWER_H
#define ALARMFS_POWER_POWER_H

#include "power/guard.h"
#include "power/then_sleep.h"
#include "power/zone_watch.h"

struct power {
	struct zone_watch *zone_watch;
	struct guard guard;
	struct wake_source wake_source;
	struct holds holds;
	struct sleep sleep;
	struct logind logind;
	struct lid lid;
	struct then_sleep then_sleep;
	struct hook hook;
	struct callback reads_interrupted; /* the guard has answered waiting reads with EINTR */
	/* The write to `timezone` that is under way. */
	const struct zone *new_zone;
	struct completion zone_writer;
	handover_item_t zone_written; /* exists once a write to `timezone` has overridden $TZ */
};

struct power_setup {
	struct scheduler *scheduler;
	struct store *store;
	struct zone_watch *zone_watch;
	const struct config *config;
	int fuse_fd;
};

/* Call power_finish() even if this fails. It also accepts a zeroed struct. */
int power_init(struct power *power, const struct power_setup *setup);
void power_finish(struct power *power);

/* Applies the config after it has changed. */
int power_reconfigure(struct power *power);

/*
 * A FUSE read that waits for an alarm must be guarded, or it keeps the machine from sleeping. The
 * freeze guard answers such reads with EINTR, and afterwards runs `interrupted`. See power/guard.h.
 */
void power_guard_read(struct power *power, struct guarded_read *read);
void power_unguard_read(struct power *power, struct guarded_read *read);
void power_on_reads_interrupted(struct power *power, struct callback interrupted);

/* Notes that a FUSE request came at the monotonic `time`. A notice waits for a quiet mount. */
void power_note_request(struct power *power, nsec_t time);

/*
 * Announces that the machine is about to sleep, and completes when it may. SLEEP_NONE withdraws
 * the notice, and one that has yet to complete then fails with -ECANCELED.
 */
void power_give_notice(struct power *power, enum sleep_kind kind, struct completion completion);
bool power_is_sleeping(const struct power *power);
/* Why wakeup alarms cannot wake this machine, or NULL. */
const char *power_wake_problem(struct power *power);

void power_set_time(struct power *power, nsec_t time, struct completion completion);
void power_set_zone(struct power *power, const struct zone *zone, struct completion completion);

/* Writes the machine's lines of `status`, as the user `reader` may see them. */
void power_describe(struct power *power, uid_t reader, FILE *out);

#endif
