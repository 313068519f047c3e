/* What the fuzz targets share. */
#ifndef ALARMFS_TESTS_FUZZ_H
#define ALARMFS_TESTS_FUZZ_H

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>

#include "core/zone.h"

/* The local zone's daylight saving is 40 minutes and 7 seconds, and its jumps cross midnight. */
#define LOCAL_RULE "CET-1CEST-1:40:07,M3.5.0/23:50,M10.5.0/0:10"

/*
 * The CPU time that one step may take, such as reading a line or catching up. The costliest known
 * step takes about 30 ms with the sanitizers. The rest is room for a slower machine.
 */
#define STEP_COST_MAX (200 * NSEC_PER_MSEC)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline void require(bool holds)
{
	if (!holds)
		abort();
}

/* Unlike the wall clock, this stands still while other programs have the CPU. */
static inline nsec_t cpu_time(void)
{
	struct timespec time;

	require(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time) == 0);
	return time.tv_sec * NSEC_PER_SEC + time.tv_nsec;
}

/* A slow input is a fault, since the server does nothing else meanwhile. */
static inline void require_quick(const char *step, nsec_t started)
{
	const nsec_t cost = cpu_time() - started;

	if (cost > STEP_COST_MAX)
		fprintf(stderr, "too slow: %s took %lld ms of CPU time\n", step,
			(long long)(cost / NSEC_PER_MSEC));
	require(cost <= STEP_COST_MAX);
}

/* Runs a statement as one step. */
#define QUICKLY(statement)                                                                         \
	do {                                                                                       \
		const nsec_t step_started = cpu_time();                                            \
		statement;                                                                         \
		require_quick(#statement, step_started);                                           \
	} while (0)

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
