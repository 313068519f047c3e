/* What one written line asks for. */
#ifndef ALARMFS_CORE_COMMAND_H
#define ALARMFS_CORE_COMMAND_H

#include "core/calendar.h"

enum verb {
	VERB_NONE, /* an empty line or a comment */
	VERB_SET,
	VERB_SNOOZE,
	VERB_DISMISS,
	VERB_SKIP,
	VERB_PAUSE,
	VERB_RESUME,
	VERB_HOLD, /* concerns the descriptor, and changes no timing */
	VERB_CANCEL,
	VERB_COLLECT, /* collects the fires that were due by `when`, as a read would */
	VERB_KEEP, /* `ensure` of the line in force, which no longer parses, as with a past date */
};

enum when_kind {
	WHEN_ABSENT,   /* `every ...` alone */
	WHEN_RELATIVE, /* `value` after the command takes effect */
	WHEN_INSTANT,  /* `value` on the type's clock */
	WHEN_LOCAL,    /* `value` is the instant that `local` means in the zone in force */
};

struct when {
	enum when_kind kind;
	nsec_t value;
	local_t local;
	bool undated; /* written without a year, like `07:30`, so the present gave the date */
};

/* The instant that `when` stands for; `now` if it is absent. */
static inline nsec_t when_instant(const struct when *when, nsec_t now)
{
	if (when->kind == WHEN_ABSENT)
		return now;
	return when->kind == WHEN_RELATIVE ? nsec_add(now, when->value) : when->value;
}

/* Values of a span option that are not spans. */
#define SPAN_DEFAULT INT64_C(-1) /* not written: the configured default applies */
#define SPAN_AUTO INT64_C(-2)    /* window=auto */

/* The flags of `then=`. */
enum then {
	THEN_SLEEP = 1,
	THEN_REMOVE = 2,
};

struct options {
	nsec_t window;
	nsec_t stale; /* NSEC_NEVER for never */
	nsec_t hold;
	nsec_t lead;
	/* These have no configured default, and are 0 if not written. */
	nsec_t random;
	uint32_t count;
	uint32_t then; /* a set of `enum then` */
};

#define OPTIONS_UNWRITTEN                                                                          \
	((struct options){SPAN_DEFAULT, SPAN_DEFAULT, SPAN_DEFAULT, SPAN_DEFAULT, 0, 0, 0})

struct command {
	enum verb verb;
	/* The first fire. For a calendar, the first moment at which it may fire. */
	struct when when;
	nsec_t period;             /* `every SPAN`, or 0 */
	struct calendar *calendar; /* `every CALENDAR`, or NULL; owned */
	struct options options;
	char *label;          /* NULL if none or empty; owned, from malloc() */
	nsec_t snooze;        /* VERB_SNOOZE: the span, or SPAN_DEFAULT */
	struct when until;    /* the last moment of a series, or WHEN_ABSENT */
	char *line;           /* VERB_SET: the clean text, without `ensure` or a comment; owned */
	char *warning;        /* how the line may be misunderstood, or NULL; owned, from malloc() */
	uint32_t seed;        /* from which the delays of random= are drawn */
	bool ensure;          /* VERB_SET: keep the schedule if it was set by the same line */
	bool catches_up;      /* a calendar fires at once for its times from a past `when` on */
	bool changes_nothing; /* found by trying it on a copy: there is nothing to store */
};

void command_finish(struct command *command);

/* Whether two clean lines differ only in letter case and blanks. Labels must be exactly equal. */
bool command_lines_equal(const char *first, const char *second);

#endif
