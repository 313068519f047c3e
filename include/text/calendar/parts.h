/* The first step in reading a calendar: its text to a row of parts, each a day or a time. */
#ifndef ALARMFS_TEXT_CALENDAR_PARTS_H
#define ALARMFS_TEXT_CALENDAR_PARTS_H

#include "text/calendar/fields.h"
#include "text/calendar/ordinal.h"
#include "text/calendar/zone.h"

enum {
	PARTS_MAX = 256 /* more than fit on a line */
};

enum part_kind {
	PART_WEEKDAYS,  /* `Mon..Fri` */
	PART_DATE,      /* `*-*-01` */
	PART_ORDINAL,   /* `last Friday of the month` */
	PART_SHORTHAND, /* `weekly`, `hourly` */
	PART_STRIDE,    /* `3 days` */
	PART_TIME,      /* `07:30`, `*:0/15` */
	PART_CRON,      /* five fields or an @ word: days and times at once */
};

/* What stands before a part. */
enum joiner {
	JOINER_SPACE,
	JOINER_COMMA,
	JOINER_AND,
};

/* What a word such as `weekly` means for the fields that the calendar leaves out. */
struct shorthand {
	const char *words[6];
	const char *weekday;
	const char *date;
	const char *time;
};

enum stride_unit {
	STRIDE_DAYS,
	STRIDE_WEEKS,
	STRIDE_MONTHS,
	STRIDE_YEARS,
};

/* `3 days`, or `3 days from 2027-01-06`. */
struct written_stride {
	int count;
	enum stride_unit unit;
	bool has_from;
	day_t from;
};

struct part {
	enum part_kind kind;
	enum joiner joiner;
	const char *start;
	const char *end;
	struct pattern pattern; /* matches every midnight, but for the fields that the part gives */
	union {
		const struct shorthand *shorthand;
		struct written_stride stride;
		struct ordinal ordinal;
		bool either_day; /* PART_CRON: the day of the month or the weekday is enough */
	};
};

struct parts {
	struct part items[PARTS_MAX];
	size_t count;
	uint32_t seconds[2 * CALENDAR_LISTED_SECONDS_MAX]; /* the patterns' lists */
	size_t seconds_used;
	struct calendar_zone zone;
	const char *end;       /* of the last part, and of what joins it to the zone */
	bool is_spoken;        /* there is a word that systemd does not put before a time */
	const char *two_times; /* a word like `07:30,19:30`, or NULL */
};

/*
 * Reads all of `text`, which has one space between words. The parts point into it. A zone that is
 * repeated before each `and` is cut out of it. Returns 0, or -EINVAL or -ERANGE with a reason;
 * `two_times` and `is_spoken` are set even then.
 */
int parts_read(char *text, const struct zone_source *zones, struct parts *parts,
	       struct reason *reason);

/* Takes `3 days`, `2w` or `other month`. */
bool parts_scan_stride(const char **cursor, struct written_stride *stride);

#endif
