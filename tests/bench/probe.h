/* What the measuring programs share. Any failure ends the program, so no figure comes of it. */
#ifndef ALARMFS_BENCH_PROBE_H
#define ALARMFS_BENCH_PROBE_H

#include <stddef.h>
#include <time.h>

#include "core/nsec.h"

enum {
	PROBE_LINE_SIZE = 128
};

/* The numbers at the start of a line that an alarm gave. */
struct delivery {
	nsec_t due;
	int64_t count;
	nsec_t returned; /* the wall time at which read(2) returned */
};

void probe_require(bool holds, const char *what);
/* Returns the result of a call, unless that is negative. */
int probe_check(long result, const char *what);
void *probe_allocate(size_t count, size_t size);
/* An argument that must be a positive number. */
size_t probe_number(const char *text);
/* From `low` to `high`, both included. */
int64_t probe_random(uint64_t *seed, int64_t low, int64_t high);

nsec_t probe_now(clockid_t clock);
/* Blocks on a wall-clock timerfd until `due`, and returns the time at which it woke. */
nsec_t probe_await_timer(int timer, nsec_t due);
struct delivery probe_await_alarm(int alarm);

void probe_write(int file, const char *line);
/* Opens, writes and closes, as `echo LINE > PATH` does. */
void probe_echo(const char *path, const char *line);
/* A line that sets an alarm for 1 to 30 days ahead, and so moves it within the queue. */
void probe_distant_line(char line[PROBE_LINE_SIZE], uint64_t *seed);

/* One line of output for each of `rows`, from values that are stored row by row. */
void probe_print(const nsec_t *values, size_t rows, size_t columns);

#endif
