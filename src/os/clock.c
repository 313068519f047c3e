#include "os/clock.h"

/* If reading all the clocks takes longer than this, a preemption or a suspend came in between. */
#define READING_TIME_MAX (200 * NSEC_PER_USEC)

/* With glibc, a 32-bit system needs -D_TIME_BITS=64 for this, which the Makefile passes. */
_Static_assert(sizeof(time_t) >= sizeof(int64_t), "a timer past 2038 needs a 64-bit time_t");

enum {
	READING_TRIES = 20
};

clockid_t clock_id(enum time_base base, bool wakes)
{
	static const clockid_t ids[BASE_COUNT][2] = {
		[BASE_WALL] = {CLOCK_REALTIME, CLOCK_REALTIME_ALARM},
		[BASE_BOOT] = {CLOCK_BOOTTIME, CLOCK_BOOTTIME_ALARM},
		[BASE_MONOTONIC] = {CLOCK_MONOTONIC, CLOCK_MONOTONIC},
	};

	return ids[base][wakes];
}

nsec_t clock_read(enum time_base base)
{
	struct timespec time;

	clock_gettime(clock_id(base, false), &time);
	return (nsec_t)time.tv_sec * NSEC_PER_SEC + time.tv_nsec;
}

nsec_t clock_read_type(enum alarm_type type)
{
	return clock_read(type_table[type].base);
}

struct moment clock_moment(void)
{
	struct moment now;

	for (unsigned int try = 0; try < READING_TRIES; try++) {
		now.on[BASE_BOOT] = clock_read(BASE_BOOT);
		now.on[BASE_WALL] = clock_read(BASE_WALL);
		now.on[BASE_MONOTONIC] = clock_read(BASE_MONOTONIC);
		if (clock_read(BASE_BOOT) - now.on[BASE_BOOT] < READING_TIME_MAX)
			break;
	}
	return now;
}

struct timespec clock_timespec(nsec_t time)
{
	const nsec_t rest = time % NSEC_PER_SEC;

	return (struct timespec){
		.tv_sec = (time_t)nsec_floor(time, NSEC_PER_SEC),
		.tv_nsec = (long)(rest < 0 ? rest + NSEC_PER_SEC : rest),
	};
}

nsec_t clock_file_time(nsec_t time)
{
	const nsec_t last = INT32_MAX * NSEC_PER_SEC;

	if (sizeof(long) > sizeof(int32_t) || time <= last)
		return time;
	return clock_read(BASE_WALL) < last ? last : time;
}
