/* Lengths of time: systemd.time(7)'s spans, ISO 8601 durations, and H:MM:SS. */
#ifndef ALARMFS_TEXT_TIME_SPAN_H
#define ALARMFS_TEXT_TIME_SPAN_H

#include "text/reason.h"
#include "zone/nsec.h"

/*
 * Reads the whole of `text`. Returns 0 and a span from 0 to just below NSEC_LIMIT, or -EINVAL or
 * -ERANGE with a reason.
 */
int span_parse(const char *text, nsec_t *span, struct reason *reason);

/* Whether `text` begins as only a span does: `5m`, `1.5 hours`, `an hour`, `PT5M`. */
bool span_is_next(const char *text);

/* The length of the unit that `text` spells out, such as `hour`; 0 if it is anything else. */
nsec_t span_unit(const char *text);

#endif
