#include "core/timing.h"

#include <errno.h>
#include <stddef.h>

#define AUTO_WINDOW_FROM (10 * NSEC_PER_SEC)
#define AUTO_WINDOW_MAX NSEC_PER_HOUR

static bool is_series(const struct timing *timing)
{
	return timing->period || timing->calendar;
}

void timing_init(struct timing *timing)
{
	*timing = (struct timing){
		.due = NSEC_NEVER,
		.snooze = NSEC_NEVER,
		.options.stale = NSEC_NEVER,
	};
}

void fire_merge(struct fire *into, struct fire other)
{
	if (other.count == 0)
		return;
	into->due = into->count ? nsec_max(into->due, other.due) : other.due;
	into->count += other.count;
}

static nsec_t within_limit(nsec_t time)
{
	return time < NSEC_LIMIT ? time : NSEC_NEVER;
}

/* Exact even where `later - earlier` does not fit an nsec_t. */
static uint64_t distance(nsec_t earlier, nsec_t later)
{
	return (uint64_t)later - (uint64_t)earlier;
}

/* Consumes a calendar's occurrences up to `instant`. */
static void continue_calendar(struct timing *timing, nsec_t instant)
{
	timing->anchor = instant;
	timing->local = nsec_add(instant, zone_offset(calendar_zone(timing->calendar), instant));
	timing->due = calendar_next(timing->calendar, instant);
}

/* Consumes the schedule's occurrences up to `now`, of which there is at least one. */
static struct fire consume(struct timing *timing, nsec_t now)
{
	struct fire consumed = {timing->due, 1};

	if (timing->calendar) {
		continue_calendar(timing, consumed.due);
		if (timing->due <= now) {
			consumed.count +=
				calendar_count(timing->calendar, consumed.due, now, &consumed.due);
			continue_calendar(timing, consumed.due);
		}
	} else if (timing->period) {
		const uint64_t overdue = distance(timing->due, now);

		consumed.count += overdue / (uint64_t)timing->period;
		consumed.due = now - (nsec_t)(overdue % (uint64_t)timing->period);
		timing->due = within_limit(nsec_add(consumed.due, timing->period));
	} else {
		timing->due = NSEC_NEVER;
	}
	return consumed;
}

static nsec_t auto_window(const struct timing *timing, nsec_t now)
{
	nsec_t span = timing->period ? timing->period : nsec_sub(timing->due, now);

	if (timing->calendar)
		span = calendar_shortest_gap(timing->calendar);
	return span < AUTO_WINDOW_FROM ? 0 : nsec_min(span / 4 * 3, AUTO_WINDOW_MAX);
}

static int set_schedule(struct timing *timing, const struct command *command, nsec_t now)
{
	const struct when *when = &command->when;
	struct timing new;

	timing_init(&new);
	new.period = command->period;
	new.calendar = command->calendar;
	new.label = command->label;
	new.options = command->options;
	new.anchored = new.calendar || when->kind == WHEN_LOCAL;
	if (new.calendar) {
		continue_calendar(&new, now);
	} else if (when->kind == WHEN_ABSENT) {
		new.due = nsec_add(now, new.period);
	} else if (when->kind == WHEN_RELATIVE) {
		new.due = nsec_add(now, when->value);
	} else {
		new.due = when->value;
		new.anchor = when->value;
		new.local = when->local;
	}
	if (new.due >= NSEC_LIMIT)
		return -ERANGE;
	if (new.options.window == SPAN_AUTO)
		new.options.window = auto_window(&new, now);
	/* Our own batching must never be what makes a fire stale. */
	new.options.window = nsec_min(new.options.window, new.options.stale / 2);
	*timing = new;
	return 0;
}

static void set_snooze(struct timing *timing, nsec_t until)
{
	timing->snooze = until;
	timing->fire = (struct fire){0};
	timing->missed = false;
}

int timing_apply(struct timing *timing, const struct command *command, nsec_t now)
{
	switch (command->verb) {
	case VERB_SET:
		return set_schedule(timing, command, now);
	case VERB_SNOOZE:
		if (nsec_add(now, command->snooze) >= NSEC_LIMIT)
			return -ERANGE;
		set_snooze(timing, now + command->snooze);
		break;
	case VERB_DISMISS:
		set_snooze(timing, NSEC_NEVER);
		break;
	case VERB_SKIP:
		if (!is_series(timing) || timing->due == NSEC_NEVER)
			return -EINVAL;
		consume(timing, timing->due);
		break;
	case VERB_CANCEL:
		timing_init(timing);
		break;
	case VERB_NONE:
		break;
	}
	return 0;
}

