#include "core/calendar.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "zone/zone_table.h"

struct calendar {
	struct pattern pattern;
	const struct zone *zone;
	struct zone fixed; /* all zeros unless `zone` points here */
	const char *text;
	uint32_t storage[]; /* the pattern's list of seconds, then the text */
};

/* A stretch of time in which the zone's offset does not change. An instant before `end` is an
 * occurrence if adding one of the `count` offsets to it gives a local time that matches. */
struct stretch {
	nsec_t end;
	size_t count;
	nsec_t offsets[2];
};

struct calendar *calendar_new(const struct pattern *pattern, const struct zone *zone,
			      const char *text)
{
	const size_t listed = pattern->seconds.list ? pattern->seconds.count : 0;
	const size_t text_size = strlen(text) + 1;
	struct calendar *calendar =
		malloc(sizeof(*calendar) + listed * sizeof(uint32_t) + text_size);

	if (!calendar)
		return NULL;
	*calendar = (struct calendar){.pattern = *pattern, .zone = zone};
	if (listed > 0)
		calendar->pattern.seconds.list =
			memcpy(calendar->storage, pattern->seconds.list, listed * sizeof(uint32_t));
	calendar->text = memcpy(calendar->storage + listed, text, text_size);
	return calendar;
}

struct calendar *calendar_new_fixed(const struct pattern *pattern, nsec_t offset, const char *text)
{
	struct calendar *calendar = calendar_new(pattern, NULL, text);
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

/*
 * Applies the daylight-saving rules. A calendar that names every hour matches whatever the local
 * clock shows. For any other, local times that are repeated count only the first time (a stretch
 * with no offsets), and local times that are skipped are matched with the offset from before the
 * jump (a stretch with two).
 */
static struct stretch stretch_at(const struct calendar *calendar, nsec_t from, nsec_t to)
{
	const struct zone_era era = zone_era_at(calendar->zone, from);
	const nsec_t shift_end = nsec_add(era.start, llabs(era.shift));
	struct stretch stretch = {nsec_min(era.end, to), 1, {era.offset, era.offset - era.shift}};

	if (from < shift_end && calendar->pattern.hours != PATTERN_ALL_HOURS) {
		stretch.end = nsec_min(stretch.end, shift_end);
		stretch.count = era.shift > 0 ? 2 : 0;
	}
	return stretch;
}

static nsec_t stretch_first(const struct pattern *pattern, const struct stretch *stretch,
			    nsec_t from)
{
	nsec_t first = NSEC_NEVER;

	for (size_t i = 0; i < stretch->count; i++) {
		const nsec_t offset = stretch->offsets[i];
		const local_t match = pattern_first(pattern, from + offset, stretch->end + offset);

		first = nsec_min(first, nsec_sub(match, offset));
	}
	return first;
}

static uint64_t stretch_count(const struct pattern *pattern, const struct stretch *stretch,
			      nsec_t from)
{
	const nsec_t *offsets = stretch->offsets;
	uint64_t count = 0;

	for (size_t i = 0; i < stretch->count; i++)
		count += pattern_count(pattern, from + offsets[i], stretch->end + offsets[i]);
	/* A skipped time that lands on another occurrence makes one fire with it. */
	if (stretch->count == 2 && count > 1)
		count -= pattern_count_pairs(pattern, from + offsets[1], stretch->end + offsets[1],
					     offsets[0] - offsets[1]);
	return count;
}

/* The last occurrence of a stretch that has one, by bisection. */
static nsec_t stretch_last(const struct pattern *pattern, struct stretch stretch, nsec_t from)
{
	nsec_t last = stretch_first(pattern, &stretch, from);

	while (stretch_first(pattern, &stretch, last + 1) != NSEC_NEVER) {
		const nsec_t middle = last + (stretch.end - last) / 2;
		const nsec_t later = stretch_first(pattern, &stretch, middle);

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
	const struct pattern *pattern = &calendar->pattern;

	for (nsec_t from = instant_after(after); from < NSEC_LIMIT;) {
		const struct stretch stretch = stretch_at(calendar, from, NSEC_LIMIT);
		const nsec_t first = stretch_first(pattern, &stretch, from);

		if (first != NSEC_NEVER || stretch.end == NSEC_LIMIT)
			return first;

		/* Leap over the zone's changes up to where the next match could first show. */
		const local_t match = pattern_first(pattern, stretch.end - ZONE_OFFSET_MAX,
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
		const struct stretch stretch = stretch_at(calendar, from, to);
		const uint64_t count = stretch_count(&calendar->pattern, &stretch, from);

		if (count > 0) {
			latest = stretch;
			latest_from = from;
		}
		total += count;
		from = stretch.end;
	}
	if (total > 0 && last)
		*last = stretch_last(&calendar->pattern, latest, latest_from);
	return total;
}

nsec_t calendar_shortest_gap(const struct calendar *calendar)
{
	return pattern_shortest_gap(&calendar->pattern);
}
