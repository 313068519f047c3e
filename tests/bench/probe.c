#include "probe.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/timerfd.h>
#include <unistd.h>

void probe_require(bool holds, const char *what)
{
	if (!holds)
		errx(EXIT_FAILURE, "%s", what);
}

int probe_check(long result, const char *what)
{
	if (result < 0)
		err(EXIT_FAILURE, "%s", what);
	return (int)result;
}

void *probe_allocate(size_t count, size_t size)
{
	void *memory = calloc(count, size);

	probe_require(memory != NULL, "out of memory");
	return memory;
}

size_t probe_number(const char *text)
{
	char *end = NULL;
	const long number = strtol(text, &end, 10);

	if (number <= 0 || *end)
		errx(EXIT_FAILURE, "'%s' is not a positive number", text);
	return (size_t)number;
}

int64_t probe_random(uint64_t *seed, int64_t low, int64_t high)
{
	*seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
	return low + (int64_t)(*seed >> 24) % (high - low + 1);
}

nsec_t probe_now(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * NSEC_PER_SEC + now.tv_nsec;
}

nsec_t probe_await_timer(int timer, nsec_t due)
{
	const struct itimerspec when = {.it_value = {due / NSEC_PER_SEC, due % NSEC_PER_SEC}};
	uint64_t count = 0;

	probe_check(timerfd_settime(timer, TFD_TIMER_ABSTIME, &when, NULL), "timerfd_settime");
	probe_check(read(timer, &count, sizeof(count)), "reading the timerfd");
	return probe_now(CLOCK_REALTIME);
}

struct delivery probe_await_alarm(int alarm)
{
	char line[PROBE_LINE_SIZE];
	const int length = probe_check(read(alarm, line, sizeof(line) - 1), "reading the alarm");
	struct delivery delivery = {.returned = probe_now(CLOCK_REALTIME)};
	char *rest = NULL;

	line[length] = '\0';
	delivery.due = strtoll(line, &rest, 10) * NSEC_PER_SEC;
	probe_require(*rest == '.', "the alarm gave no due time");
	delivery.due += strtoll(rest + 1, &rest, 10);
	delivery.count = strtoll(rest, NULL, 10);
	probe_require(delivery.returned >= delivery.due, "a read returned before its due time");
	return delivery;
}

void probe_write(int file, const char *line)
{
	const size_t length = strlen(line);

	probe_require((size_t)probe_check(write(file, line, length), line) == length,
		      "a write was cut short");
}

void probe_echo(const char *path, const char *line)
{
	const int file = probe_check(open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600), path);

	probe_write(file, line);
	probe_check(close(file), path);
}

void probe_distant_line(char line[PROBE_LINE_SIZE], uint64_t *seed)
{
	const int64_t day = NSEC_PER_DAY / NSEC_PER_SEC;

	snprintf(line, PROBE_LINE_SIZE, "+%" PRId64 "\n", probe_random(seed, day, 30 * day));
}

void probe_print(const nsec_t *values, size_t rows, size_t columns)
{
	for (size_t i = 0; i < rows; i++)
		for (size_t j = 0; j < columns; j++)
			printf("%" PRId64 "%c", values[i * columns + j],
			       j + 1 < columns ? ' ' : '\n');
}