/* How many of the uncollected fires were due at `oldest` or later. */
static uint64_t count_fresh(const struct timing *timing, nsec_t oldest)
{
	const struct fire *fire = &timing->fire;
	uint64_t fresh = fire->count;
	nsec_t last;

	if (fire->due < oldest)
		return 0;
	if (timing->period)
		fresh = distance(oldest, fire->due) / (uint64_t)timing->period + 1;
	else if (timing->calendar && fire->count > 1)
		fresh = calendar_count(timing->calendar, nsec_sub(oldest, 1), fire->due, &last);
	if (fresh == 0)
		return 1; /* the latest is a snooze, which the calendar does not know */
	return fresh < fire->count ? fresh : fire->count;
}

static void drop_stale(struct timing *timing, nsec_t now, struct fire *missed)
{
	if (timing->options.stale == NSEC_NEVER || timing->fire.count == 0)
		return;

	const uint64_t fresh = count_fresh(timing, nsec_sub(now, timing->options.stale));
	struct fire stale = {timing->fire.due, timing->fire.count - fresh};

	/* Where only the older ones go, the latest of those is at least `stale` old. */
	if (fresh)
		stale.due = nsec_sub(now, timing->options.stale);
	fire_merge(missed, stale);
	timing->fire.count = fresh;
}

struct progress timing_advance(struct timing *timing, nsec_t now)
{
	struct progress progress = {0};

	drop_stale(timing, now, &progress.missed);
	if (timing->due <= now)
		fire_merge(&progress.fired, consume(timing, now));
	if (timing->snooze <= now) {
		fire_merge(&progress.fired, (struct fire){timing->snooze, 1});
		timing->snooze = NSEC_NEVER;
	}
	if (progress.fired.count) {
		fire_merge(&timing->fire, progress.fired);
		drop_stale(timing, now, &progress.missed);
		if (progress.fired.count > timing->fire.count)
			progress.fired.count = timing->fire.count;
	}
	if (progress.missed.count && timing_state(timing) == STATE_IDLE)
		timing->missed = true;
	return progress;
}

/*
 * A calendar goes on with its next occurrence in the new zone. What is consumed beyond `now`, by
 * `skip` or by a clock that went back, stays consumed by its local reading.
 */
static void rezone_calendar(struct timing *timing, nsec_t now)
{
	const nsec_t offset = zone_offset(calendar_zone(timing->calendar), timing->anchor);

	if (timing->due <= now)
		return; /* it came due before the change was seen */
	if (timing->anchor > now)
		now = nsec_max(now, nsec_sub(timing->local, offset));
	continue_calendar(timing, now);
}

bool timing_rezone(struct timing *timing, const struct zone *zone, nsec_t now)
{
	const nsec_t before = timing->due;

	if (!timing->anchored || before == NSEC_NEVER)
		return false;
	if (timing->calendar && calendar_next(timing->calendar, timing->anchor) != before) {
		rezone_calendar(timing, now);
	} else if (!timing->calendar) {
		const nsec_t anchor = zone_resolve(zone, timing->local);

		timing->due = nsec_min(nsec_add(before, nsec_sub(anchor, timing->anchor)),
				       NSEC_LIMIT - 1);
		timing->anchor = anchor;
	}
	return timing->due != before;
}

enum alarm_state timing_state(const struct timing *timing)
{
	if (timing->fire.count)
		return STATE_PENDING;
	if (timing->snooze != NSEC_NEVER)
		return STATE_SNOOZED;
	if (timing->due != NSEC_NEVER)
		return STATE_ARMED;
	return timing->missed ? STATE_MISSED : STATE_IDLE;
}

nsec_t timing_earliest(const struct timing *timing)
{
	return nsec_min(timing->due, timing->snooze);
}

nsec_t timing_latest(const struct timing *timing)
{
	if (timing->due == NSEC_NEVER)
		return timing->snooze;
	return nsec_min(nsec_min(nsec_add(timing->due, timing->options.window), NSEC_LIMIT),
			timing->snooze);
}

nsec_t timing_stale_time(const struct timing *timing)
{
	if (timing->fire.count == 0)
		return NSEC_NEVER;
	return nsec_add(nsec_add(timing->options.stale, timing->fire.due), 1);
}

nsec_t timing_shown_due(const struct timing *timing)
{
	const nsec_t next = timing_earliest(timing);

	return next == NSEC_NEVER && (timing->fire.count || timing->missed) ? timing->fire.due
									    : next;
}
