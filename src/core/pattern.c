#include "core/pattern.h"

/* Sets of small numbers. */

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

static int set_highest(uint64_t set)
{
	return 63 - __builtin_clzll(set);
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

	if (!seconds->list) {
		const int64_t steps =
			nsec_ceil(time - second_at(seconds, 0), seconds->step * NSEC_PER_USEC);

		return (uint32_t)nsec_min(nsec_max(steps, 0), seconds->count);
	}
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

/* The month's days that the stride keeps; bit 0 is its first. Bits beyond its end may be set. */
static uint64_t stride_matches(const struct stride *stride, const struct month *month)
{
	if (stride->period == 0)
		return UINT64_MAX;
	if (stride->in_months)
		return stride_phase(stride, civil_month_count(month->year, month->number)) <
				       stride->width
			       ? UINT64_MAX
			       : 0;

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

uint64_t pattern_days_within(const struct pattern *pattern, const struct month *month, day_t from,
			     day_t to)
{
	return set_below(set_from(month_matches(pattern, month), nsec_max(from - month->first, 0)),
			 to - month->first);
}

/* How many days or months from `count` to the next that the stride keeps; 0 if it keeps `count`. */
static int64_t stride_wait(const struct stride *stride, int64_t count)
{
	const int64_t phase = stride_phase(stride, count);

	return phase < stride->width ? 0 : stride->period - phase;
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
 * A later month, with no match between the two. It leaps over what the stride, the months and the
 * years rule out, so that a pattern that is rare or has run out is searched quickly.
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

static uint64_t count_days(const struct pattern *pattern, day_t from, day_t to)
{
	uint64_t count = 0;

	for (struct month month = civil_month_of(from); month.first < to;
	     civil_month_advance(&month))
		count += set_size(pattern_days_within(pattern, &month, from, to));
	return count;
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
	const uint64_t days =
		count_days(pattern, nsec_floor(from, NSEC_PER_DAY), nsec_floor(to, NSEC_PER_DAY));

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

/* The matches within one minute, hour or day. */
struct spread {
	nsec_t width; /* from the first to the last */
	nsec_t gap;   /* the shortest, or a day */
};

/* Widens the spread to the next larger field, whose values are `set` times `unit`. */
static void spread_repeat(struct spread *spread, uint64_t set, nsec_t unit)
{
	for (uint64_t rest = set; set_size(rest) > 1; rest &= rest - 1) {
		const int apart = set_lowest(rest & (rest - 1)) - set_lowest(rest);

		spread->gap = nsec_min(spread->gap, apart * unit - spread->width);
	}
	spread->width += (set_highest(set) - set_lowest(set)) * unit;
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
