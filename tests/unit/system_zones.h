/* For tests that need the system's zone database, with Europe/Berlin as the local zone. */
#ifndef ALARMFS_TESTS_SYSTEM_ZONES_H
#define ALARMFS_TESTS_SYSTEM_ZONES_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "os/zonedb.h"

static inline int system_zones_open(void **state)
{
	struct zonedb *db;
	struct reason reason;

	setenv("TZ", "Europe/Berlin", 1);
	if (zonedb_open(&db, &reason) < 0) {
		print_error("%s\n", reason.text);
		return -1;
	}
	*state = db;
	return 0;
}

static inline int system_zones_close(void **state)
{
	zonedb_close(*state);
	return 0;
}

static inline const struct zone *system_zone(void **state, const char *name)
{
	const struct zone_source *source = zonedb_source(*state);
	const struct zone *zone = source->find(source->context, name);

	if (!zone)
		fail_msg("no zone %s", name);
	return zone;
}

/* "2027-03-28 01:00" as a clock reading, or "2027-03-28 03:00 +0200" as an instant. */
static inline nsec_t time_of(const char *text)
{
	struct tm fields = {0};
	const char *rest = strptime(text, "%Y-%m-%d %H:%M", &fields);

	if (rest && *rest == ':')
		rest = strptime(rest, ":%S", &fields);
	if (!rest) {
		fail_msg("not a time: %s", text);
		return 0;
	}

	/* musl's strptime() has no %z. */
	char *end;
	const long digits = strtol(rest, &end, 10);
	const long hhmm = strlen(rest) == strlen(" +02") ? 100 * digits : digits;
	const long offset = hhmm / 100 * 3600 + hhmm % 100 * 60;

	assert_string_equal(end, "");
	return (timegm(&fields) - offset) * NSEC_PER_SEC;
}

#endif
