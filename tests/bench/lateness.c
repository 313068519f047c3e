/*
 * usage: lateness ROUNDS SOURCE...
 *
 * Waits for each SOURCE, which is `timerfd` or a wall-clock alarm, once a round. Prints the
 * nanoseconds from the due time to the return of read(2): a line a round, a column a source.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/timerfd.h>

#include "probe.h"

#define DELAY_MIN (2 * NSEC_PER_MSEC)
#define DELAY_MAX (8 * NSEC_PER_MSEC)

struct source {
	int file;
	bool is_timer;
};

static struct source source_open(const char *name)
{
	const bool is_timer = strcmp(name, "timerfd") == 0;
	const int file =
		is_timer ? timerfd_create(CLOCK_REALTIME, 0) : open(name, O_RDWR | O_CREAT, 0600);

	return (struct source){probe_check(file, name), is_timer};
}

static nsec_t source_await(struct source source, nsec_t delay)
{
	nsec_t due = probe_now(CLOCK_REALTIME) + delay;
	char line[PROBE_LINE_SIZE];

	if (source.is_timer)
		return probe_await_timer(source.file, due) - due;
	snprintf(line, sizeof(line), "+%" PRId64 "ns\n", delay);
	/* A write that waits for the disk until the alarm is due leaves no wait to be measured. */
	do {
		due = probe_now(CLOCK_REALTIME) + delay;
		probe_write(source.file, line);
	} while (probe_now(CLOCK_REALTIME) >= due);

	const struct delivery delivery = probe_await_alarm(source.file);

	probe_require(delivery.due >= due, "the alarm was due too soon");
	return delivery.returned - delivery.due;
}

int main(int argc, char **argv)
{
	probe_require(argc > 2, "usage: lateness ROUNDS SOURCE...");

	const size_t rounds = probe_number(argv[1]);
	const size_t count = (size_t)argc - 2;
	struct source *sources = probe_allocate(count, sizeof(*sources));
	nsec_t *late = probe_allocate(rounds * count, sizeof(*late));
	uint64_t seed = 1;

	for (size_t i = 0; i < count; i++)
		sources[i] = source_open(argv[2 + i]);
	for (size_t round = 0; round < rounds; round++) {
		const size_t first = (size_t)probe_random(&seed, 0, (int64_t)count - 1);

		for (size_t turn = 0; turn < count; turn++) {
			const size_t i = (first + turn) % count;

			late[round * count + i] =
				source_await(sources[i], probe_random(&seed, DELAY_MIN, DELAY_MAX));
		}
	}
	probe_print(late, rounds, count);
	free(late);
	free(sources);
	return EXIT_SUCCESS;
}
