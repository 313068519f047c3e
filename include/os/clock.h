/* Reading the kernel's clocks. */
#ifndef ALARMFS_OS_CLOCK_H
#define ALARMFS_OS_CLOCK_H

#include <time.h>

#include "core/type.h"

nsec_t clock_read(enum time_base base);
nsec_t clock_read_type(enum alarm_type type);

/* Reads all the clocks, and reads them again if the thread was interrupted between two of them. */
struct moment clock_moment(void);

/* The kernel's id of a clock. With `wakes`, that of its CLOCK_*_ALARM variant, if it has one. */
clockid_t clock_id(enum time_base base, bool wakes);

struct timespec clock_timespec(nsec_t time);

#endif
