/*
 * The notice of a sleep: the word, from logind or from a write to `power`, that the machine is
 * about to suspend, hibernate or power off. A notice brings the daemon to rest, in the phases
 * below, and then lets the machine go down.
 *
 * The notice also decides which time the RTC's alarm must hold, since that depends on the kind of
 * sleep. Without a notice it is that of the next power_on alarm.
 */
#ifndef ALARMFS_POWER_NOTICE_H
#define ALARMFS_POWER_NOTICE_H

#include "logind.h"
#include "state/handover.h"
#include "wakes.h"

/* The values are handed over to the next server. */
enum notice_phase {
	NOTICE_NONE,
	NOTICE_DRAINING, /* waits for a wakeup alarm that is about to fire, and for holds to end */
	NOTICE_SETTLING, /* holds back the other fires, and waits for the mount to go quiet */
	NOTICE_READY,    /* the machine may sleep */
};

struct notice {
	/* Set by the caller before notice_init(). The rest starts as zero. */
	struct engine *engine;
	struct scheduler *scheduler;
	struct wake_source *wake_source;
	struct holds *holds;
	const struct logind *logind;
	const struct config *config;
	struct wakes wakes; /* is here because its records are saved with the notice */

	enum notice_phase phase;
	enum sleep_kind kind;
	struct completion giver; /* waits for NOTICE_READY; unset for logind, and once answered */
	bool from_logind;        /* logind has given notice, even if `power` was written too */
	bool is_written;         /* to `power` */
	bool has_slept;          /* since the notice */
	bool power_on_fired;     /* a power_on alarm has fired since the notice */
	bool is_first_server;    /* no previous server has left a notice item */
	alarm_id_t spared;       /* the giver's own alarm, whose hold is not waited for; or 0 */
	nsec_t phase_start;      /* monotonic */
	nsec_t holds_end;        /* monotonic: when the holds that the notice waits for end */
	nsec_t last_request;     /* monotonic: when the last FUSE request came */
	/* Monotonic, or 0: after a written notice's sleep, how long its `resume` is waited for. */
	nsec_t resume_deadline;
	struct timer phase_timer;
	struct timer rtc_timer; /* for when the RTC's alarm must be written again */

	/* An alarm that fired too late to stop the sleep must bring the machine straight back. */
	bool needs_comeback;
	nsec_t wake_by;   /* see notice_wake_by() */
	nsec_t wake_time; /* the same as it is armed: within the RTC's range, and only for a sleep
			   */
	struct timer comeback; /* the waking timer for either */
	bool comeback_is_kept; /* the supervisor has it, in place of the previous server's */

	struct listener listener;
	handover_item_t item;
};

/* Goes on with the previous server's notice, if it left one, and restores `wakes`. */
int notice_init(struct notice *notice);
/* Leaves the RTC set for a power-off, since a stop may be a shutdown. */
void notice_finish(struct notice *notice);

/*
 * Begins a notice, or begins it again. `giver` completes when the machine may sleep and the RTC is
 * set, or fails with -ECANCELED if the notice is first withdrawn or given again.
 */
void notice_give(struct notice *notice, enum sleep_kind kind, struct completion giver);
void notice_withdraw(struct notice *notice);
/* Gives or, for SLEEP_NONE, withdraws logind's notice. Being told the same again does nothing. */
void notice_follow_logind(struct notice *notice, enum sleep_kind kind);

/* Has each noticed sleep end by `time` on the boot clock, whatever the alarms. */
void notice_wake_by(struct notice *notice, nsec_t time);

/* Whether a notice has been given and the machine has not slept since. */
bool notice_awaits_sleep(const struct notice *notice);

/* After a resume, the first tells what was known of the sleep, and the second ends the notice. */
struct past_sleep notice_past_sleep(const struct notice *notice);
void notice_on_resume(struct notice *notice, nsec_t slept);

/* For the loop's hook: writes the RTC's alarm if the time that it should hold may have changed. */
void notice_update_rtc(struct notice *notice);
/* For the loop's hook, once the timers and the RTC are set: completes a `giver` that may go on. */
void notice_answer_if_ready(struct notice *notice);

#endif
