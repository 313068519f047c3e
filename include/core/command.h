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
	VERB_CANCEL,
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
};

/* Values of a span option that are not spans. */
#define SPAN_DEFAULT INT64_C(-1) /* not written: the configured default applies */
#define SPAN_AUTO INT64_C(-2)    /* window=auto */

struct options {
	nsec_t window;
	nsec_t stale; /* NSEC_NEVER for never */
	nsec_t hold;
	nsec_t lead;
};

struct command {
	enum verb verb;
	struct when when;
	nsec_t period;             /* `every SPAN`, or 0 */
	struct calendar *calendar; /* `every CALENDAR`, or NULL; owned */
	struct options options;
	char *label;   /* NULL if none or empty; owned, from malloc() */
	nsec_t snooze; /* VERB_SNOOZE: the span, or SPAN_DEFAULT */
};

void command_finish(struct command *command);

#endif
