/*
 * Puts the machine back to sleep after a wake by an alarm with then=sleep, or at the end of the
 * RTC's range. It waits until nothing needs the machine, and gives up if a person comes to it.
 */
#ifndef ALARMFS_POWER_THEN_SLEEP_H
#define ALARMFS_POWER_THEN_SLEEP_H

#include "power/lid.h"
#include "power/presence.h"
#include "power/shell.h"
#include "power/sleep.h"

/* The values are handed over. */
enum then_sleep_state {
	THEN_SLEEP_OFF,
	THEN_SLEEP_WAITING,  /* for the fire, its reader, the holds and alarms that are near */
	THEN_SLEEP_CHECKING, /* for logind to say who is there */
	THEN_SLEEP_GOING,    /* for the sleep that has been asked for */
};

struct then_sleep {
	/* Set by the caller before then_sleep_init(); the rest must be zero. */
	struct sleep *sleep;
	struct logind *logind;
	struct lid *lid;

	enum then_sleep_state state;
	enum sleep_kind kind; /* where to go back to; SLEEP_EITHER until that has been found out */
	alarm_id_t alarm;     /* that woke the machine; 0 for the RTC's range */
	char cause[ALARM_PATH_SIZE]; /* the same for the log */
	bool has_fired;
	bool is_uncollected;
	nsec_t collect_by;       /* monotonic: how long an uncollected fire is waited for */
	nsec_t not_before;       /* monotonic */
	nsec_t holders_until;    /* monotonic; see limit_holders(). 0 until that has begun */
	unsigned int attempts;   /* to go down, since the last fire of a wakeup alarm */
	int64_t suspends;        /* the kernel's count before the last sleep, or -1 */
	alarm_id_t last_unwoken; /* the alarm last logged as not having woken the machine */

	struct presence presence;
	struct logind_call call;
	struct shell shell;
	struct timer timer;
	struct listener listener;
	handover_item_t item;
};

int then_sleep_init(struct then_sleep *plan);
/* Also accepts a zeroed struct. */
void then_sleep_finish(struct then_sleep *plan);

/* Begins to wait if the wake calls for it, and forgets any earlier wake. */
void then_sleep_on_wake(struct then_sleep *plan, const struct wake_cause *cause);

/* Call this in each turn of the loop, once the holds have been brought up to date. */
void then_sleep_update(struct then_sleep *plan);

#endif
