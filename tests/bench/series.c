/*
 * usage: series ALARM PERIOD_MICROSECONDS
 *
 * Follows a series on a wall-clock alarm until standard input ends, and prints the lateness of
 * each period in nanoseconds. Periods that came as one line are each late from their own due time.
 * The first is 100 ms away, so that the write has returned by then.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "probe.h"

int main(int argc, char **argv)
{
	probe_require(argc == 3, "usage: series ALARM PERIOD_MICROSECONDS");

	const nsec_t period = (nsec_t)probe_number(argv[2]) * NSEC_PER_USEC;
	struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
	char line[PROBE_LINE_SIZE];

	snprintf(line, sizeof(line), "+100ms every %" PRId64 "ns\n", period);
	probe_echo(argv[1], line);
	while (poll(&input, 1, 0) == 0) {
		const int alarm = probe_check(open(argv[1], O_RDONLY), argv[1]);
		const struct delivery delivery = probe_await_alarm(alarm);

		close(alarm);
		for (int64_t i = delivery.count - 1; i >= 0; i--)
			printf("%" PRId64 "\n", delivery.returned - delivery.due + i * period);
	}
	probe_check(unlink(argv[1]), argv[1]);
	return EXIT_SUCCESS;
}
