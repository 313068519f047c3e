/* The rest of the daemon's one interface to sleep, waking, and the system's time and zone. */
#ifndef ALARMFS_POWER_POWER_H
#define ALARMFS_POWER_POWER_H

#include <stdio.h>

#include "core/sleep_kind.h"
#include "power/guard.h"
#include "power/scheduler.h"
#include "power/system_zone.h"
#include "state/store.h"
#include "text/config.h"

struct power;

struct power_setup {
	struct scheduler *scheduler;
	struct store *store;
	struct system_zone *system_zone;
	const struct config *config;
	const char *state_dir;
	int fuse_fd;
};

/* Only allocates, so that others can be given the pointer before power_init(). NULL on failure. */
struct power *power_new(void);
int power_init(struct power *power, const struct power_setup *setup);
/* Only after a power_init() that has succeeded. Also frees `power`. */
void power_finish(struct power *power);

/* Applies the config after it has changed. */
int power_reconfigure(struct power *power);

/* A FUSE read that waits for an alarm must be guarded, or it keeps the machine from sleeping. */
struct guard *power_guard(struct power *power);

/* Notes that a FUSE request came at the monotonic `time`. A notice waits for a quiet mount. */
void power_note_request(struct power *power, nsec_t time);

/*
 * Gives notice that the machine is about to sleep, and completes when it may. SLEEP_NONE withdraws
 * the notice, and its `completion` may be zeroed. A notice that has yet to complete then fails with
 * -ECANCELED. It waits for the holds of all wakeup alarms but `spared`, which may be 0.
 */
void power_give_notice(struct power *power, enum sleep_kind kind, alarm_id_t spared,
		       struct completion completion);
/* The noticed sleep is a suspend that is to become a hibernation after `delay`, or NSEC_NEVER. */
void power_plan_hibernation(struct power *power, nsec_t delay);
/* Whether a notice has been given and the machine has not slept since. */
bool power_is_sleeping(const struct power *power);
/* Whether a notice has let the machine go down, and its giver has yet to say that it is back. */
bool power_is_in_transition(const struct power *power);

/* How far a sleep has got. */
enum sleep_phase {
	PHASE_AWAKE,
	PHASE_SLEEPING, /* from a notice until the machine has slept */
	PHASE_RESUMING, /* until the notice's giver says that the machine is back */
	PHASE_DOZING,   /* awake, but to be put back to sleep */
	PHASE_POWERING_OFF,
};

enum sleep_phase power_sleep_phase(const struct power *power);

/* Names one asking of the checks of stay_awake_while. */
typedef int64_t question_id_t;

/* 0 if none has been asked. */
question_id_t power_last_question(const struct power *power);
/* `busy` says which check is true or broken, or is empty. */
void power_answer(struct power *power, pid_t writer, question_id_t id, const char *busy);

/* Why wakeup alarms cannot wake this machine, or NULL. */
const char *power_wake_problem(struct power *power);

/* Sets the wall clock and the RTC. */
void power_set_time(struct power *power, nsec_t time, struct completion completion);
/* Only one such call may be under way. The kernel sees to that: it serialises writes to a file. */
void power_set_zone(struct power *power, const struct zone *zone, struct completion completion);

/* Writes the machine's lines of `status`, as the user `reader` may see them. */
void power_describe(struct power *power, uid_t reader, FILE *out);

#define HISTORY_END INT64_C(-1)

/*
 * Adds the next page of `history` to `page`, as the user `reader` may see it. `position` starts as
 * 0, and is HISTORY_END after the last.
 */
void power_read_history(const struct power *power, uid_t reader, int64_t *position,
			struct buffer *page);

#endif
