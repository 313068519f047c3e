/* Looks for signs that a person has come to the machine since it woke. */
#ifndef ALARMFS_POWER_PRESENCE_H
#define ALARMFS_POWER_PRESENCE_H

#include "power/logind.h"
#include "text/reason.h"

struct presence {
	struct logind *logind;
	struct sd_bus_slot *match; /* for logind's signals, only while we watch */
	bool is_watching;
	bool shutdown_counts; /* so does an inhibitor of shutdown, and not only one of sleep */
	nsec_t since;         /* monotonic */
	nsec_t since_wall;
	unsigned int calls_pending;
	struct reason sign; /* the first that was found, as words for the log, or empty */
};

/* `logind` must be set, and the rest zero at first. */
void presence_watch(struct presence *presence, nsec_t since, nsec_t since_wall);
void presence_stop(struct presence *presence);

/* Subscribes to logind's signals as soon as there is a logind. Call it in each turn of the loop. */
void presence_update(struct presence *presence);

/*
 * Looks at logind's sessions and inhibitors, or without logind at the terminals. `sign` is up to
 * date once `calls_pending` is 0.
 */
void presence_check(struct presence *presence, bool shutdown_counts);

#endif
