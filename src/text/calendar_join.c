/*
 * Turns a calendar's parts into patterns, by deciding which days go with which times. A "schedule"
 * is a row of parts in which all the days go with all the times:
 *
 *   Mon and Thu 07:00 and 19:00        one schedule, which fires four times a week
 *   Mon 07:00 and Sat 09:00            two schedules
 *   7am on weekdays, 9am on weekends   two schedules
 *
 * Within a schedule, parts that name days narrow each other, unless `and` stands between them.
 * Weekdays that follow one another are always one list.
 *
 *   Fri *-*-13                         Friday the 13th
 *   Fri and *-*-13                     every Friday, and every 13th
 */
#include <errno.h>
#include <string.h>

#include "calendar_parser.h"
#include "text/format.h"

/* What contents() finds in a run. */
enum {
	HAS_DAYS = 1,
	HAS_TIMES = 2,
	HAS_BOTH = HAS_DAYS | HAS_TIMES,
};

/* Some parts in a row, up to but not including `end`. */
struct run {
	const struct part *first;
	const struct part *end;
};

/* Conditions that a day must all meet. One schedule may have several of these. */
struct days {
	const struct part *period; /* a shorthand or a stride */
	const struct part *date;   /* a date or an ordinal */
	uint8_t weekdays;
};

/* One call of join_parts(). */
struct builder {
	struct run schedule; /* the parts of the schedule that is being added */
	struct joined *joined;
	struct reason *reason;
};

static struct formatted quote_part(const struct part *part)
{
	return format_quote_part(part->start, (size_t)(part->end - part->start));
}

static int refuse_repeated(const struct builder *builder, const char *what, const struct part *part)
{
	return reason_set(
		builder->reason, EINVAL,
		"%s is a second %s in one schedule; write a list, as in 'every *-*-01,15 "
		"07,19:30', or join whole schedules, as in 'every Mon 07:00 and Sat 09:00'",
		quote_part(part).text, what);
}

/* Where one schedule ends and the next begins. */

/* Whether the run names days, times or both, as a set of HAS_ flags. */
static unsigned int contents(struct run run)
{
	unsigned int found = 0;

	for (const struct part *part = run.first; part < run.end; part++)
		found |= part_is_time(part) ? HAS_TIMES : HAS_DAYS;
	return found;
}

/* The run's parts up to the first comma or `and`. */
static struct run first_phrase(struct run run)
{
	const struct part *end = run.first + 1;

	while (end < run.end && end->joiner == JOINER_SPACE)
		end++;
	return (struct run){run.first, end};
}

/*
 * Whether the run begins with a shorthand that nothing, or `and`, follows. In `hourly and Sun` it
 * is a schedule by itself.
 */
static bool is_lone_shorthand(struct run run)
{
	return run.first->kind == PART_SHORTHAND &&
	       (run.first + 1 == run.end || run.first[1].joiner == JOINER_AND);
}

static bool is_in_weeks(const struct part *period)
{
	return period->kind == PART_STRIDE ? period->stride.unit == STRIDE_WEEKS
					   : period->shorthand->is_weekly;
}

/* Whether the run is `weekly at 9am` or the like, which a weekday may still follow. */
static bool awaits_weekday(struct run run)
{
	const struct part *period = run.first;

	return (period->kind == PART_SHORTHAND || period->kind == PART_STRIDE) &&
	       is_in_weeks(period) && contents((struct run){period + 1, run.end}) == HAS_TIMES;
}

/* Whether `rest` begins a new schedule, rather than adding to the parts so far. */
static bool begins_schedule(struct run so_far, struct run rest)
{
	const struct part *next = rest.first;
	/* The parts go from days to times here, or back. */
	const bool changes_kind = part_is_time(next) != part_is_time(next - 1);
	const bool next_has_both = contents(first_phrase(rest)) == HAS_BOTH;

	if (next->kind == PART_CRON || next[-1].kind == PART_CRON)
		return true;
	if (next->joiner == JOINER_AND && (is_lone_shorthand(so_far) || is_lone_shorthand(rest)))
		return true;
	/* `07:00 and Sat 09:00` is daily at seven, but `Mon and Sat 09:00` shares its time. */
	if (contents(so_far) != HAS_BOTH)
		return next->joiner == JOINER_AND && contents(so_far) == HAS_TIMES &&
		       changes_kind && next_has_both;
	/* The schedule has days and times already. `Mon 07:00 Sat 09:00` is two. */
	if (next->joiner == JOINER_SPACE)
		return changes_kind && next_has_both;
	/* So is `Mon 07:00 and Sat, Sun 09:00`, but not `Mon 07:00 and Sat`. */
	if (changes_kind)
		return contents(rest) == HAS_BOTH;
	/* So is `Mon 07:00 and 09:00 on Sat`, but not `weekly at 7am and 9am on Sat`. */
	return next_has_both && !awaits_weekday(so_far);
}

