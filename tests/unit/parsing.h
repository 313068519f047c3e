/* What the tests of the parsers share: cmocka, a present time, and checks that name their text. */
#ifndef ALARMFS_TESTS_PARSING_H
#define ALARMFS_TESTS_PARSING_H

#include <errno.h>
#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "os/zonedb.h"
#include "text/command.h"

/* Friday 2027-01-01 00:00 UTC, which is 01:00 in Berlin. */
#define NEW_YEAR (INT64_C(1798761600) * NSEC_PER_SEC)

/* A group's fixture: its state is a context for `rtc`, at NEW_YEAR, in Berlin. */
struct berlin {
	struct command_context context;
	struct zonedb *db;
};

static inline int berlin_open(void **state)
{
	struct berlin *berlin = calloc(1, sizeof(*berlin));
	struct reason reason;

	*state = berlin;
	if (!berlin || setenv("TZ", "Europe/Berlin", 1) < 0 ||
	    zonedb_open(&berlin->db, &reason) < 0)
		return -1;
	berlin->context = (struct command_context){TYPE_RTC, NEW_YEAR, zonedb_source(berlin->db)};
	return 0;
}

static inline int berlin_close(void **state)
{
	struct berlin *berlin = *state;

	zonedb_close(berlin->db);
	free(berlin);
	return 0;
}

static inline struct command_context berlin_context(void *const *state, enum alarm_type type)
{
	struct command_context context = ((const struct berlin *)*state)->context;

	context.type = type;
	return context;
}

static inline void expect_accepted(const char *text, int result, const struct reason *reason)
{
	if (result != 0)
		fail_msg("'%s' is refused: %s", text, reason->text);
}

static inline void expect_time(const char *text, nsec_t actual, nsec_t expected)
{
	if (actual != expected)
		fail_msg("'%s' gives %" PRId64 ", not %" PRId64, text, actual, expected);
}

/* The reason must hold `cause`, and say what to write instead. */
static inline void expect_refused(const char *text, int result, const struct reason *reason,
				  int error, const char *cause)
{
	if (result != -error)
		fail_msg("'%s' returns %d, not %d", text, result, -error);
	if (!strstr(reason->text, cause) || !strstr(reason->text, "; write "))
		fail_msg("the reason for '%s' lacks \"%s\" or advice: %s", text, cause,
			 reason->text);
}

#endif
