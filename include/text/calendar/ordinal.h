/* Days that are counted within a month: `the 15th`, `first and last Friday of the month`. */
#ifndef ALARMFS_TEXT_CALENDAR_ORDINAL_H
#define ALARMFS_TEXT_CALENDAR_ORDINAL_H

#include "core/civil.h"

/* The sets are as in struct pattern. */
struct ordinal {
	uint32_t days;          /* counted from the start of the month */
	uint32_t days_from_end; /* one of the two may be empty */
	uint8_t weekdays;       /* 0 if none is named */
	uint16_t months;        /* after `of`, and 0 without one */
	bool needs_month;       /* with no month in sight, `2nd Tuesday` may mean every other */
	const char *fault;      /* the rest of a reason, if the words cannot be used; or NULL */
};

/* A bare number is a day only if `after_on` is set, as in `on 15`. Advances only on success. */
bool ordinal_scan(const char **cursor, bool after_on, struct ordinal *ordinal);

#endif