/* Adding patterns. */

static bool same_but_for_hours(const struct pattern *a, const struct pattern *b)
{
	return memcmp(a->years, b->years, sizeof(a->years)) == 0 && a->months == b->months &&
	       a->days == b->days && a->days_from_end == b->days_from_end &&
	       a->clamps_days == b->clamps_days && a->weekdays == b->weekdays &&
	       a->minutes == b->minutes && a->seconds.list == b->seconds.list &&
	       a->seconds.count == b->seconds.count && a->seconds.first == b->seconds.first &&
	       a->seconds.step == b->seconds.step;
}

/* Adds a pattern, or merges it into one that differs only in its hours. */
static int add_pattern(const struct builder *builder, const struct pattern *pattern,
		       struct pending_stride stride)
{
	struct joined *joined = builder->joined;

	for (size_t i = 0; i < joined->count; i++) {
		if (joined->strides[i].part == stride.part &&
		    joined->strides[i].names_days == stride.names_days &&
		    same_but_for_hours(&joined->patterns[i], pattern)) {
			joined->patterns[i].hours |= pattern->hours;
			return 0;
		}
	}
	if (joined->count == PATTERN_UNION_MAX)
		return reason_set(builder->reason, EINVAL,
				  "the calendar joins more than %d schedules; write ranges, as in "
				  "'every Mon..Fri 9..17:0/15', or set two alarms",
				  PATTERN_UNION_MAX);
	joined->strides[joined->count] = stride;
	joined->patterns[joined->count++] = *pattern;
	return 0;
}

/* Adds the days of `pattern` at each of the schedule's times, or at midnight if it has none. */
static int add_at_times(const struct builder *builder, struct pattern pattern,
			struct pending_stride stride)
{
	int result = 0;

	if (!(contents(builder->schedule) & HAS_TIMES))
		return add_pattern(builder, &pattern, stride);
	builder->joined->has_time = true;
	for (const struct part *part = builder->schedule.first;
	     result == 0 && part < builder->schedule.end; part++) {
		if (part_is_time(part)) {
			pattern.hours = part->pattern.hours;
			pattern.minutes = part->pattern.minutes;
			pattern.seconds = part->pattern.seconds;
			result = add_pattern(builder, &pattern, stride);
		}
	}
	return result;
}

/* Adds a cron schedule. It takes two patterns if either the date or the weekday may match. */
static int add_cron(const struct builder *builder, const struct part *part)
{
	const struct pending_stride none = {0};
	struct pattern by_date = part->pattern;
	struct pattern by_weekday = part->pattern;

	builder->joined->has_time = true;
	if (!part->either_day)
		return add_pattern(builder, &part->pattern, none);
	by_date.weekdays = ALL_WEEKDAYS;
	by_weekday.days = ALL_DAYS;

	const int result = add_pattern(builder, &by_weekday, none);

	/* A date that never comes, such as 30 February, is left out: the weekdays still match. */
	if (result < 0 || pattern_first(&by_date, 0, NSEC_LIMIT) == NSEC_NEVER)
		return result;
	return add_pattern(builder, &by_date, none);
}

/* The days of a schedule. */

static bool is_ordinal(const struct part *part)
{
	return part && part->kind == PART_ORDINAL;
}

/* Whether the period is a month or longer. */
static bool is_in_months(const struct part *period)
{
	if (!period)
		return false;
	if (period->kind == PART_STRIDE)
		return period->stride.unit >= STRIDE_MONTHS;
	return period->shorthand->date && strcmp(period->shorthand->date, "*-*") != 0;
}

/* In `first Monday and last Friday of March`, the months that are written last go for both. */
static uint16_t ordinal_months(const struct builder *builder, const struct part *part)
{
	while (!part->ordinal.months && part + 1 < builder->schedule.end && is_ordinal(part + 1))
		part++;
	return part->ordinal.months;
}

/*
 * Adds `pattern` on the days of the ordinal `days->date`. Days from the start and from the end of
 * the month take a pattern each.
 */
