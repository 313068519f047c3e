/* Adds up what keeps the machine awake between two sleeps, to find what has done so for longest. */
#ifndef ALARMFS_POWER_KEEPERS_H
#define ALARMFS_POWER_KEEPERS_H

#include "state/handover.h"
#include "wakes.h"

enum {
	/* When there are more, the one with the least time is forgotten. */
	KEEPERS_MAX = 16
};

/* An alarm that has a hold, or a reason of the sleep policy. Times are monotonic. */
struct keeper {
	struct owned_name name; /* empty for a free place */
	alarm_id_t alarm;       /* or 0 */
	nsec_t total;           /* until `since` */
	nsec_t since;           /* 0 unless it keeps the machine up now */
};

struct keepers {
	struct keeper all[KEEPERS_MAX];
	handover_item_t item;
};

/* Goes on from the previous server's sums. */
void keepers_init(struct keepers *keepers);

/* For the loop's hook. `reason` counts if no alarm has a hold. */
void keepers_update(struct keepers *keepers, const struct holds *holds, const char *reason);

/* Its text is empty if nothing has kept the machine up. */
struct owned_name keepers_longest(const struct keepers *keepers);
void keepers_clear(struct keepers *keepers);

#endif
