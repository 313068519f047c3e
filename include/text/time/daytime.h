/* A time of day, on the 12-hour or the 24-hour clock. */
#ifndef ALARMFS_TEXT_TIME_DAYTIME_H
#define ALARMFS_TEXT_TIME_DAYTIME_H

#include "core/nsec.h"

/*
 * Reads `7am`, `7:30 PM`, `7.30pm`, `7 p.m.`, `noon`, `midnight`, `07:30:15.5` or `24:00`, in any
 * case. `midnight` and `12am` give 0, and `24:00` a whole day. A bare number is no time of day.
 * Advances the cursor only on success; the caller checks what follows the time.
 */
bool daytime_scan(const char **cursor, nsec_t *since_midnight);

#endif
