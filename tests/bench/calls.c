/*
 * usage: calls set|lone-set CALLS SEED PREFIX NAMES [PREFIX NAMES]...
 *
 * Times a set of the alarms PREFIX0, PREFIX1 and so on, taking the prefixes in turn. A lone set
 * follows a pause. The seed fixes the order of the NAMES files, and none comes twice before all
 * have come. Prints nanoseconds: a line a call, a column a prefix.
 */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "probe.h"

#define USAGE "usage: calls set|lone-set CALLS SEED PREFIX NAMES [PREFIX NAMES]..."

enum {
	CALLS_A_TURN = 50,
	FIRST_PREFIX = 4,
	LONE_PAUSE_USEC = 5000,
	NAME_STRIDE = 15485863, /* a prime, and more than any NAMES */
};

static nsec_t time_set(bool is_lone, const char *path, uint64_t *seed)
{
	char line[PROBE_LINE_SIZE];

	if (is_lone)
		usleep(LONE_PAUSE_USEC);
	probe_distant_line(line, seed);

	const nsec_t start = probe_now(CLOCK_MONOTONIC);

	probe_echo(path, line);
	return probe_now(CLOCK_MONOTONIC) - start;
}

int main(int argc, char **argv)
{
	probe_require(argc > FIRST_PREFIX && argc % 2 == 0, USAGE);
	probe_require(strcmp(argv[1], "set") == 0 || strcmp(argv[1], "lone-set") == 0, USAGE);

	const bool is_lone = strcmp(argv[1], "lone-set") == 0;
	const size_t calls = probe_number(argv[2]);
	uint64_t seed = probe_number(argv[3]);
	const uint64_t offset = (uint64_t)probe_random(&seed, 0, NAME_STRIDE);
	const size_t count = (size_t)(argc - FIRST_PREFIX) / 2;
	nsec_t *took = probe_allocate(calls * count, sizeof(*took));

	for (size_t first = 0; first < calls; first += CALLS_A_TURN) {
		for (size_t column = 0; column < count; column++) {
			const char *prefix = argv[FIRST_PREFIX + 2 * column];
			const size_t names = probe_number(argv[FIRST_PREFIX + 2 * column + 1]);
			char path[PATH_MAX];

			for (size_t i = first; i < first + CALLS_A_TURN && i < calls; i++) {
				snprintf(path, sizeof(path), "%s%zu", prefix,
					 (size_t)((offset + i) * NAME_STRIDE % names));
				took[i * count + column] = time_set(is_lone, path, &seed);
			}
		}
	}
	probe_print(took, calls, count);
	free(took);
	return EXIT_SUCCESS;
}
