/* Reading the kernel's clocks, and converting times for system calls. */
#ifndef ALARMFS_OS_CLOCK_H
#define ALARMFS_OS_CLOCK_H

#include <time.h>

#include "core/type.h"

nsec_t clock_read(enum time_base base);
/* Reads the clock that alarms of this type follow. */
nsec_t clock_read_type(enum alarm_type type);

/* Reads all the clocks at nearly one instant, trying again if the thread was held up in between. */
struct moment clock_moment(void);

/* The kernel's id of a clock. With `wakes`, that of its CLOCK_*_ALARM variant, if it has one. */
clockid_t clock_id(enum time_base base, bool wakes);

struct timespec clock_timespec(nsec_t time);

/*
 * Limits a wall time for use as a file's timestamp. On a 32-bit system many programs have a 32-bit
 * time_t, and their stat() fails with EOVERFLOW for a file dated after January 2038, so that
 * `test -e` and `rm` fail too. On such a system a later time is cut to INT32_MAX seconds, for as
 * long as the clock itself is before that.
 */
nsec_t clock_file_time(nsec_t time);

#endif
