/* Time: a count of nanoseconds, for both instants and spans. */
#ifndef ALARMFS_CORE_NSEC_H
#define ALARMFS_CORE_NSEC_H

#include <stdbool.h>
#include <stdint.h>

typedef int64_t nsec_t;

#define NSEC_PER_USEC INT64_C(1000)
#define NSEC_PER_MSEC INT64_C(1000000)
#define NSEC_PER_SEC INT64_C(1000000000)
#define NSEC_PER_MIN (60 * NSEC_PER_SEC)
#define NSEC_PER_HOUR (60 * NSEC_PER_MIN)
#define NSEC_PER_DAY (24 * NSEC_PER_HOUR)

/* 2262-01-01 00:00 UTC. Every due time lies before it. */
#define NSEC_LIMIT (INT64_C(9214646400) * NSEC_PER_SEC)
/* Later than any instant, longer than any span. */
#define NSEC_NEVER INT64_MAX

/* Saturates instead of overflowing; NSEC_NEVER as the first operand stays NSEC_NEVER. */
static inline nsec_t nsec_add(nsec_t a, nsec_t b)
{
	nsec_t sum;

	if (a == NSEC_NEVER)
		return NSEC_NEVER;
	if (__builtin_add_overflow(a, b, &sum))
		return b > 0 ? NSEC_NEVER : INT64_MIN;
	return sum;
}

/* Saturates like nsec_add(). */
static inline nsec_t nsec_sub(nsec_t a, nsec_t b)
{
	nsec_t difference;

	if (a == NSEC_NEVER)
		return NSEC_NEVER;
	if (__builtin_sub_overflow(a, b, &difference))
		return b < 0 ? NSEC_NEVER : INT64_MIN;
	return difference;
}

static inline nsec_t nsec_min(nsec_t a, nsec_t b)
{
	return a < b ? a : b;
}

static inline nsec_t nsec_max(nsec_t a, nsec_t b)
{
	return a > b ? a : b;
}

/* How many whole `unit`s, rounded toward minus infinity. */
static inline int64_t nsec_floor(nsec_t time, nsec_t unit)
{
	return time / unit - (time % unit < 0);
}

/* How many whole `unit`s, rounded toward plus infinity. */
static inline int64_t nsec_ceil(nsec_t time, nsec_t unit)
{
	return time / unit + (time % unit > 0);
}

#endif
