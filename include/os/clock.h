/* Reading the kernel's clocks. */
#ifndef ALARMFS_OS_CLOCK_H
#define ALARMFS_OS_CLOCK_H

#include <time.h>

#include "core/type.h"

nsec_t clock_read(enum time_base base);
nsec_t clock_read_type(enum alarm_type type);

/* All clocks, read as nearly together as can be. */
struct moment clock_moment(void);

/* The kernel's name for a clock, or for its twin that wakes the machine. */
clockid_t clock_id(enum time_base base, bool wakes);

struct timespec clock_timespec(nsec_t time);

#endif
