#include "core/pattern.h"

#include <string.h>

/* Sets of small numbers, in which bit N stands for N. */

static bool set_has(uint64_t set, int64_t member)
{
	return set >> member & 1;
}

static uint64_t set_size(uint64_t set)
{
	return (uint64_t)__builtin_popcountll(set);
}

static uint64_t set_below(uint64_t set, int64_t bound)
{
	return bound < 64 ? set & ((UINT64_C(1) << bound) - 1) : set;
}

static uint64_t set_from(uint64_t set, int64_t bound)
{
	return set ^ set_below(set, bound);
}

static int set_lowest(uint64_t set)
{
	return __builtin_ctzll(set);
}

/* Within a minute. */

static nsec_t second_at(const struct second_set *seconds, uint32_t index)
{
	return (seconds->list ? seconds->list[index] : seconds->first + index * seconds->step) *
	       NSEC_PER_USEC;
}

static uint32_t seconds_before(const struct second_set *seconds, nsec_t time)
{
	uint32_t low = 0;
	uint32_t high = seconds->count;

	while (low < high) {
		const uint32_t middle = low + (high - low) / 2;

		if (second_at(seconds, middle) < time)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* How many moments in the range have another one `distance` later, or earlier if negative. */
static uint32_t seconds_paired(const struct second_set *seconds, nsec_t from, nsec_t to,
			       nsec_t distance)
{
	from = nsec_max(from, second_at(seconds, 0) - distance);
	to = nsec_min(to, second_at(seconds, seconds->count - 1) - distance + 1);
	if (from >= to)
		return 0;

	const uint32_t begin = seconds_before(seconds, from);
	const uint32_t end = seconds_before(seconds, to);
	uint32_t pairs = 0;

	if (distance == 0)
		return end - begin;
	if (!seconds->list)
		return distance % (seconds->step * NSEC_PER_USEC) == 0 ? end - begin : 0;
	for (uint32_t i = begin, j = 0; i < end; i++) {
		const nsec_t partner = second_at(seconds, i) + distance;

		while (second_at(seconds, j) < partner)
			j++;
		pairs += second_at(seconds, j) == partner;
	}
	return pairs;
}

uint64_t pattern_whole_seconds(const struct pattern *pattern)
{
	uint64_t set = 0;

	for (uint32_t i = 0; i < pattern->seconds.count; i++) {
		const nsec_t second = second_at(&pattern->seconds, i);

		if (second % NSEC_PER_SEC != 0)
			return 0;
		set |= UINT64_C(1) << second / NSEC_PER_SEC;
	}
	return set;
}

/* Within a day. */

static nsec_t remainder_of(local_t local, nsec_t unit)
{
	return local - nsec_floor(local, unit) * unit;
}

static bool minute_matches(const struct pattern *pattern, nsec_t time)
{
	return set_has(pattern->hours, time / NSEC_PER_HOUR) &&
	       set_has(pattern->minutes, time / NSEC_PER_MIN % 60);
}

static uint64_t times_before(const struct pattern *pattern, nsec_t time)
{
	const int64_t hour = time / NSEC_PER_HOUR;
	uint64_t minutes = set_size(set_below(pattern->hours, hour)) * set_size(pattern->minutes);

	if (set_has(pattern->hours, hour))
		minutes += set_size(set_below(pattern->minutes, time / NSEC_PER_MIN % 60));
	return minutes * pattern->seconds.count +
	       (minute_matches(pattern, time)
			? seconds_before(&pattern->seconds, time % NSEC_PER_MIN)
			: 0);
}

/* The first matching time of day from `time` on, or NSEC_NEVER. */
static nsec_t first_time(const struct pattern *pattern, nsec_t time)
{
	const struct second_set *seconds = &pattern->seconds;
	const int64_t hour = time / NSEC_PER_HOUR;
	const uint64_t later_minutes = set_from(pattern->minutes, time / NSEC_PER_MIN % 60 + 1);
	const uint64_t later_hours = set_from(pattern->hours, hour + 1);

	if (minute_matches(pattern, time)) {
		const uint32_t index = seconds_before(seconds, time % NSEC_PER_MIN);

		if (index < seconds->count)
			return time - time % NSEC_PER_MIN + second_at(seconds, index);
	}
	if (set_has(pattern->hours, hour) && later_minutes)
		return hour * NSEC_PER_HOUR + set_lowest(later_minutes) * NSEC_PER_MIN +
		       second_at(seconds, 0);
	if (!later_hours)
		return NSEC_NEVER;
	return set_lowest(later_hours) * NSEC_PER_HOUR +
	       set_lowest(pattern->minutes) * NSEC_PER_MIN + second_at(seconds, 0);
}

/* Dates, a month at a time. */

static uint32_t reverse_bits(uint32_t bits)
{
	bits = (bits & 0x55555555) << 1 | (bits >> 1 & 0x55555555);
	bits = (bits & 0x33333333) << 2 | (bits >> 2 & 0x33333333);
	bits = (bits & 0x0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f);
	return __builtin_bswap32(bits);
}

/* How far `count`, of days or months, lies into the stride's period. */
static int64_t stride_phase(const struct stride *stride, int64_t count)
{
	return remainder_of(count - stride->origin, stride->period);
}

/* How many days or months from `count` to the next that the stride keeps; 0 if it keeps `count`. */
static int64_t stride_wait(const struct stride *stride, int64_t count)
{
	const int64_t phase = stride_phase(stride, count);

	return phase < stride->width ? 0 : stride->period - phase;
}

/* The month's days that the stride keeps; bit 0 is its first. Bits beyond its end may be set. */
static uint64_t stride_matches(const struct stride *stride, const struct month *month)
{
	if (stride->period == 0)
		return UINT64_MAX;
	if (stride->in_months)
		return stride_wait(stride, civil_month_count(month->year, month->number))
			       ? 0
			       : UINT64_MAX;

	const uint64_t run = (UINT64_C(1) << stride->width) - 1;
	const int64_t phase = stride_phase(stride, month->first);
	const int64_t next_start = stride->period - phase;
	uint64_t later = next_start < month->length ? run << next_start : 0;

	for (int filled = stride->period; filled < month->length; filled *= 2)
		later |= later << filled;
	return (phase < stride->width ? run >> phase : 0) | later;
}

static bool year_matches(const struct pattern *pattern, int year)
{
	const int bit = year - PATTERN_FIRST_YEAR;

	return set_has(pattern->years[bit / 64], bit % 64);
}

/* The month's matching days; bit 0 is its first. */
static uint64_t month_matches(const struct pattern *pattern, const struct month *month)
{
	const uint64_t six_weeks = UINT64_C(0x810204081); /* every seventh bit */

	if (!set_has(pattern->months, month->number) || !year_matches(pattern, month->year))
		return 0;

	uint64_t by_date = pattern->days_from_end
				   ? reverse_bits(pattern->days) >> (31 - month->length)
				   : pattern->days >> 1;
	const uint64_t by_weekday = pattern->weekdays * six_weeks >> month->weekday;

	if (pattern->clamps_days && by_date >> month->length)
		by_date |= UINT64_C(1) << (month->length - 1);
	return set_below(by_date & by_weekday & stride_matches(&pattern->stride, month),
			 month->length);
}

/* The month's matching days within a range that overlaps the month. Bit 0 is its first day. */
static uint64_t pattern_days_within(const struct pattern *pattern, const struct month *month,
				    day_t from, day_t to)
{
	return set_below(set_from(month_matches(pattern, month), nsec_max(from - month->first, 0)),
			 to - month->first);
}

/* The first day from `day` on that has one of the pattern's weekdays and that its stride keeps. */
static day_t next_stride_day(const struct pattern *pattern, day_t day)
{
	const struct stride *stride = &pattern->stride;

	day += stride_wait(stride, day);

	const uint32_t weekday = civil_weekday(day);

	/* A wider stride keeps whole weeks. After seven periods the weekdays repeat. */
	for (uint32_t periods = 0; stride->width == 1 && periods < WEEKDAY_COUNT; periods++) {
		const uint32_t days = periods * (uint32_t)stride->period;

		if (set_has(pattern->weekdays, (weekday + days) % WEEKDAY_COUNT))
			return day + days;
	}
	return day;
}

/*
 * The next month after `month` that could have a match. This leaps over what the stride, the months
 * and the years rule out, so that a pattern that is rare or has run out is searched quickly.
 */
static struct month month_leap(const struct pattern *pattern, const struct month *month)
{
	const struct stride *stride = &pattern->stride;
	int count = civil_month_count(month->year, month->number) + 1;

	if (stride->in_months) {
		count += (int)stride_wait(stride, count);
	} else if (stride->period > 0) {
		const struct date date =
			civil_date_from_day(next_stride_day(pattern, month->first + month->length));

		count = civil_month_count(date.year, date.month);
	}

	const uint64_t months_left = set_from(pattern->months, count % 12 + 1);
	int year = count / 12 + !months_left;

	while (year <= PATTERN_LAST_YEAR && !year_matches(pattern, year))
		year++;
	return civil_month(year, set_lowest(year == count / 12 ? months_left : pattern->months));
}

/* The first matching day in the range, or `to`. */
static day_t first_day(const struct pattern *pattern, day_t from, day_t to)
{
	for (struct month month = civil_month_of(from); month.first < to;
	     month = month_leap(pattern, &month)) {
		const uint64_t days = pattern_days_within(pattern, &month, from, to);

		if (days)
			return month.first + set_lowest(days);
		if (month.first + month.length >= to)
			break;
	}
	return to;
}

static bool day_matches(const struct pattern *pattern, day_t day)
{
	const struct month month = civil_month_of(day);

	return set_has(month_matches(pattern, &month), day - month.first);
}

static bool has_days_in_a_row(const struct pattern *pattern)
{
	uint64_t previous_last_day = 0;

	for (struct month month = civil_month_of(0); month.year < PATTERN_LAST_YEAR;
	     civil_month_advance(&month)) {
		const uint64_t days = month_matches(pattern, &month);

		if (days & (days << 1 | previous_last_day))
			return true;
		previous_last_day = days >> (month.length - 1);
	}
	return false;
}

/* Dates and times together. */

local_t pattern_first(const struct pattern *pattern, local_t from, local_t to)
{
	const day_t today = nsec_floor(from, NSEC_PER_DAY);
	const day_t end = nsec_ceil(to, NSEC_PER_DAY);
	const nsec_t time = first_time(pattern, remainder_of(from, NSEC_PER_DAY));
	const day_t day = first_day(pattern, today + (time == NSEC_NEVER), end);

	if (from >= to || day == end)
		return NSEC_NEVER;

	const local_t match = day * NSEC_PER_DAY + (day == today ? time : first_time(pattern, 0));

	return match < to ? match : NSEC_NEVER;
}

static uint64_t count_since_midnight(const struct pattern *pattern, local_t local)
{
	return day_matches(pattern, nsec_floor(local, NSEC_PER_DAY))
		       ? times_before(pattern, remainder_of(local, NSEC_PER_DAY))
		       : 0;
}

uint64_t pattern_count(const struct pattern *pattern, local_t from, local_t to)
{
	const day_t first = nsec_floor(from, NSEC_PER_DAY);
	const day_t end = nsec_floor(to, NSEC_PER_DAY);
	uint64_t days = 0;

	for (struct month month = civil_month_of(first); month.first < end;
	     civil_month_advance(&month))
		days += set_size(pattern_days_within(pattern, &month, first, end));
	return days * times_before(pattern, NSEC_PER_DAY) + count_since_midnight(pattern, to) -
	       count_since_midnight(pattern, from);
}

/* As pattern_count_pairs(), for the pairs whose minutes begin `minutes_apart` from each other. */
static uint64_t count_pairs_in_minutes(const struct pattern *pattern, local_t from, local_t to,
				       nsec_t distance, nsec_t minutes_apart)
{
	const struct second_set *seconds = &pattern->seconds;
	const nsec_t seconds_apart = distance - minutes_apart;
	const uint32_t in_whole_minute = seconds_paired(seconds, 0, NSEC_PER_MIN, seconds_apart);
	uint64_t pairs = 0;

	for (local_t minute = from - remainder_of(from, NSEC_PER_MIN);
	     in_whole_minute > 0 && minute < to; minute += NSEC_PER_MIN) {
		const local_t partner = minute + minutes_apart;

		if (!minute_matches(pattern, remainder_of(minute, NSEC_PER_DAY)) ||
		    !minute_matches(pattern, remainder_of(partner, NSEC_PER_DAY)) ||
		    !day_matches(pattern, nsec_floor(minute, NSEC_PER_DAY)) ||
		    !day_matches(pattern, nsec_floor(partner, NSEC_PER_DAY)))
			continue;
		pairs += minute >= from && minute + NSEC_PER_MIN <= to
				 ? in_whole_minute
				 : seconds_paired(seconds, from - minute, to - minute,
						  seconds_apart);
	}
	return pairs;
}

uint64_t pattern_count_pairs(const struct pattern *pattern, local_t from, local_t to,
			     nsec_t distance)
{
	const nsec_t whole_minutes = distance - distance % NSEC_PER_MIN;

	return count_pairs_in_minutes(pattern, from, to, distance, whole_minutes) +
	       count_pairs_in_minutes(pattern, from, to, distance, whole_minutes + NSEC_PER_MIN);
}

/* How the matches lie within one minute, hour or day. */
struct spread {
	nsec_t width; /* from the first to the last */
	nsec_t gap;   /* the shortest, or a day */
};

/* Widens the spread to the next larger field, whose values are `set` times `unit`. */
static void spread_repeat(struct spread *spread, uint64_t set, nsec_t unit)
{
	const nsec_t width = spread->width;

	for (; set_size(set) > 1; set &= set - 1) {
		const nsec_t apart = (set_lowest(set & (set - 1)) - set_lowest(set)) * unit;

		spread->gap = nsec_min(spread->gap, apart - width);
		spread->width += apart;
	}
}

nsec_t pattern_shortest_gap(const struct pattern *pattern)
{
	const struct second_set *seconds = &pattern->seconds;
	struct spread spread = {second_at(seconds, seconds->count - 1) - second_at(seconds, 0),
				NSEC_PER_DAY};

	for (uint32_t i = 1; i < seconds->count && (seconds->list || i == 1); i++)
		spread.gap =
			nsec_min(spread.gap, second_at(seconds, i) - second_at(seconds, i - 1));
	spread_repeat(&spread, pattern->minutes, NSEC_PER_MIN);
	spread_repeat(&spread, pattern->hours, NSEC_PER_HOUR);

	const nsec_t overnight = NSEC_PER_DAY - spread.width;

	return overnight < spread.gap && has_days_in_a_row(pattern) ? overnight : spread.gap;
}

/* Unions of patterns. */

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

/*
 * Splits each overlap by one more field of the time of day. `by_value` has the members that name
 * each value of that field. False if that gives too many overlaps.
 */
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
		by_value[set_lowest(values)] |= (members_t)1 << member;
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
	return 60 - remainder_of(second, 60);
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
		count += set_size(set_below(matches, length));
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
				const int64_t time =
					(day * MINUTES_PER_DAY + minute) * 60 + set_lowest(seconds);

				gap = nsec_min(gap, time - previous);
				previous = time;
			}
		}
	}
	return gap * NSEC_PER_SEC;
}
