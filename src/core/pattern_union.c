#include "core/pattern_union.h"

#include <string.h>

enum {
	MINUTES_PER_DAY = 24 * 60,
	SECONDS_PER_DAY = MINUTES_PER_DAY * 60,
	DAY_SET_MONTHS = 16,
	DAY_SET_WORDS = DAY_SET_MONTHS / 2,
};

#define ALL_MEMBERS UINT32_MAX
#define NO_DAY INT64_MIN

/* The range is searched in growing pieces, so that a rare member cannot slow down the others. */
local_t pattern_union_first(struct pattern_union patterns, local_t from, local_t to)
{
	local_t first = NSEC_NEVER;

	for (nsec_t reach = 32 * NSEC_PER_DAY; first == NSEC_NEVER && from < to;
	     reach = nsec_add(reach, reach)) {
		const local_t end = nsec_min(nsec_add(from, reach), to);

		for (size_t i = 0; i < patterns.count; i++)
			first = nsec_min(first, pattern_first(&patterns.members[i], from,
							      nsec_min(end, first)));
		from = end;
	}
	return first;
}

/* Making a timetable. */

/* Adds `size` times of day to the overlap of `members`. False if there is no room for a new one. */
static bool overlaps_add(struct overlaps *overlaps, members_t members, uint32_t size)
{
	struct overlap *const end = overlaps->items + overlaps->count;
	struct overlap *place = overlaps->items;

	for (size_t left = overlaps->count; left > 0; left /= 2)
		if (place[left / 2].members < members)
			place += left - left / 2;
	if (place < end && place->members == members) {
		place->size += size;
		return true;
	}
	if (overlaps->count == TIMETABLE_OVERLAPS_MAX)
		return false;
	memmove(place + 1, place, (size_t)(end - place) * sizeof(*place));
	*place = (struct overlap){members, size};
	overlaps->count++;
	return true;
}

/* Divides each overlap by one more field of the time of day. False if that gives too many. */
static bool overlaps_divide(struct overlaps *overlaps, const members_t *by_value, size_t values)
{
	const struct overlaps whole = *overlaps;

	overlaps->count = 0;
	for (size_t i = 0; i < whole.count; i++) {
		for (size_t value = 0; value < values; value++) {
			const members_t members = whole.items[i].members & by_value[value];

			if (members && !overlaps_add(overlaps, members, whole.items[i].size))
				return false;
		}
	}
	return true;
}

static void add_member(members_t *by_value, uint64_t values, size_t member)
{
	for (; values; values &= values - 1)
		by_value[__builtin_ctzll(values)] |= (members_t)1 << member;
}

/* As timetable_init(), but without the overlaps. */
static void fill_tables(struct timetable *timetable, struct pattern_union patterns)
{
	*timetable = (struct timetable){
		.patterns = patterns,
		.known_days = {{.day = NO_DAY}, {.day = NO_DAY}},
	};
	for (size_t i = 0; i < patterns.count; i++) {
		const uint64_t seconds = pattern_whole_seconds(&patterns.members[i]);
		uint64_t *by_byte = timetable->seconds[i / 8];
		const size_t bit = (size_t)1 << i % 8;

		add_member(timetable->by_hour, patterns.members[i].hours, i);
		add_member(timetable->by_minute, patterns.members[i].minutes, i);
		add_member(timetable->by_second, seconds, i);
		for (size_t lower_bits = 0; lower_bits < bit; lower_bits++)
			by_byte[bit | lower_bits] = seconds | by_byte[lower_bits];
	}
}

void timetable_init(struct timetable *timetable, struct pattern_union patterns)
{
	fill_tables(timetable, patterns);
	timetable->overlaps = (struct overlaps){1, {{ALL_MEMBERS, 1}}};
	timetable->has_overlaps = overlaps_divide(&timetable->overlaps, timetable->by_hour, 24) &&
				  overlaps_divide(&timetable->overlaps, timetable->by_minute, 60) &&
				  overlaps_divide(&timetable->overlaps, timetable->by_second, 60);
}

/* Counting a minute at a time. */

/* The seconds of that minute of the day at which one of `members` matches. */
static uint64_t seconds_in_minute(const struct timetable *timetable, members_t members, int minute)
{
	members &= timetable->by_hour[minute / 60] & timetable->by_minute[minute % 60];
	return timetable->seconds[0][members & 0xff] | timetable->seconds[1][members >> 8 & 0xff] |
	       timetable->seconds[2][members >> 16 & 0xff] | timetable->seconds[3][members >> 24];
}

static members_t members_on_day(struct timetable *timetable, day_t day)
{
	const struct pattern_union patterns = timetable->patterns;
	struct known_day *known = &timetable->known_days[day & 1];

	if (known->day != day) {
		const struct month month = civil_month_of(day);

		*known = (struct known_day){day, 0};
		for (size_t i = 0; i < patterns.count; i++)
			if (pattern_days_within(&patterns.members[i], &month, day, day + 1))
				known->members |= (members_t)1 << i;
	}
	return known->members;
}

