#include "core/calendar.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "zone/zone_table.h"

/* A search looks this far first, so that a pattern that has run out cannot slow down the others. */
#define SEARCH_HORIZON (32 * NSEC_PER_DAY)

struct calendar {
	const struct zone *zone;
	struct zone fixed; /* all zeros unless `zone` points here */
	const char *text;
	size_t count;
	struct pattern patterns[]; /* followed by their lists of seconds, and then the text */
};

/* A stretch of time, up to `end`, in which one daylight-saving rule applies. */
struct stretch {
	nsec_t end;
	nsec_t offset;
	nsec_t shift; /* how far the clocks have just jumped; 0 once that much time has passed */
};

/* An instant is an occurrence if adding one of these to it gives a local time that matches. */
struct offsets {
	size_t count;
	nsec_t values[2];
};

static size_t list_size(const struct pattern *pattern)
{
	return pattern->seconds.list ? pattern->seconds.count * sizeof(uint32_t) : 0;
}

struct calendar *calendar_new(struct pattern_union patterns, const struct zone *zone,
			      const char *text)
{
	const size_t text_size = strlen(text) + 1;
	size_t size = sizeof(struct calendar) + text_size;

	for (size_t i = 0; i < patterns.count; i++)
		size += sizeof(struct pattern) + list_size(&patterns.members[i]);

	struct calendar *calendar = malloc(size);

	if (!calendar)
		return NULL;
	*calendar = (struct calendar){.zone = zone, .count = patterns.count};

	char *storage = (char *)&calendar->patterns[patterns.count];

	for (size_t i = 0; i < patterns.count; i++) {
		struct pattern *pattern = &calendar->patterns[i];

		*pattern = patterns.members[i];
		if (pattern->seconds.list)
			pattern->seconds.list =
				memcpy(storage, pattern->seconds.list, list_size(pattern));
		storage += list_size(pattern);
	}
	calendar->text = memcpy(storage, text, text_size);
	return calendar;
}

struct calendar *calendar_new_fixed(struct pattern_union patterns, nsec_t offset, const char *text)
{
	struct calendar *calendar = calendar_new(patterns, NULL, text);
	const int minutes = abs((int)(offset / NSEC_PER_MIN));
	char name[16] = "UTC";

	if (!calendar)
		return NULL;
	if (offset != 0)
		snprintf(name, sizeof(name), "%c%02d:%02d", offset < 0 ? '-' : '+', minutes / 60,
			 minutes % 60);
	if (zone_init_fixed(&calendar->fixed, name, (int32_t)(offset / NSEC_PER_SEC)) < 0) {
		free(calendar);
		return NULL;
	}
	calendar->zone = &calendar->fixed;
	return calendar;
}

void calendar_free(struct calendar *calendar)
{
	if (calendar)
		zone_finish(&calendar->fixed);
	free(calendar);
}

const char *calendar_text(const struct calendar *calendar)
{
	return calendar->text;
}

const struct zone *calendar_zone(const struct calendar *calendar)
{
	return calendar->zone;
}

static struct pattern_union patterns_of(const struct calendar *calendar)
{
	return (struct pattern_union){calendar->patterns, calendar->count};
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
 * Applies the daylight-saving rules. A pattern that names every hour matches whatever the local
 * clock shows. For any other, local times that are repeated count only the first time (no offsets),
 * and local times that are skipped are matched with the offset from before the jump (two offsets).
 */
static struct offsets offsets_for(const struct pattern *pattern, const struct stretch *stretch)
{
	struct offsets offsets = {1, {stretch->offset, stretch->offset - stretch->shift}};

