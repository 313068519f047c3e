/*
 * Decides when the machine goes to sleep. It has one of two goals:
 *
 *   GOAL_RETURN  Back to the state that it came from, after a wake by an alarm with then=sleep or
 *                by a timer of our own. A person calls this off, and so does an alarm that wants
 *                the machine for use.
 *   GOAL_IDLE    To sleep_mode, once nobody has used it for sleep_when_idle. If the config has
 *                that, this is the goal whenever the other is not.
 *
 * Either way, work only puts the sleep off. The policy makes no system call and reads no clock. Its
 * functions take an event and the facts, change the state, and return what to do. sleeper.h gathers
 * the facts and does it.
 *
 *   from               when                                             to
 *   any                a wake that calls for a return                   WAITING
 *   any                any other wake                                   OFF
 *   OFF                the config has sleep_when_idle                   WAITING
 *   WAITING            nothing needs the machine                        CHECKING
 *   WAITING            the same, but it cannot return, or be woken      OFF
 *   CHECKING           something needs it again, or a notice comes      WAITING
 *   CHECKING           logind and the checks have found nothing         GOING
 *   GOING              our notice is ready, but it is needed again      WAITING
 *   GOING              the attempt has failed                           WAITING, or at last OFF
 *   GOING              our notice is withdrawn                          OFF
 *   GOING              a power-off is accepted, or a suspend counted    OFF
 *   any                a return is called off                           OFF
 *
 * A *reason* for being awake is a few words, which any user may see. A colon and details may
 * follow, which are for root and the log.
 */
#ifndef ALARMFS_POWER_SLEEP_POLICY_H
#define ALARMFS_POWER_SLEEP_POLICY_H

#include "text/config.h"
#include "text/reason.h"
#include "wakes.h"

/* The values of these two are handed over to the next server. */
enum policy_state {
	POLICY_OFF,
	POLICY_WAITING,  /* for whatever needs the machine */
	POLICY_CHECKING, /* for logind to say who is there, and for the checks */
	POLICY_GOING,    /* for the sleep that has been asked for */
};

enum policy_goal {
	GOAL_RETURN,
	GOAL_IDLE,
};

/* A suspend-then-hibernate that has begun, and whose wakes so far have all been returned from. */
struct hibernation {
	bool is_planned;
	/* These are on the boot clock, or NSEC_NEVER. */
	nsec_t due;
	nsec_t wake_by; /* `due`, if the system's own timer will not end this suspend by then */
};

/* Times are monotonic. */
struct sleep_policy {
	const struct config *config;
	enum policy_state state;
	enum policy_goal goal;
	enum sleep_kind kind;        /* where to go; SLEEP_EITHER until that has been found out */
	enum sleep_kind request;     /* what the last attempt has asked for */
	alarm_id_t alarm;            /* whose then=sleep is followed, or 0 */
	char cause[ALARM_PATH_SIZE]; /* what the sleep comes after, in words for the log */
	bool has_fired;              /* `alarm` has, or there is none */
	bool is_uncollected;         /* no reader has had that fire yet */
	nsec_t collect_by;           /* when the wait for a reader is given up */
	nsec_t not_before;           /* no step is taken before this */
	nsec_t delays_until;         /* when delaying holds stop counting; 0 until that is set */
	nsec_t last_use;             /* sleep_when_idle counts from here */
	nsec_t ask_at;               /* when to ask again whether the machine is still busy */
	nsec_t ask_pause;
	unsigned int attempts; /* to go down, since the last fire of a wakeup alarm */
	int64_t suspends;      /* the kernel's count of suspends before the last sleep, or -1 */
	struct hibernation hibernation;
	struct reason why; /* the reason of the last decision to stay awake, or empty */
};

/* How things stand at one moment. Each text is a reason, or NULL. */
struct sleep_facts {
	nsec_t now;    /* monotonic */
	nsec_t uptime; /* the boot clock */

	const char *person;  /* a sign that somebody has come since the wake */
	nsec_t last_use;     /* when a person or a remote session was last there, or 0 */
	const char *used_by; /* which of them that was */
	bool has_desktop;    /* a desktop is in use */
	const char *blocker; /* an inhibitor. Its end is announced, as is the desktop's. */
	const char *busy;    /* a remote session or a check, whose end must be asked for */

	bool has_notice; /* a notice of sleep is under way, be it ours or another's */
	bool is_held;    /* see holds_keep_awake() */
	bool is_delayed; /* see holds_delay_sleep() */
	bool is_battery_low;
	bool has_logind;
	bool check_is_pending;   /* logind or the checks have yet to answer */
	bool request_is_pending; /* our call to logind, or our command, has yet to return */
	nsec_t rtc_resolution;

	/* Spans from `now`, or NSEC_NEVER. They are not needed while `has_notice`. */
	nsec_t wakeup_in;   /* until the next wakeup alarm */
	nsec_t power_on_in; /* until the next power_on alarm is due */
	nsec_t power_on_lead;
	bool needs_power; /* the next wakeup alarm cannot end a power-off */

	/* These cost system calls, and only sleep_policy_step() needs them. */
	bool can_wake;
	int64_t suspends; /* the kernel's count, or -1 */
};

enum sleep_action {
	ACTION_NONE,
	ACTION_STAY_AWAKE,      /* log `why` the sleep is called off */
	ACTION_PUT_OFF,         /* log `why` it has to wait */
	ACTION_RETRY,           /* log `why` this attempt has failed */
	ACTION_CHECK,           /* ask logind who is there, and ask the checks */
	ACTION_REQUEST_SLEEP,   /* ask logind for the sleep, or without logind give notice of it */
	ACTION_RUN_COMMAND,     /* our notice is ready: put the machine to sleep */
	ACTION_WITHDRAW_NOTICE, /* our notice is ready, but the machine is needed after all */
};

bool sleep_policy_is_returning(const struct sleep_policy *policy);

/* Forgets any earlier wake, and begins a return if this one calls for it. */
void sleep_policy_on_wake(struct sleep_policy *policy, const struct wake_cause *cause);

/* Call this at each notice of sleep, with the kernel's count of suspends. */
void sleep_policy_on_notice(struct sleep_policy *policy, int64_t suspends);

/* The noticed sleep is a suspend-then-hibernate that lasts `delay`, which may be NSEC_NEVER. */
void sleep_policy_plan_hibernation(struct sleep_policy *policy, const struct sleep_facts *facts,
				   nsec_t delay);

/* A change to any alarm. */
enum sleep_action sleep_policy_on_change(struct sleep_policy *policy, const struct change *change,
					 const struct moment *now);

/* Call this whenever the facts or the config may have changed, and after each other call. */
enum sleep_action sleep_policy_review(struct sleep_policy *policy, const struct sleep_facts *facts);

/* When sleep_policy_step() is due if the facts stay as they are, or NSEC_NEVER. */
nsec_t sleep_policy_step_time(const struct sleep_policy *policy, const struct sleep_facts *facts);
enum sleep_action sleep_policy_step(struct sleep_policy *policy, const struct sleep_facts *facts);

/* The reason why the machine is awake. It is empty if no sleep has been wanted. */
const char *sleep_policy_reason(const struct sleep_policy *policy, const struct sleep_facts *facts);

/*
 * In POLICY_GOING: our notice is ready, or our request to logind or our command has returned.
 * `failure` is NULL, or says what went wrong.
 */
enum sleep_action sleep_policy_on_ready(struct sleep_policy *policy,
					const struct sleep_facts *facts, const char *failure);
enum sleep_action sleep_policy_on_requested(struct sleep_policy *policy, nsec_t now,
					    const char *failure);

#endif
