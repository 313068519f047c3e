#include "series.h"

/* Exact even where `later - earlier` does not fit an nsec_t. */
static uint64_t distance(nsec_t earlier, nsec_t later)
{
	return (uint64_t)later - (uint64_t)earlier;
}

/* The last occurrence of a period that is no later than `time`, which is not before the start. */
static nsec_t period_floor(const struct timing *timing, nsec_t time)
{
	return time - (nsec_t)(distance(timing->start, time) % (uint64_t)timing->period);
}

/* `after`, or the instant before the start if that is later. */
static nsec_t after_or_start(const struct timing *timing, nsec_t after)
{
	return nsec_max(after, nsec_sub(timing->start, 1));
}

/* The first occurrence later than `after` and not before the start, wherever the series ends. */
static nsec_t occurrence_after(const struct timing *timing, nsec_t after)
{
	if (timing->calendar)
		return calendar_next(timing->calendar, after_or_start(timing, after));
	if (after < timing->start)
		return timing->start;
	return timing->period ? nsec_add(period_floor(timing, after), timing->period) : NSEC_NEVER;
}

uint64_t series_count(const struct timing *timing, nsec_t after, nsec_t until, nsec_t *last)
{
	if (timing->calendar)
		return calendar_count(timing->calendar, after_or_start(timing, after), until, last);

	const nsec_t first = occurrence_after(timing, after);

	if (!timing->period || first > until || first >= NSEC_LIMIT)
		return 0;
	if (last)
		*last = period_floor(timing, until);
	return distance(first, until) / (uint64_t)timing->period + 1;
}

/* Scrambles all bits of `value` into each other, with the finalizer of SplitMix64. */
static uint64_t scramble(uint64_t value)
{
	value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
	value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
	return value ^ (value >> 31);
}

/*
 * How far random= puts an occurrence off. That depends only on the seed and the occurrence, so it
 * is the same after a restart. It never reaches the next occurrence, so they stay in order.
 */
static nsec_t delay_of(const struct timing *timing, nsec_t occurrence)
{
	if (timing->options.random == 0)
		return 0;

	const nsec_t following = nsec_min(occurrence_after(timing, occurrence), NSEC_LIMIT);
	const nsec_t range = nsec_min(timing->options.random, nsec_sub(following, occurrence));

	return (nsec_t)(scramble(scramble(timing->seed) ^ (uint64_t)occurrence) % (uint64_t)range);
}

static bool is_used_up(const struct timing *timing)
{
	return timing->options.count && timing->consumed >= timing->options.count;
}

static void set_next(struct timing *timing, nsec_t occurrence)
{
	const bool ended =
		occurrence >= NSEC_LIMIT || occurrence > timing->until || is_used_up(timing);

	timing->delay = ended ? 0 : delay_of(timing, occurrence);
	timing->due = ended ? NSEC_NEVER : occurrence + timing->delay;
}

void series_seek(struct timing *timing, nsec_t after)
{
	if (timing->calendar) {
		const struct local_clock clock = {calendar_zone(timing->calendar), 0};

		timing->anchor = after_or_start(timing, after);
		timing->local = local_clock_reading(&clock, timing->anchor);
	}
	set_next(timing, occurrence_after(timing, after));
}

/* Adds up to `count` to the consumed occurrences, as far as count= allows. Returns how many. */
static uint64_t add_consumed(struct timing *timing, uint64_t count)
{
	if (timing->options.count == 0)
		return count;

	const uint32_t left = timing->options.count - timing->consumed;
	const uint32_t added = count < left ? (uint32_t)count : left;

	timing->consumed += added;
	return added;
}

void series_begin(struct timing *timing, nsec_t after)
{
	if (timing->options.count)
		add_consumed(timing, series_count(timing, NO_OCCURRENCE, after, NULL));
	series_seek(timing, after);
}

/* The `n`th occurrence after `after`, which is known to be no later than `until`. */
static nsec_t nth_after(const struct timing *timing, nsec_t after, nsec_t until, uint64_t n)
{
	if (n == 0)
		return after;
	if (timing->calendar)
		return calendar_nth(timing->calendar, after_or_start(timing, after), until, n);
	return (nsec_t)((uint64_t)occurrence_after(timing, after) +
			(n - 1) * (uint64_t)timing->period);
}

struct fire series_consume(struct timing *timing, nsec_t now)
{
	const nsec_t first = series_next(timing);
	nsec_t last = first;
	const uint64_t count = 1 + series_count(timing, first, nsec_min(now, timing->until), &last);
	/* random= can have put off only the latest, since no delay reaches the next occurrence. */
	const bool is_put_off = count > 1 && last + delay_of(timing, last) > now;
	const uint64_t allowed = add_consumed(timing, count - is_put_off);

	if (allowed < count)
		last = nth_after(timing, first, last, allowed - 1);

	const struct fire fire = {last == first ? timing->due : last + delay_of(timing, last),
				  allowed};

	timing->last = last;
	if (series_repeats(timing))
		series_seek(timing, last);
	else
		set_next(timing, NSEC_NEVER);
	return fire;
}

void series_skip(struct timing *timing)
{
	add_consumed(timing, 1);
	series_seek(timing, series_next(timing));
}

static void end_if_past_until(struct timing *timing)
{
	if (series_next(timing) > timing->until)
		set_next(timing, NSEC_NEVER);
}

void series_shift(struct timing *timing, nsec_t span)
{
	timing->start = nsec_add(timing->start, span);
	if (timing->last != NO_OCCURRENCE)
		timing->last = nsec_add(timing->last, span);
	if (timing->due == NSEC_NEVER)
		return;
	timing->due = nsec_add(timing->due, span);
	/* NSEC_LIMIT ends a series. A one-shot stays, and is due just before it. */
	if (timing->due >= NSEC_LIMIT)
		timing->due = series_repeats(timing) ? NSEC_NEVER : NSEC_LIMIT - 1;
	end_if_past_until(timing);
}

/*
 * A calendar goes on with its next occurrence in the new zone. What is consumed beyond `now`, by
 * `skip`, by a start date or by a clock that went back, stays consumed by its local reading.
 */
static void rezone_calendar(struct timing *timing, nsec_t now)
{
	const nsec_t offset = zone_offset(calendar_zone(timing->calendar), timing->anchor);
	const nsec_t moved = nsec_sub(timing->local, offset);

	if (timing->due <= now)
		return; /* it came due before the change was seen */
	if (timing->anchor > now && timing->anchor < timing->start)
		timing->start = nsec_add(moved, 1);
	series_seek(timing, timing->anchor > now ? nsec_max(now, moved) : now);
}

bool timing_rezone(struct timing *timing, const struct zone *zone, nsec_t now)
{
	const struct timing before = *timing;

	if (timing->due == NSEC_NEVER)
		return false;
	if (timing->until_local != NSEC_NEVER)
		timing->until = zone_resolve(zone, timing->until_local);
	if (timing->anchored && !timing->calendar) {
		const nsec_t anchor = zone_resolve(zone, timing->local);

		series_shift(timing, nsec_sub(anchor, timing->anchor));
		timing->anchor = anchor;
	} else if (timing->calendar &&
		   calendar_next(timing->calendar, timing->anchor) != series_next(timing)) {
		/* A paused calendar may be far behind, and would then be left in the old zone. */
		rezone_calendar(timing, nsec_min(now, timing->paused_at));
	}
	end_if_past_until(timing);
	return timing->due != before.due || timing->until != before.until;
}
