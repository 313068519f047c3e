/* A seeded generator (SplitMix64), so that a property test fails the same way every time. */
#ifndef ALARMFS_TESTS_RANDOM_H
#define ALARMFS_TESTS_RANDOM_H

#include <stdint.h>

/* Any value of `state` is a good seed. */
struct random {
	uint64_t state;
};

static inline uint64_t random_next(struct random *random)
{
	uint64_t bits = random->state += UINT64_C(0x9e3779b97f4a7c15);

	bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
	bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
	return bits ^ (bits >> 31);
}

/* From `low` to `high`, both included. */
static inline int64_t random_between(struct random *random, int64_t low, int64_t high)
{
	const uint64_t choices = (uint64_t)high - (uint64_t)low + 1;
	const uint64_t bits = random_next(random);

	return (int64_t)((uint64_t)low + (choices ? bits % choices : bits));
}

#endif
