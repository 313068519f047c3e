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

enum sleep_phase {
	PHASE_AWAKE,
	PHASE_DRAINING, /* a wakeup alarm that is about to fire may do so, and holds may end */
	PHASE_SETTLING, /* other fires wait, so that loops come to rest in a guarded read */
	PHASE_READY,    /* the RTC is set, and the machine may sleep */
};

struct sleep {
	/* Set by the caller before sleep_init(). */
	struct scheduler *scheduler;
	struct wake_source *wake_source;
	struct holds *holds;
	const struct config *config;
	const struct zone *zone;

	nsec_t last_request; /* monotonic: when the mount was last used */
	enum sleep_phase phase;
	enum sleep_kind kind;
	struct completion writer; /* who wrote the notice, while that write waits */
	bool from_logind;
	bool has_slept;      /* since the notice */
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
};

/* The caller's members must be set, and the rest zero. */
int sleep_init(struct sleep *sleep);
/* Leaves the RTC set for power-on, since a stop may be a shutdown. */
void sleep_finish(struct sleep *sleep);

/* Begins a notice, or ends it with SLEEP_NONE. A zeroed `writer` means that logind gave it. */
void sleep_give_notice(struct sleep *sleep, enum sleep_kind kind, struct completion writer);

/* Writes the RTC's alarm if the time that it should hold may have changed. */
void sleep_update_rtc(struct sleep *sleep);

/* Whether a notice has been given and the machine has not slept since. */
bool sleep_is_noticed(const struct sleep *sleep);

#endif
