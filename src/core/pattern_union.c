#include "core/pattern_union.h"

enum {
	MINUTES_PER_DAY = 24 * 60,
	SECONDS_PER_DAY = MINUTES_PER_DAY * 60,
	REMEMBERED_DAYS = 61,
};

/* Some of a union's members: bit N stands for member N. */
typedef uint32_t members_t;

/* A union, with each member's seconds as a bit set. */
struct timetable {
	struct pattern_union patterns;
	uint64_t seconds[PATTERN_UNION_MAX];
};

static struct timetable timetable_of(struct pattern_union patterns)
{
	struct timetable timetable = {.patterns = patterns};

	for (size_t i = 0; i < patterns.count; i++)
		timetable.seconds[i] = pattern_whole_seconds(&patterns.members[i]);
	return timetable;
}

/* The seconds of that minute of the day at which one of `members` matches. */
static uint64_t seconds_in_minute(const struct timetable *timetable, members_t members, int minute)
{
	uint64_t seconds = 0;

	for (; members; members &= members - 1) {
		const int i = __builtin_ctz(members);
		const struct pattern *pattern = &timetable->patterns.members[i];

		if (pattern->hours >> minute / 60 & pattern->minutes >> minute % 60 & 1)
			seconds |= timetable->seconds[i];
	}
	return seconds;
}

static members_t members_on_day(struct pattern_union patterns, day_t day)
{
	members_t members = 0;

	for (size_t i = 0; i < patterns.count; i++)
		members |= (members_t)pattern_matches_day(&patterns.members[i], day) << i;
	return members;
}

/* How many of a day's first `limit` seconds one of `members` matches. */
static uint32_t count_before(const struct timetable *timetable, members_t members, int limit)
{
	uint32_t count = 0;

	for (int minute = 0; members && minute * 60 < limit; minute++) {
		const uint64_t in_range = (UINT64_C(1) << nsec_min(limit - minute * 60, 60)) - 1;

		count += (uint32_t)__builtin_popcountll(
			seconds_in_minute(timetable, members, minute) & in_range);
	}
	return count;
}

static uint32_t count_since_midnight(const struct timetable *timetable, local_t local)
{
	const day_t day = nsec_floor(local, NSEC_PER_DAY);

	return count_before(timetable, members_on_day(timetable->patterns, day),
			    (int)nsec_ceil(local - day * NSEC_PER_DAY, NSEC_PER_SEC));
}

local_t pattern_union_first(struct pattern_union patterns, local_t from, local_t to)
{
	local_t first = NSEC_NEVER;

	for (size_t i = 0; i < patterns.count; i++)
		first = nsec_min(first,
				 pattern_first(&patterns.members[i], from, nsec_min(to, first)));
	return first;
}

uint64_t pattern_union_count(struct pattern_union patterns, local_t from, local_t to)
{
	const struct timetable timetable = timetable_of(patterns);
	/* Days on which the same members match have the same count, so it is cached. */
	struct {
		members_t members;
		uint32_t count;
	} cache[REMEMBERED_DAYS] = {{0, 0}};
	uint64_t count = 0;

	for (day_t day = nsec_floor(from, NSEC_PER_DAY); day < nsec_floor(to, NSEC_PER_DAY);
	     day++) {
		const members_t members = members_on_day(patterns, day);
		const size_t slot = members % REMEMBERED_DAYS;

		if (cache[slot].members != members) {
			cache[slot].members = members;
			cache[slot].count = count_before(&timetable, members, SECONDS_PER_DAY);
		}
		count += cache[slot].count;
	}
	return count + count_since_midnight(&timetable, to) -
	       count_since_midnight(&timetable, from);
}

static members_t members_on_weekday(struct pattern_union patterns, int weekday)
{
	members_t members = 0;

	for (size_t i = 0; i < patterns.count; i++)
		members |= (members_t)(patterns.members[i].weekdays >> weekday & 1) << i;
	return members;
}

nsec_t pattern_union_shortest_gap(struct pattern_union patterns)
{
	const struct timetable timetable = timetable_of(patterns);
	int64_t previous = -SECONDS_PER_DAY;
	int64_t gap = SECONDS_PER_DAY;

	/* Walks through a week and a day, to see the gap from Sunday to Monday too. */
	for (int64_t day = 0; day <= WEEKDAY_COUNT; day++) {
		const members_t members = members_on_weekday(patterns, (int)(day % WEEKDAY_COUNT));

		for (int minute = 0; minute < MINUTES_PER_DAY && gap > 1; minute++) {
			for (uint64_t seconds = seconds_in_minute(&timetable, members, minute);
			     seconds; seconds &= seconds - 1) {
				const int64_t time = (day * MINUTES_PER_DAY + minute) * 60 +
						     __builtin_ctzll(seconds);

				gap = nsec_min(gap, time - previous);
				previous = time;
			}
		}
	}
	return gap * NSEC_PER_SEC;
}
