/* The wakes to come. A copy of the caller's wakeup alarms is run forward in the daemon's engine. */
#ifndef ALARMFS_CTL_FORECAST_H
#define ALARMFS_CTL_FORECAST_H

#include "core/engine.h"

/* One alarm of a wake. Those of one wake have the same time. */
struct planned_fire {
	nsec_t time;               /* on the wall clock: when the machine is woken for it */
	const struct alarm *alarm; /* NULL for another user's */
};

struct forecast {
	struct planned_fire *fires; /* soonest first */
	size_t count;
	nsec_t until; /* earlier than was asked for, if there are too many */

	/* For forecast.c only. */
	struct engine engine;
	struct buffer planned;
	struct moment start;
	struct moment now;
};

/* For `until`: the first wake, however far off that is. */
#define FORECAST_FIRST_WAKE NSEC_NEVER

/* Returns 0 or a negative errno. Either way the caller ends with forecast_finish(). */
int forecast_make(struct forecast *forecast, const char *mount, const struct zone_source *zones,
		  nsec_t until);
void forecast_finish(struct forecast *forecast);

/* TYPE/NAME, or "alarm" for another user's. It is valid until the next call. */
const char *forecast_name(const struct planned_fire *fire);

#endif
