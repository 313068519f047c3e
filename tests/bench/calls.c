/*
 * usage: calls set|lone-set|cancel|lookup CALLS SEED PREFIX NAMES [PREFIX NAMES]...
 *
 * Times one operation on the files PREFIX0, PREFIX1 and so on, taking the prefixes in turn. The
 * seed fixes the order of the NAMES files, and none comes twice before all have come. Prints
 * nanoseconds: a line a call, a column a prefix.
 */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "probe.h"

#define USAGE "usage: calls set|lone-set|cancel|lookup CALLS SEED PREFIX NAMES [PREFIX NAMES]..."

enum {
	CALLS_A_TURN = 50,
	FIRST_PREFIX = 4,
	LONE_PAUSE_USEC = 5000,
	NAME_STRIDE = 15485863, /* a prime, and more than any NAMES */
};

enum operation {
	OPERATION_SET,
	OPERATION_LONE_SET, /* each after a pause */
	OPERATION_CANCEL,
	OPERATION_LOOKUP,
};

static enum operation operation_from_name(const char *name)
{
	if (strcmp(name, "set") == 0)
		return OPERATION_SET;
	if (strcmp(name, "lone-set") == 0)
		return OPERATION_LONE_SET;
	if (strcmp(name, "cancel") == 0)
		return OPERATION_CANCEL;
	probe_require(strcmp(name, "lookup") == 0, USAGE);
	return OPERATION_LOOKUP;
}

static nsec_t operation_time(enum operation operation, const char *path, uint64_t *seed)
{
	char line[PROBE_LINE_SIZE] = "cancel\n";
	struct stat attributes;

	if (operation == OPERATION_LONE_SET)
		usleep(LONE_PAUSE_USEC);
	if (operation == OPERATION_SET || operation == OPERATION_LONE_SET)
		probe_distant_line(line, seed);

	const nsec_t start = probe_now(CLOCK_MONOTONIC);

	if (operation == OPERATION_LOOKUP)
		probe_check(stat(path, &attributes), path);
	else
		probe_echo(path, line);
	return probe_now(CLOCK_MONOTONIC) - start;
}

int main(int argc, char **argv)
{
	probe_require(argc > FIRST_PREFIX && argc % 2 == 0, USAGE);

	const enum operation operation = operation_from_name(argv[1]);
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
				took[i * count + column] = operation_time(operation, path, &seed);
			}
		}
	}
	probe_print(took, calls, count);
	free(took);
	return EXIT_SUCCESS;
}
