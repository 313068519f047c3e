/* What the fuzz targets share. */
#ifndef ALARMFS_TESTS_FUZZ_H
#define ALARMFS_TESTS_FUZZ_H

#include <stdlib.h>
#include <strings.h>

#include "zone/tzrule.h"

/* The local zone jumps by an odd amount, over midnight. */
#define LOCAL_RULE "CET-1CEST-1:40:07,M3.5.0/23:50,M10.5.0/0:10"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline void require(bool holds)
{
	if (!holds)
		abort();
}

static inline const struct zone *find_utc(void *context, const char *name)
{
	return strcasecmp(name, "UTC") == 0 || strcasecmp(name, "Etc/UTC") == 0 ? context : NULL;
}

/* Zones that need no database. */
static inline const struct zone_source *zones(void)
{
	static struct zone local;
	static struct zone utc;
	static const struct zone_source source = {&local, find_utc, &utc};

	if (!local.name)
		require(tzrule_apply(LOCAL_RULE, 0, &local) == 0 &&
			zone_set_name(&local, LOCAL_RULE) == 0 &&
			zone_init_fixed(&utc, "UTC", 0) == 0);
	return &source;
}

#endif