	if (stretch->shift != 0 && pattern->hours != PATTERN_ALL_HOURS)
		offsets.count = stretch->shift > 0 ? 2 : 0;
	return offsets;
}

static nsec_t stretch_first(const struct calendar *calendar, const struct stretch *stretch,
			    nsec_t from)
{
	nsec_t first = NSEC_NEVER;

	for (size_t i = 0; i < calendar->count; i++) {
		const struct pattern *pattern = &calendar->patterns[i];
		const struct offsets offsets = offsets_for(pattern, stretch);

		for (size_t j = 0; j < offsets.count; j++) {
			const nsec_t offset = offsets.values[j];
			const local_t match = pattern_first(pattern, from + offset,
							    nsec_min(stretch->end, first) + offset);

			first = nsec_min(first, nsec_sub(match, offset));
		}
	}
	return first;
}

/* Counts one by one. Joined patterns match at most once a second, and a shift is short. */
static uint64_t stretch_count_stepwise(const struct calendar *calendar,
				       const struct stretch *stretch, nsec_t from)
{
	uint64_t count = 0;

	for (; (from = stretch_first(calendar, stretch, from)) != NSEC_NEVER; from++)
		count++;
	return count;
}

static uint64_t stretch_count(const struct calendar *calendar, const struct stretch *stretch,
			      nsec_t from)
{
	if (calendar->count > 1 && stretch->shift != 0)
		return stretch_count_stepwise(calendar, stretch, from);
	if (calendar->count > 1)
		return pattern_union_count(patterns_of(calendar), from + stretch->offset,
					   stretch->end + stretch->offset);

	const struct pattern *pattern = calendar->patterns;
	const struct offsets offsets = offsets_for(pattern, stretch);
	uint64_t count = 0;

	for (size_t i = 0; i < offsets.count; i++)
		count += pattern_count(pattern, from + offsets.values[i],
				       stretch->end + offsets.values[i]);
	/* A skipped time that lands on another occurrence makes one fire with it. */
	if (offsets.count == 2 && count > 1)
		count -= pattern_count_pairs(pattern, from + offsets.values[1],
					     stretch->end + offsets.values[1], stretch->shift);
	return count;
}

/* The last occurrence of a stretch that has one, by bisection. */
static nsec_t stretch_last(const struct calendar *calendar, struct stretch stretch, nsec_t from)
{
	nsec_t last = stretch_first(calendar, &stretch, from);

	while (stretch_first(calendar, &stretch, last + 1) != NSEC_NEVER) {
		const nsec_t middle = last + (stretch.end - last) / 2;
		const nsec_t later = stretch_first(calendar, &stretch, middle);

		if (later == NSEC_NEVER)
			stretch.end = middle;
		else
			last = later;
	}
	return last;
}

static nsec_t instant_after(nsec_t instant)
{
	return nsec_max(nsec_min(instant, NSEC_LIMIT - 1) + 1, 0);
}

nsec_t calendar_next(const struct calendar *calendar, nsec_t after)
{
	for (nsec_t from = instant_after(after); from < NSEC_LIMIT;) {
		const struct stretch stretch = stretch_at(
			calendar->zone, from, nsec_min(from + SEARCH_HORIZON, NSEC_LIMIT));
		const nsec_t first = stretch_first(calendar, &stretch, from);

		if (first != NSEC_NEVER || stretch.end == NSEC_LIMIT)
			return first;

		/* Leap over the zone's changes up to where the next match could first show. */
		const local_t match =
			pattern_union_first(patterns_of(calendar), stretch.end - ZONE_OFFSET_MAX,
					    NSEC_LIMIT + ZONE_OFFSET_MAX);

		from = nsec_max(stretch.end, nsec_sub(match, ZONE_OFFSET_MAX));
	}
	return NSEC_NEVER;
}

uint64_t calendar_count(const struct calendar *calendar, nsec_t after, nsec_t until, nsec_t *last)
{
	const nsec_t to = instant_after(until);
	struct stretch latest = {0};
	nsec_t latest_from = 0;
	uint64_t total = 0;

	for (nsec_t from = instant_after(after); from < to;) {
		const struct stretch stretch = stretch_at(calendar->zone, from, to);
		const uint64_t count = stretch_count(calendar, &stretch, from);

		if (count > 0) {
			latest = stretch;
			latest_from = from;
		}
		total += count;
		from = stretch.end;
	}
	if (total > 0 && last)
		*last = stretch_last(calendar, latest, latest_from);
	return total;
}

nsec_t calendar_shortest_gap(const struct calendar *calendar)
{
	return calendar->count > 1 ? pattern_union_shortest_gap(patterns_of(calendar))
				   : pattern_shortest_gap(calendar->patterns);
}
