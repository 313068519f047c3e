/*
 * Decides when the machine goes back to sleep: after a wake by an alarm with then=sleep, or by the
 * RTC at the end of its range. The policy makes no system call and reads no clock. Its functions
 * take an event and the facts, change the state, and return what to do. sleeper.h gathers the
 * facts and does it.
 *
 *   from               when                                             to
 *   any                a wake for then=sleep or the range               WAITING
 *   any                any other wake                                   OFF
 *   WAITING            nothing needs the machine                        CHECKING
 *   WAITING            the same, but it cannot go down, or be woken     OFF
 *   CHECKING           something needs it again, or a notice comes      WAITING
 *   CHECKING           logind has answered                              GOING
 *   WAITING, CHECKING  there is a sign of a person                      OFF
 *   GOING              our notice is ready, but a hold has begun        WAITING
 *   GOING              the attempt has failed                           WAITING, or at last OFF
 *   GOING              our notice is withdrawn                          OFF
 *   GOING              a power-off is accepted, or a suspend counted    OFF
 *   any                the alarm is changed before it fires             OFF
 *   any                an alarm fires that wants the machine on         OFF
 */
#ifndef ALARMFS_POWER_SLEEP_POLICY_H
#define ALARMFS_POWER_SLEEP_POLICY_H

#include "text/config.h"
#include "text/reason.h"
#include "wakes.h"

/* The values are handed over to the next server. */
enum policy_state {
	POLICY_OFF,
	POLICY_WAITING,  /* for the fire, its reader, the holds, and alarms that are near */
	POLICY_CHECKING, /* for logind to say who is there */
	POLICY_GOING,    /* for the sleep that has been asked for */
};

/* All times are monotonic. */
struct sleep_policy {
	const struct config *config;
	enum policy_state state;
	enum sleep_kind kind; /* where to go back to; SLEEP_EITHER until that has been found out */
	alarm_id_t alarm;     /* whose then=sleep is followed; 0 after a wake at the RTC's range */
	char cause[ALARM_PATH_SIZE]; /* the same, in words for the log */
	bool has_fired;              /* `alarm` has, or there is none */
	bool is_uncollected;         /* no reader has had that fire yet */
	nsec_t collect_by;           /* when the wait for a reader is given up */
	nsec_t not_before;           /* no step is taken before this */
	nsec_t delays_until;         /* when delaying holds stop counting; 0 until that is set */
	unsigned int attempts;       /* to go down, since the last fire of a wakeup alarm */
	int64_t suspends;  /* the kernel's count of suspends before the last sleep, or -1 */
	struct reason why; /* for the last ACTION_STAY_AWAKE or ACTION_RETRY */
};

/* How things stand at one moment. */
struct sleep_facts {
	nsec_t now;         /* monotonic */
	const char *person; /* a sign that somebody is there, in words for the log; or NULL */
	bool has_notice;    /* a notice of sleep is under way, be it ours or another's */
	bool is_held;       /* see holds_keep_awake() */
	bool is_delayed;    /* see holds_delay_sleep() */
	bool has_logind;
	bool check_is_pending;   /* logind has yet to say who is there */
	bool request_is_pending; /* our call to logind, or our command, has yet to return */
	nsec_t rtc_resolution;

	/* Spans from `now`, or NSEC_NEVER. They are not needed while `has_notice`. */
	nsec_t wakeup_in;   /* until the next wakeup alarm */
	nsec_t power_on_in; /* until the next power_on alarm is due */
	nsec_t power_on_lead;

	/* These cost system calls, and only sleep_policy_step() needs them. */
	bool can_wake;
	int64_t suspends; /* the kernel's count, or -1 */
};

enum sleep_action {
	ACTION_NONE,
	ACTION_STAY_AWAKE,      /* log `why` the machine is not put back to sleep */
	ACTION_RETRY,           /* log `why` this attempt has failed */
	ACTION_CHECK,           /* look for a person */
	ACTION_REQUEST_SLEEP,   /* ask logind for the sleep, or without logind give notice of it */
	ACTION_RUN_COMMAND,     /* our notice is ready: put the machine to sleep */
	ACTION_WITHDRAW_NOTICE, /* our notice is ready, but the machine is needed after all */
};

/* Forgets any earlier wake, and begins to wait if this one calls for it. */
void sleep_policy_on_wake(struct sleep_policy *policy, const struct wake_cause *cause);

/* Call this at each notice of sleep, in any state, with the kernel's count of suspends. */
void sleep_policy_on_notice(struct sleep_policy *policy, int64_t suspends);

/* The functions below are not for POLICY_OFF. */

/* A change to any alarm. */
enum sleep_action sleep_policy_on_change(struct sleep_policy *policy, const struct change *change,
					 const struct moment *now);

/* Call this whenever the facts may have changed. */
enum sleep_action sleep_policy_review(struct sleep_policy *policy, const struct sleep_facts *facts);

/* When sleep_policy_step() is due if the facts stay as they are, or NSEC_NEVER. */
nsec_t sleep_policy_step_time(const struct sleep_policy *policy, const struct sleep_facts *facts);
enum sleep_action sleep_policy_step(struct sleep_policy *policy, const struct sleep_facts *facts);

/*
 * In POLICY_GOING: our notice is ready, or our request to logind or our command has returned.
 * `failure` is NULL, or says what went wrong.
 */
enum sleep_action sleep_policy_on_ready(struct sleep_policy *policy,
					const struct sleep_facts *facts, const char *failure);
enum sleep_action sleep_policy_on_requested(struct sleep_policy *policy, nsec_t now,
					    const char *failure);

#endif
