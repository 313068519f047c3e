/* The policy for sleep: what a notice sets going, and what the RTC must hold at each moment. */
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
	/* Given. */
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
	nsec_t phase_start; /* monotonic */
	nsec_t holds_end;   /* of those that the notice waits for */
	struct timer step;
	struct timer rtc_free;
	struct timer comeback;
	struct listener listener;
	struct history history;
};

/* The given members must be set, and the rest zero. */
int sleep_init(struct sleep *sleep);
/* Leaves the RTC set for power-on, since a stop may be a shutdown. */
void sleep_finish(struct sleep *sleep);

/* SLEEP_NONE ends a notice. `writer` has no function when the notice is logind's. */
void sleep_give_notice(struct sleep *sleep, enum sleep_kind kind, struct completion writer);

/* Brings the RTC up to date. */
void sleep_update_rtc(struct sleep *sleep);

bool sleep_is_noticed(const struct sleep *sleep);

#endif
