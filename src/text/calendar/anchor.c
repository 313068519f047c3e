#include "text/calendar/anchor.h"

#include <errno.h>

static int find_first_day(struct pattern_union patterns, day_t from, day_t *day)
{

	const local_t match =
		pattern_union_first(patterns, nsec_max(from, -1) * NSEC_PER_DAY, NSEC_LIMIT);

	*day = nsec_floor(match, NSEC_PER_DAY);
	return match == NSEC_NEVER ? -ENOENT : 0;
}

static int find_first_occurrence(struct pattern_union patterns, const struct calendar_zone *zone,
				 nsec_t start, day_t *day)
{
	struct calendar *calendar = calendar_zone_bind(zone, patterns, "");

	if (!calendar)
		return -ENOMEM;

	const nsec_t first = calendar_next(calendar, start - 1);
	const struct zone_era era = zone_era_at(calendar_zone(calendar), first);

	calendar_free(calendar);
	if (first == NSEC_NEVER)
		return -ENOENT;

	local_t local = first + era.offset;

	/* A time that was skipped fires later, perhaps after midnight, but belongs to its own day.
	 */
	if (pattern_union_first(patterns, local, local + 1) == NSEC_NEVER)
		local -= era.shift;
	*day = nsec_floor(local, NSEC_PER_DAY);
	return 0;
}

static void apply_stride(struct pattern *pattern, const struct pending_stride *pending, day_t day)
{
	const struct written_stride *written = &pending->part->stride;
	const struct date date = civil_date_from_day(day);
	struct stride *stride = &pattern->stride;

	if (written->unit == STRIDE_DAYS) {
		*stride = (struct stride){(int32_t)day, written->count, 1, false};
	} else if (written->unit == STRIDE_WEEKS) {
		*stride = (struct stride){(int32_t)(day - civil_weekday(day)),
					  written->count * WEEKDAY_COUNT, WEEKDAY_COUNT, false};
		if (!pending->names_days)
			pattern->weekdays = (uint8_t)(1 << civil_weekday(day));
	} else if (written->unit == STRIDE_YEARS && pending->names_months) {
		*stride = (struct stride){civil_month_count(date.year, 1), written->count * 12, 12,
					  true};
	} else {
		*stride = (struct stride){civil_month_count(date.year, date.month),
					  written->count * (written->unit == STRIDE_YEARS ? 12 : 1),
					  1, true};
		if (!pending->names_days) {
			pattern->days = UINT32_C(1) << date.day;
			pattern->clamps_days = true;
		}
	}
}

int anchor_stride(struct joined *joined, const struct part *part, const struct calendar_zone *zone,
		  nsec_t start, day_t *anchor)
{
	struct pattern members[PATTERN_UNION_MAX];
	struct pattern_union patterns = {members, 0};
	bool names_days = false;
	int result = 0;

	for (size_t i = 0; i < joined->count; i++) {
		if (joined->strides[i].part == part) {
			members[patterns.count++] = joined->patterns[i];
			names_days |= joined->strides[i].names_days;
		}
	}
	*anchor = part->stride.from;
	if (!part->stride.has_from)
		result = find_first_occurrence(patterns, zone, start, anchor);
	else if (names_days)
		result = find_first_day(patterns, part->stride.from, anchor);
	for (size_t i = 0; result == 0 && i < joined->count; i++)
		if (joined->strides[i].part == part)
			apply_stride(&joined->patterns[i], &joined->strides[i], *anchor);
	return result;
}
