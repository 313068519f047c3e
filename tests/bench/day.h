/* A simulated day of windowed series. Times count from its start. */
#ifndef ALARMFS_BENCH_DAY_H
#define ALARMFS_BENCH_DAY_H

#include <stddef.h>

#include "core/nsec.h"

enum {
	DAY_SERIES = 50
};

struct series {
	nsec_t first;
	nsec_t period;
	nsec_t window;
};

struct day {
	struct series series[DAY_SERIES];
};

/* The wakeups that the batches of Android's AlarmManagerService would take. */
size_t android_count_wakeups(const struct day *day);

#endif
