/*
 * usage: flood PREFIX NAMES
 *
 * Sets random alarms among PREFIX0, PREFIX1 and so on, flat out, until standard input ends.
 * Prints how many it set.
 */
#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "probe.h"

int main(int argc, char **argv)
{
	probe_require(argc == 3, "usage: flood PREFIX NAMES");

	const int64_t last = (int64_t)probe_number(argv[2]) - 1;
	struct pollfd end = {.fd = STDIN_FILENO, .events = POLLIN};
	uint64_t seed = 1;
	size_t sets = 0;

	for (; poll(&end, 1, 0) == 0; sets++) {
		char path[PATH_MAX];
		char line[PROBE_LINE_SIZE];

		snprintf(path, sizeof(path), "%s%" PRId64, argv[1], probe_random(&seed, 0, last));
		probe_distant_line(line, &seed);
		probe_echo(path, line);
	}
	printf("%zu\n", sets);
	return EXIT_SUCCESS;
}
