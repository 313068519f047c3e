/*
 * Prepares for sleep, and decides which time the RTC's alarm must hold. A notice is the word, from
 * logind or a write to `power`, that the machine is about to sleep. It passes through the phases
 * below.
 */
#ifndef ALARMFS_POWER_SLEEP_H
#define ALARMFS_POWER_SLEEP_H

#include "power/history.h"
#include "power/holds.h"
#include "power/sleep_kind.h"
#include "power/wake_source.h"
#include "state/handover.h"

/* The values are handed over to the next server. */
enum sleep_phase {
	PHASE_AWAKE,
	PHASE_DRAINING, /* a wakeup alarm that is about to fire may do so, and holds may end */
	PHASE_SETTLING, /* other fires wait, so that loops come to rest in a guarded read */
	PHASE_READY,    /* the machine may sleep */
};

/* What ended a sleep. */
struct wake_cause {
	enum sleep_kind kind; /* the notice's, or SLEEP_NONE; SLEEP_POWEROFF at boot */
	struct alarm *alarm;  /* or NULL */
	nsec_t left;          /* until the time for which it set the RTC */
	bool has_fired;       /* it did so on the way down, and has brought the machine back */
	bool at_range;        /* no alarm is due, but the RTC reaches no further */
	bool is_repeat;       /* the machine had slept under this notice already */
};

struct sleep {
	/* Set by the caller before sleep_init(). */
	struct scheduler *scheduler;
	struct wake_source *wake_source;
	struct holds *holds;
	const struct config *config;
	const struct zone *zone;
	void (*woken)(void *context, const struct wake_cause *cause); /* before anything fires */
	void *woken_context;
	struct callback logind_overdue; /* logind's notice has lasted another notice_timeout */

	nsec_t last_request; /* monotonic: when the mount was last used */
	enum sleep_phase phase;
	enum sleep_kind kind;
	struct completion writer; /* who wrote the notice, while that write waits */
	bool from_logind; /* logind has given notice, whether or not a hook has written one too */
	bool has_slept;   /* since the notice */
	bool power_on_fired; /* since the notice */
	bool coming_back;    /* an alarm fired too late to stop the sleep, and must end it */
	bool rtc_outdated;
	nsec_t phase_start;    /* monotonic */
	nsec_t holds_end;      /* monotonic: when the holds that the notice waits for end */
	struct timer step;     /* ends the present phase */
	struct timer rtc_free; /* when the RTC's alarm must be written again */
	struct timer comeback; /* wakes the machine for `coming_back` */
	struct listener listener;
	struct history history;
	bool comeback_is_kept; /* by the supervisor, in place of the previous server's */
	handover_item_t item;
};

/*
 * The caller's members must be set, and the rest zero. Goes on with the previous server's notice,
 * if there was one.
 */
int sleep_init(struct sleep *sleep);
/* Finds out whether an alarm powered the machine on. Call it once, before anything has fired. */
void sleep_check_boot(struct sleep *sleep);
/* Leaves the RTC set for power-on, since a stop may be a shutdown. */
void sleep_finish(struct sleep *sleep);

/* Begins a notice, or ends it with SLEEP_NONE, for which `writer` may be zeroed. */
void sleep_give_notice(struct sleep *sleep, enum sleep_kind kind, struct completion writer);
/* The same for logind's notice. Being told what is known already changes nothing. */
void sleep_follow_logind(struct sleep *sleep, enum sleep_kind kind);

/* Writes the RTC's alarm if the time that it should hold may have changed. */
void sleep_update_rtc(struct sleep *sleep);

/* Whether a notice has been given and the machine has not slept since. */
bool sleep_is_noticed(const struct sleep *sleep);

#endif