static int add_ordinal(const struct builder *builder, const struct days *days,
		       struct pattern pattern, struct pending_stride stride)
{
	const struct ordinal *ordinal = &days->date->ordinal;
	const uint16_t months = ordinal_months(builder, days->date);
	int result = 0;

	if (ordinal->needs_month && !months && !is_in_months(days->period))
		return reason_set(
			builder->reason, EINVAL,
			"%s is ambiguous; write 'every 2nd Tuesday of the month 9am' to count "
			"within the month, or 'every 2 weeks on Tue 9am' for every other one",
			quote_part(days->date).text);
	if (ordinal->weekdays && days->weekdays)
		return refuse_repeated(builder, "weekday", days->date);
	if (months && months != ALL_MONTHS) {
		pattern.months = months;
		stride.names_months = true;
	}
	if (ordinal->weekdays)
		pattern.weekdays = ordinal->weekdays;
	if (ordinal->days) {
		pattern.days = ordinal->days;
		pattern.clamps_days = !ordinal->weekdays;
		result = add_at_times(builder, pattern, stride);
	}
	if (result < 0 || !ordinal->days_from_end)
		return result;
	pattern.days = ordinal->days_from_end;
	pattern.days_from_end = true;
	pattern.clamps_days = false;
	return add_at_times(builder, pattern, stride);
}

/* Refuses a period that conflicts with the days beside it, as in `monthly on fri`. */
static int check_period(const struct builder *builder, const struct days *days)
{
	const struct part *period = days->period;
	bool conflicts = false;

	if (is_in_weeks(period))
		conflicts = days->date != NULL;
	else if (is_in_months(period) && days->date)
		conflicts = period->kind == PART_SHORTHAND && !is_ordinal(days->date);
	else if (is_in_months(period))
		conflicts = days->weekdays != 0;
	if (!conflicts)
		return 0;
	return reason_set(builder->reason, EINVAL,
			  "%s already says on which days; write the calendar in full, as in 'every "
			  "*-*-15' or 'every first Monday of the month'",
			  quote_part(period).text);
}

/* Adds the days that meet the conditions, at each of the schedule's times. */
static int add_days(const struct builder *builder, const struct days *days)
{
	const struct part *period = days->period;
	struct pending_stride stride = {.names_days = days->date || days->weekdays};
	struct pattern pattern;
	const int result = period ? check_period(builder, days) : 0;

	if (result < 0)
		return result;
	fields_init(&pattern);
	if (period && period->kind == PART_STRIDE)
		stride.part = period;
	else if (period)
		pattern = period->pattern;
	if (days->date && days->date->kind == PART_DATE) {
		pattern = days->date->pattern;
		stride.names_months = true;
	}
	if (days->weekdays)
		pattern.weekdays = days->weekdays;
	/* Without a stride the flag means nothing, and must not keep patterns from merging. */
	if (!stride.part)
		stride.names_days = false;
	return is_ordinal(days->date) ? add_ordinal(builder, days, pattern, stride)
				      : add_at_times(builder, pattern, stride);
}

static int add_condition(const struct builder *builder, struct days *days, const struct part *part)
{
	const bool is_period = part->kind == PART_SHORTHAND || part->kind == PART_STRIDE;
	const struct part **slot = is_period ? &days->period : &days->date;

	if (part->kind == PART_WEEKDAYS) {
		days->weekdays |= part->pattern.weekdays;
		return 0;
	}
	if (*slot)
		return refuse_repeated(builder, is_period ? "period" : "date", part);
	*slot = part;
	return 0;
}

/* Whole schedules. */

static bool is_single_time(const struct part *part)
{
	const struct pattern *pattern = &part->pattern;

	return __builtin_popcount(pattern->hours) == 1 &&
	       __builtin_popcountll(pattern->minutes) == 1 && pattern->seconds.count == 1;
}

/*
 * Refuses times that cannot share a schedule: `hourly` with any other, or a list or range with only
 * a space between it and another time.
 */
static int check_times(const struct builder *builder)
{
	const struct part *before = NULL;

	for (const struct part *part = builder->schedule.first; part < builder->schedule.end;
	     part++) {
		if (!part_is_time(part))
			continue;
		if (before && (before->kind == PART_SHORTHAND || part->kind == PART_SHORTHAND))
			return reason_set(
				builder->reason, EINVAL,
				"%s already says at what times; write the calendar in full, as in "
				"'every *:30' or 'every 9..17:00'",
				quote_part(part->kind == PART_SHORTHAND ? part : before).text);
		if (before && part->joiner == JOINER_SPACE &&
		    !(is_single_time(before) && is_single_time(part)))
			return refuse_repeated(builder, "time", part);
		before = part;
	}
	return 0;
}

