#include "core/calendar.h"

#include <stdlib.h>
#include <string.h>

/* A search looks this far first, so that a pattern that has run out cannot slow down the others. */
#define SEARCH_HORIZON (32 * NSEC_PER_DAY)

struct calendar {
	const struct zone *zone;
	struct zone fixed; /* `zone` points here if the clock is at a fixed offset */
	struct zone_change fixed_change;
	const char *text;
	struct pattern_union patterns;
	struct pattern members[]; /* followed by their lists of seconds, and then the text */
};

/*
 * A stretch of time, up to `end`, with one offset from UTC. A jump of the clocks is followed by a
 * stretch of its own, as long as the jump, in which local times are repeated or stand for skipped
 * ones.
 */
struct stretch {
	nsec_t end;
	nsec_t offset;
	nsec_t shift; /* how far the clocks have just jumped; 0 once that much time has passed */
};

static size_t list_size(const struct pattern *pattern)
{
	return pattern->seconds.list ? pattern->seconds.count * sizeof(uint32_t) : 0;
}

struct calendar *calendar_new(struct pattern_union patterns, const struct local_clock *clock,
			      const char *text)
{
	const size_t text_size = strlen(text) + 1;
	size_t size = sizeof(struct calendar) + text_size;

	for (size_t i = 0; i < patterns.count; i++)
		size += sizeof(struct pattern) + list_size(&patterns.members[i]);

	struct calendar *calendar = malloc(size);

	if (!calendar)
		return NULL;
	*calendar = (struct calendar){
		.zone = clock->zone ? clock->zone : &calendar->fixed,
		.fixed = {.changes = &calendar->fixed_change, .count = 1},
		.fixed_change = {INT64_MIN,
				 {.offset_seconds = (int32_t)(clock->offset / NSEC_PER_SEC)}},
		.patterns = {calendar->members, patterns.count},
	};

	char *storage = (char *)&calendar->members[patterns.count];

	for (size_t i = 0; i < patterns.count; i++) {
		struct pattern *pattern = &calendar->members[i];

		*pattern = patterns.members[i];
		if (pattern->seconds.list)
			pattern->seconds.list =
				memcpy(storage, pattern->seconds.list, list_size(pattern));
		storage += list_size(pattern);
	}
	calendar->text = memcpy(storage, text, text_size);
	return calendar;
}

void calendar_free(struct calendar *calendar)
{
	free(calendar);
}

const char *calendar_text(const struct calendar *calendar)
{
	return calendar->text;
}

uint32_t calendar_schedules(const struct calendar *calendar)
{
	return calendar ? (uint32_t)calendar->patterns.count : 0;
}

const struct zone *calendar_zone(const struct calendar *calendar)
{
	return calendar->zone;
}

static struct stretch stretch_at(const struct zone *zone, nsec_t from, nsec_t to)
{
	const struct zone_era era = zone_era_at(zone, from);
	const nsec_t shift_end = nsec_add(era.start, llabs(era.shift));
	const nsec_t end = nsec_min(era.end, to);

	if (from < shift_end)
		return (struct stretch){nsec_min(end, shift_end), era.offset, era.shift};
	return (struct stretch){end, era.offset, 0};
}

/*
 * Applies the daylight-saving rules. An instant is an occurrence if the pattern matches it at one
 * of this many offsets: the stretch's own, and then the one from before the jump. A pattern that
 * names every hour matches whatever the local clock shows. For any other, local times that are
 * repeated count only the first time (0), and those that are skipped are matched too (2).
 */
static int offset_count(const struct pattern *pattern, const struct stretch *stretch)
{
	if (stretch->shift == 0 || pattern->hours == PATTERN_ALL_HOURS)
		return 1;
	return stretch->shift > 0 ? 2 : 0;
}

static nsec_t stretch_first(const struct calendar *calendar, const struct stretch *stretch,
			    nsec_t from)
{
	nsec_t first = NSEC_NEVER;

	for (size_t i = 0; i < calendar->patterns.count; i++) {
		const struct pattern *pattern = &calendar->members[i];

		for (int j = 0; j < offset_count(pattern, stretch); j++) {
			const nsec_t offset = stretch->offset - j * stretch->shift;
			const local_t match = pattern_first(pattern, from + offset,
							    nsec_min(stretch->end, first) + offset);

			first = nsec_min(first, nsec_sub(match, offset));
		}
	}
	return first;
}

/* The first occurrence from `from` on and before `to`, or NSEC_NEVER. */
static nsec_t first_between(const struct calendar *calendar, nsec_t from, nsec_t to)
{
	while (from < to) {
		const struct stretch stretch =
			stretch_at(calendar->zone, from, nsec_min(from + SEARCH_HORIZON, to));
		const nsec_t first = stretch_first(calendar, &stretch, from);

		if (first != NSEC_NEVER || stretch.end == to)
			return first;

		/* Leap over the zone's changes up to where the next match could first show. */
		const local_t match = pattern_union_first(
			calendar->patterns, stretch.end - ZONE_OFFSET_MAX, to + ZONE_OFFSET_MAX);

		from = nsec_max(stretch.end, nsec_sub(match, ZONE_OFFSET_MAX));
	}
	return NSEC_NEVER;
}