/* Bit N tells whether one of `members` matches at `second` + N, up to the end of that minute. */
static uint64_t rest_of_minute(struct timetable *timetable, members_t members, int64_t second)
{
	const day_t day = nsec_floor(second, SECONDS_PER_DAY);
	const int time = (int)(second - day * SECONDS_PER_DAY);

	return seconds_in_minute(timetable, members & members_on_day(timetable, day), time / 60) >>
	       time % 60;
}

static int64_t left_in_minute(int64_t second)
{
	return (nsec_floor(second, 60) + 1) * 60 - second;
}

uint64_t timetable_count_shifted(struct timetable *timetable, local_t from, local_t to,
				 members_t present, members_t moved, nsec_t shift)
{
	const int64_t end = nsec_ceil(to, NSEC_PER_SEC);
	uint64_t count = 0;

	for (int64_t second = nsec_ceil(from, NSEC_PER_SEC); second < end;) {
		const int64_t earlier = second - shift / NSEC_PER_SEC;
		uint64_t matches = rest_of_minute(timetable, present, second);
		int64_t length = nsec_min(end - second, left_in_minute(second));

		if (moved) {
			matches |= rest_of_minute(timetable, moved, earlier);
			length = nsec_min(length, left_in_minute(earlier));
		}
		count += (uint64_t)__builtin_popcountll(matches & ((UINT64_C(1) << length) - 1));
		second += length;
	}
	return count;
}

static uint64_t count_by_minutes(struct timetable *timetable, local_t from, local_t to)
{
	return timetable_count_shifted(timetable, from, to, ALL_MEMBERS, 0, 0);
}

/* Counting whole days. */

/* Some days of DAY_SET_MONTHS months in a row, with 32 bits for each month. */
struct day_set {
	uint64_t words[DAY_SET_WORDS];
};

/* On how many days one of `members` matches. `days` has a set for each member of the union. */
static uint32_t count_days_of(members_t members, const struct day_set *days)
{
	struct day_set any = {{0}};
	uint32_t count = 0;

	for (; members; members &= members - 1)
#pragma GCC unroll 8 /* so that `any` stays in registers */
		for (size_t word = 0; word < DAY_SET_WORDS; word++)
			any.words[word] |= days[__builtin_ctz(members)].words[word];
	for (size_t word = 0; word < DAY_SET_WORDS; word++)
		count += (uint32_t)__builtin_popcountll(any.words[word]);
	return count;
}

/* Each time of an overlap occurs once on every day that any of the overlap's members matches. */
static uint64_t count_by_overlaps(const struct timetable *timetable, day_t from, day_t to)
{
	const struct pattern_union patterns = timetable->patterns;
	const struct overlaps *overlaps = &timetable->overlaps;
	uint64_t count = 0;

	for (struct month month = civil_month_of(from); month.first < to;) {
		struct day_set days[PATTERN_UNION_MAX] = {{{0}}};

		for (int n = 0; n < DAY_SET_MONTHS && month.first < to; n++) {
			for (size_t i = 0; i < patterns.count; i++)
				days[i].words[n / 2] |=
					pattern_days_within(&patterns.members[i], &month, from, to)
					<< n % 2 * 32;
			civil_month_advance(&month);
		}
		for (size_t i = 0; i < overlaps->count; i++)
			count += (uint64_t)overlaps->items[i].size *
				 count_days_of(overlaps->items[i].members, days);
	}
	return count;
}

uint64_t timetable_count(struct timetable *timetable, local_t from, local_t to)
{
	const day_t first = nsec_ceil(from, NSEC_PER_DAY);
	const day_t end = nsec_floor(to, NSEC_PER_DAY);

	if (first >= end || !timetable->has_overlaps)
		return count_by_minutes(timetable, from, to);
	return count_by_minutes(timetable, from, first * NSEC_PER_DAY) +
	       count_by_overlaps(timetable, first, end) +
	       count_by_minutes(timetable, end * NSEC_PER_DAY, to);
}

/* The shortest gap. */

static members_t members_on_weekday(struct pattern_union patterns, int weekday)
{
	members_t members = 0;

	for (size_t i = 0; i < patterns.count; i++)
		members |= (members_t)(patterns.members[i].weekdays >> weekday & 1) << i;
	return members;
}

nsec_t pattern_union_shortest_gap(struct pattern_union patterns)
{
	struct timetable timetable;
	int64_t previous = -SECONDS_PER_DAY;
	int64_t gap = SECONDS_PER_DAY;

	fill_tables(&timetable, patterns);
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