static int add_schedule(const struct builder *builder)
{
	const struct part *before = NULL;
	struct days days = {0};

	if (builder->schedule.first->kind == PART_CRON)
		return add_cron(builder, builder->schedule.first);

	int result = check_times(builder);

	for (const struct part *part = builder->schedule.first;
	     result == 0 && part < builder->schedule.end; part++) {
		if (part_is_time(part))
			continue;

		const bool both_weekdays =
			before && before->kind == PART_WEEKDAYS && part->kind == PART_WEEKDAYS;
		const bool both_ordinals = is_ordinal(before) && is_ordinal(part);

		/* The part names further days, rather than narrowing those before it. */
		if (both_ordinals || (before && part->joiner == JOINER_AND && !both_weekdays)) {
			builder->joined->has_alternatives = true;
			result = add_days(builder, &days);
			/* `3 months on the first Monday and last Friday` has one period. */
			days = (struct days){.period = both_ordinals ? days.period : NULL};
		}
		if (result == 0)
			result = add_condition(builder, &days, part);
		before = part;
	}
	return result < 0 ? result : add_days(builder, &days);
}

int join_parts(const struct parts *parts, struct joined *joined, struct reason *reason)
{
	const struct part *end = parts->items + parts->count;
	struct builder builder = {{parts->items, parts->items}, joined, reason};
	struct run *schedule = &builder.schedule;

	*joined = (struct joined){0};
	for (; schedule->first < end; schedule->first = schedule->end) {
		do
			schedule->end++;
		while (schedule->end < end &&
		       !begins_schedule(*schedule, (struct run){schedule->end, end}));

		const struct part *next = schedule->end;

		/* Only `and` may join a cron schedule to anything else. */
		if (next < end && next->joiner != JOINER_AND &&
		    (next->kind == PART_CRON || next[-1].kind == PART_CRON))
			return refuse_repeated(&builder, "day or time", next);
		joined->has_alternatives |= next < end;

		const int result = add_schedule(&builder);

		if (result < 0)
			return result;
	}
	for (size_t i = 0; joined->count > 1 && i < joined->count; i++)
		if (!pattern_whole_seconds(&joined->patterns[i]))
			return reason_set(reason, EINVAL,
					  "schedules with fractions of a second cannot be joined; "
					  "write whole seconds, as in 'every Mon 07:00:30 and Sat "
					  "09:00', or set two alarms");
	return 0;
}

/* Anchoring strides. */

/* The day of the first occurrence of the patterns at or after `start`. */
static int find_first_occurrence(struct pattern_union patterns, const struct local_clock *clock,
				 nsec_t start, day_t *day)
{
	struct calendar *calendar = calendar_new(patterns, clock, "");

	if (!calendar)
		return -ENOMEM;

	const nsec_t first = calendar_next(calendar, start - 1);
	const struct zone_era era = zone_era_at(calendar_zone(calendar), first);

	calendar_free(calendar);
	if (first == NSEC_NEVER)
		return -ENOENT;

	local_t local = first + era.offset;

	/* A time that the clocks skip may fire after midnight, but counts for the day before. */
	if (pattern_union_first(patterns, local, local + 1) == NSEC_NEVER)
		local -= era.shift;
	*day = nsec_floor(local, NSEC_PER_DAY);
	return 0;
}

/*
 * Gives the pattern a stride that includes `day`. What the pattern leaves open, such as the weekday
 * in `2 weeks`, is taken from `day`.
 */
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

int join_anchor_stride(struct joined *joined, const struct part *part,
		       const struct local_clock *clock, nsec_t start, day_t *anchor)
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
	if (!part->stride.has_from) {
		result = find_first_occurrence(patterns, clock, start, anchor);
	} else if (names_days) {
		const local_t match = pattern_union_first(
			patterns, nsec_max(*anchor, -1) * NSEC_PER_DAY, NSEC_LIMIT);

		if (match == NSEC_NEVER)
			return -ENOENT;
		*anchor = nsec_floor(match, NSEC_PER_DAY);
	}
	for (size_t i = 0; result == 0 && i < joined->count; i++)
		if (joined->strides[i].part == part)
			apply_stride(&joined->patterns[i], &joined->strides[i], *anchor);
	return result;
}