/* The last occurrence of a range that has one, by bisection. */
static nsec_t last_between(const struct calendar *calendar, nsec_t from, nsec_t to)
{
	while (to - from > 1) {
		const nsec_t middle = from + (to - from) / 2;
		const nsec_t later = first_between(calendar, middle, to);

		if (later == NSEC_NEVER)
			to = middle;
		else
			from = later;
	}
	return from;
}

static nsec_t instant_after(nsec_t instant)
{
	return nsec_max(nsec_min(instant, NSEC_LIMIT - 1) + 1, 0);
}

nsec_t calendar_next(const struct calendar *calendar, nsec_t after)
{
	return first_between(calendar, instant_after(after), NSEC_LIMIT);
}

/* Holds a joined calendar's timetable, so that the many counts of one call make it only once. */
struct counter {
	const struct calendar *calendar;
	struct timetable timetable; /* only for several patterns */
};

static void counter_init(struct counter *counter, const struct calendar *calendar)
{
	counter->calendar = calendar;
	if (calendar->patterns.count > 1)
		timetable_init(&counter->timetable, calendar->patterns);
}

/* How many local times match, whatever the zone does. Negative if `to` is before `from`. */
static int64_t count_local(struct counter *counter, local_t from, local_t to)
{
	const local_t low = nsec_min(from, to);
	const local_t high = nsec_max(from, to);
	const uint64_t count = counter->calendar->patterns.count > 1
				       ? timetable_count(&counter->timetable, low, high)
				       : pattern_count(counter->calendar->members, low, high);

	return from <= to ? (int64_t)count : -(int64_t)count;
}

/* Counts a stretch that follows a jump of the clocks, and so is short. */
static uint64_t stretch_count(struct counter *counter, const struct stretch *stretch, nsec_t from)
{
	const struct pattern *patterns = counter->calendar->members;
	const local_t begin = from + stretch->offset;
	const local_t end = stretch->end + stretch->offset;
	const nsec_t shift = stretch->shift;
	members_t present = 0;
	members_t moved = 0;

	for (size_t i = 0; i < counter->calendar->patterns.count; i++) {
		present |= (members_t)(offset_count(&patterns[i], stretch) > 0) << i;
		moved |= (members_t)(offset_count(&patterns[i], stretch) > 1) << i;
	}
	if (counter->calendar->patterns.count > 1)
		return timetable_count_shifted(&counter->timetable, begin, end, present, moved,
					       shift);

	uint64_t count = present ? pattern_count(patterns, begin, end) : 0;

	if (moved)
		count += pattern_count(patterns, begin - shift, end - shift);
	/* A skipped time that lands on another occurrence makes one fire with it. */
	if (moved && count > 1)
		count -= pattern_count_pairs(patterns, begin - shift, end - shift, shift);
	return count;
}

/*
 * How many occurrences lie from `from` on and before `to`. The stretches with no shift follow each
 * other in local time, with a gap of a few hours at most. They are counted as one range less those
 * gaps, which is far cheaper than counting each.
 */
static uint64_t count_between(struct counter *counter, nsec_t from, nsec_t to)
{
	const local_t start = from + zone_offset(counter->calendar->zone, from);
	local_t end = start;
	int64_t count = 0;

	while (from < to) {
		const struct stretch stretch = stretch_at(counter->calendar->zone, from, to);

		if (stretch.shift != 0) {
			count += (int64_t)stretch_count(counter, &stretch, from);
		} else {
			count -= count_local(counter, end, from + stretch.offset);
			end = stretch.end + stretch.offset;
		}
		from = stretch.end;
	}
	return (uint64_t)(count + count_local(counter, start, end));
}

uint64_t calendar_count(const struct calendar *calendar, nsec_t after, nsec_t until, nsec_t *last)
{
	const nsec_t to = instant_after(until);
	const nsec_t from = first_between(calendar, instant_after(after), to);
	struct counter counter;

	if (from == NSEC_NEVER)
		return 0;
	counter_init(&counter, calendar);
	if (last)
		*last = last_between(calendar, from, to);
	return count_between(&counter, from, to);
}

/* Each step counts half of what is left, so all of them cost as much as one count of the range. */
nsec_t calendar_nth(const struct calendar *calendar, nsec_t after, nsec_t until, uint64_t n)
{
	nsec_t from = instant_after(after);
	nsec_t to = instant_after(until);
	struct counter counter;

	counter_init(&counter, calendar);
	while (to - from > 1) {
		const nsec_t middle = from + (to - from) / 2;
		const uint64_t count = count_between(&counter, from, middle);

		if (count >= n) {
			to = middle;
		} else {
			n -= count;
			from = middle;
		}
	}
	return from;
}

bool calendar_counts_quickly(const struct calendar *calendar)
{
	struct counter counter;

	counter_init(&counter, calendar);
	return calendar->patterns.count <= 1 || counter.timetable.has_overlaps;
}

nsec_t calendar_shortest_gap(const struct calendar *calendar)
{
	return calendar->patterns.count > 1 ? pattern_union_shortest_gap(calendar->patterns)
					    : pattern_shortest_gap(calendar->members);
}
