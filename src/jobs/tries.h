/*
 * The tries of a fire. A later try is a `snooze` of the job's own alarm. So it wakes the machine as
 * the alarm does, obeys then=sleep and a pause, outlives a reboot, and shows in `list`.
 */
#ifndef ALARMFS_JOBS_TRIES_H
#define ALARMFS_JOBS_TRIES_H

#include "client/client.h"
#include "jobs/records.h"

/* How long until the option `stale` forbids a run for these fires. Negative once it does. */
nsec_t tries_time_left(const struct alarm_path *alarm, const struct run_fires *fires);

/* Whether `cancel`, `dismiss` or a new schedule has taken back the alarm's last fire. */
bool tries_are_dropped(const struct alarm_path *alarm);

/*
 * Has the alarm, which is open as `fd`, fire again after `span`, and notes that in `fires`. Returns
 * false if there is to be no such try: the alarm fires sooner anyway, or the try would be stale.
 */
bool tries_snooze(const struct alarm_path *alarm, int fd, struct run_fires *fires, nsec_t span);

/* Takes back that snooze, if it is still to come. */
void tries_end_snooze(const struct alarm_path *alarm, int fd, struct run_fires *fires);

#endif
