/* What the files that parse a calendar share. calendar.c describes the steps. */
#ifndef ALARMFS_TEXT_CALENDAR_PARSER_H
#define ALARMFS_TEXT_CALENDAR_PARSER_H

#include "core/calendar.h"
#include "date.h"

enum {
	/* A list of seconds is stored item by item, so its size is limited. A lone range is not. */
	LISTED_SECONDS_MAX = 1000,
	PARTS_MAX = 256,            /* more than fit on a line */
	ALL_MONTHS = (1 << 13) - 2, /* as in struct pattern: bits 1 to 12 */
	ALL_WEEKDAYS = (1 << WEEKDAY_COUNT) - 1,
};

#define ALL_DAYS (UINT32_MAX - 1)

/* calendar_fields.c: lists of numbers, as systemd and cron write them. */

/* Makes the pattern match midnight on every day. */
void fields_init(struct pattern *pattern);

/* Makes the pattern match at one time of day, cut to microseconds. */
void fields_set_time(struct pattern *pattern, nsec_t time);

/*
 * These read one of systemd's words into the pattern, and advance the cursor. They return 0, or
 * -EINVAL or -ERANGE with a reason. The caller checks what follows. The pattern's seconds may point
 * into `list`.
 */
int fields_read_date(const char **cursor, struct pattern *pattern, struct reason *reason);
int fields_read_time(const char **cursor, struct pattern *pattern,
		     uint32_t list[LISTED_SECONDS_MAX], struct reason *reason);

/* Whether `text` begins as only a cron schedule does, well written or not. */
bool cron_is_next(const char *text);

/*
 * Reads one cron schedule into a pattern from fields_init(), and advances the cursor. Sets
 * `*either_day` if a day matches by its date or by its weekday, rather than by both. Returns 0, or
 * -EINVAL with a reason.
 */
int cron_read(const char **cursor, struct pattern *pattern, bool *either_day,
	      struct reason *reason);

/* calendar_parts.c: the text as a row of parts, each of which names days or times. */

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

/* A word such as `monthly`. One of the last three members gives its meaning. */
struct shorthand {
	const char *spellings;
	const char *time; /* for fields_read_time() */
	const char *date; /* for fields_read_date() */
	bool is_weekly;   /* Mondays, unless the calendar names another weekday */
};

enum stride_unit {
	STRIDE_DAYS,
	STRIDE_WEEKS,
	STRIDE_MONTHS,
	STRIDE_YEARS,
};

/* Every Nth day, week, month or year: `3 days`, or `3 days from 2027-01-06`. */
struct written_stride {
	int count;
	enum stride_unit unit;
	bool has_from;
	day_t from;
};

/*
 * Days that are counted within a month: `the 15th`, `first and last Friday of the month`. The sets
 * are as in struct pattern. `first Friday` is held as a Friday among the days 1 to 7.
 */
struct ordinal {
	uint32_t days;          /* counted from the start of the month */
	uint32_t days_from_end; /* either this or `days` may be empty */
	uint8_t weekdays;       /* 0 if none is named */
	uint16_t months;        /* those after `of` or `in`; 0 if there is no such word */
	bool needs_month;  /* if no month is mentioned, `2nd Tuesday` may mean every other one */
	const char *fault; /* why the words cannot be used, to follow them in a reason; or NULL */
};

struct part {
	enum part_kind kind;
	enum joiner joiner;
	const char *start; /* in the calendar's text */
	const char *end;
	struct pattern pattern; /* from fields_init(), with the fields that the part gives */
	union {
		const struct shorthand *shorthand;
		struct written_stride stride;
		struct ordinal ordinal;
		bool either_day; /* PART_CRON: see cron_read() */
	};
};

/* The zone that ends a calendar, or else the local zone. */
struct written_zone {
	struct local_clock clock;
	const char *text; /* reads back as the same zone; empty for the local one */
};

struct parts {
	struct part items[PARTS_MAX];
	size_t count;
	uint32_t seconds[2 * LISTED_SECONDS_MAX]; /* room for the patterns' lists of seconds */
	size_t seconds_used;
	struct written_zone zone;
	const char *end;         /* where the zone begins, or else the end of the text */
	bool has_everyday_words; /* like `day` or `weekend`: the text is not plain systemd */
	const char *two_times;   /* a word like `07:30,19:30`, or NULL */
};

/*
 * Reads all of `text`, which has one space between words. The parts point into it. A zone that is
 * repeated before each `and` is cut out of it. Returns 0, or -EINVAL or -ERANGE with a reason;
 * `two_times` and `has_everyday_words` are set even then.
 */
int parts_read(char *text, const struct zone_source *zones, struct parts *parts,
	       struct reason *reason);

/* Takes `3 days`, `2w` or `other month`. */
bool parts_scan_stride(const char **cursor, struct written_stride *stride);

/* Takes an ordinal. A bare number is one only if `after_on` is set, as in `on 15`. */
bool parts_scan_ordinal(const char **cursor, bool after_on, struct ordinal *ordinal);

/* Whether the part gives times of day, and no days. */
bool part_is_time(const struct part *part);

/* calendar_join.c: which days go with which times. */

/* The stride that a pattern is still to get from join_anchor_stride(). */
struct pending_stride {
	const struct part *part; /* NULL if the pattern is to get none */
	bool names_days; /* if not, the day of the week or month is that of the first occurrence */
	bool names_months; /* if not, a stride of years keeps the month of the first occurrence */
};

struct joined {
	struct pattern patterns[PATTERN_UNION_MAX];
	struct pending_stride strides[PATTERN_UNION_MAX]; /* one for each pattern */
	size_t count;
	bool has_time;         /* some time of day is written */
	bool has_alternatives; /* there are several schedules, or several sets of days in one */
};

/* Returns 0, or -EINVAL with a reason. */
int join_parts(const struct parts *parts, struct joined *joined, struct reason *reason);

/*
 * Gives the stride of `part` to its patterns. The stride counts from `*anchor`, which is the first
 * day that they match from the part's `from` date on. With no such date, it is the day of their
 * first occurrence at or after `start`. Returns 0, -ENOENT if there is no such day, or -ENOMEM.
 */
int join_anchor_stride(struct joined *joined, const struct part *part,
		       const struct local_clock *clock, nsec_t start, day_t *anchor);

#endif
