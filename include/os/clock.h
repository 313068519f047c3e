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

/*
 * A wall time as stat(2) may show it. On a 32-bit system many programs have a 32-bit time_t, and
 * their stat() fails with EOVERFLOW for a file dated after January 2038, so that `test -e` and `rm`
 * fail too. There a later time becomes the last that they can hold, until the clock has passed it.
 */
nsec_t clock_file_time(nsec_t time);

#endif
