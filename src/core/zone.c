#include "core/zone.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define ABBREVIATION_REACH (370 * NSEC_PER_DAY)

/* The index of the change that is in force at an instant. */
static size_t index_at(const struct zone *zone, nsec_t instant)
{
	size_t low = 0;
	size_t high = zone->count;

	while (high - low > 1) {
		const size_t middle = low + (high - low) / 2;

		if (zone->changes[middle].start <= instant)
			low = middle;
		else
			high = middle;
	}
	return low;
}

static nsec_t offset_of(const struct zone *zone, size_t index)
{
	return zone->changes[index].setting.offset_seconds * NSEC_PER_SEC;
}

static struct zone_era era_of(const struct zone *zone, size_t index)
{
	return (struct zone_era){
		.start = zone->changes[index].start,
		.end = index + 1 < zone->count ? zone->changes[index + 1].start : NSEC_NEVER,
		.offset = offset_of(zone, index),
		.shift = index > 0 ? offset_of(zone, index) - offset_of(zone, index - 1) : 0,
	};
}

const char *zone_name(const struct zone *zone)
{
	return zone->name;
}

nsec_t zone_offset(const struct zone *zone, nsec_t instant)
{
	return offset_of(zone, index_at(zone, instant));
}

const char *zone_abbreviation(const struct zone *zone, nsec_t instant)
{
	return zone->changes[index_at(zone, instant)].setting.abbreviation;
}

struct zone_era zone_era_at(const struct zone *zone, nsec_t instant)
{
	return era_of(zone, index_at(zone, instant));
}

nsec_t zone_resolve(const struct zone *zone, local_t local)
{
	for (size_t index = index_at(zone, nsec_sub(local, ZONE_OFFSET_MAX));; index++) {
		const struct zone_era era = era_of(zone, index);
		const nsec_t instant = nsec_sub(local, era.offset);

		if (instant < era.start)
			return nsec_add(instant, era.shift);
		if (instant < era.end || era.end == NSEC_NEVER)
			return instant;
	}
}

nsec_t local_clock_instant(const struct local_clock *clock, local_t local)
{
	return clock->zone ? zone_resolve(clock->zone, local) : local - clock->offset;
}

local_t local_clock_reading(const struct local_clock *clock, nsec_t instant)
{
	return nsec_add(instant, clock->zone ? zone_offset(clock->zone, instant) : clock->offset);
}

day_t local_clock_day(const struct local_clock *clock, nsec_t instant)
{
	return nsec_floor(local_clock_reading(clock, instant), NSEC_PER_DAY);
}

bool zone_find_abbreviation(const struct zone *zone, const char *abbreviation, nsec_t near,
			    nsec_t *offset)
{
	const size_t last = index_at(zone, nsec_add(near, ABBREVIATION_REACH));
	nsec_t closest = NSEC_NEVER;

	for (size_t i = index_at(zone, nsec_sub(near, ABBREVIATION_REACH)); i <= last; i++) {
		const struct zone_era era = era_of(zone, i);
		nsec_t distance = 0;

		if (near < era.start)
			distance = era.start - near;
		else if (near >= era.end)
			distance = near - era.end + 1;
		if (distance < closest &&
		    strcasecmp(zone->changes[i].setting.abbreviation, abbreviation) == 0) {
			closest = distance;
			*offset = era.offset;
		}
	}
	return closest != NSEC_NEVER;
}

int zone_init_fixed(struct zone *zone, const char *name, int32_t offset_seconds)
{
	struct zone_setting setting = {.offset_seconds = offset_seconds};

	*zone = (struct zone){0};
	snprintf(setting.abbreviation, sizeof(setting.abbreviation), "%s", name);

	int result = zone_append(zone, INT64_MIN, &setting);

	if (result == 0)
		result = zone_set_name(zone, name);
	if (result < 0)
		zone_finish(zone);
	return result;
}

void zone_finish(struct zone *zone)
{
	free(zone->name);
	free(zone->changes);
	*zone = (struct zone){0};
}

int zone_set_name(struct zone *zone, const char *name)
{
	char *copy = strdup(name);

	if (!copy)
		return -ENOMEM;
	free(zone->name);
	zone->name = copy;
	return 0;
}

static bool same_setting(const struct zone_setting *a, const struct zone_setting *b)
{
	return a->offset_seconds == b->offset_seconds &&
	       strcmp(a->abbreviation, b->abbreviation) == 0;
}

int zone_append(struct zone *zone, nsec_t start, const struct zone_setting *setting)
{
	if (llabs(setting->offset_seconds) > ZONE_OFFSET_MAX / NSEC_PER_SEC)
		return -EINVAL;
	while (zone->count > 0 && zone->changes[zone->count - 1].start >= start)
		zone->count--;
	if (zone->count > 0 && same_setting(&zone->changes[zone->count - 1].setting, setting))
		return 0;
	if (zone->count == zone->capacity) {
		const size_t capacity = zone->capacity + zone->capacity / 2 + 1;
		struct zone_change *grown = reallocarray(zone->changes, capacity, sizeof(*grown));

		if (!grown)
			return -ENOMEM;
		zone->changes = grown;
		zone->capacity = capacity;
	}
	zone->changes[zone->count] =
		(struct zone_change){zone->count > 0 ? start : INT64_MIN, *setting};
	zone->count++;
	return 0;
}

bool zone_same_rules(const struct zone *a, const struct zone *b)
{
	if (a->count != b->count)
		return false;
	for (size_t i = 0; i < a->count; i++)
		if (a->changes[i].start != b->changes[i].start ||
		    !same_setting(&a->changes[i].setting, &b->changes[i].setting))
			return false;
	return true;
}
