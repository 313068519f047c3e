#include "core/timing.h"

#include <errno.h>
#include <stddef.h>

#include "core/series.h"

void timing_init(struct timing *timing)
{
	*timing = (struct timing){
		.due = NSEC_NEVER,
		.snooze = NSEC_NEVER,
		.options.stale = NSEC_NEVER,
		.until = NSEC_NEVER,
		.until_local = NSEC_NEVER,
		.last = NO_OCCURRENCE,
		.paused_at = NSEC_NEVER,
	};
}

void fire_merge(struct fire *into, struct fire other)
{
	if (other.count == 0)
		return;
	into->due = into->count ? nsec_max(into->due, other.due) : other.due;
	into->count += other.count;
}

/* How many of the uncollected fires were due at `oldest` or later. */
static uint64_t count_fresh(const struct timing *timing, nsec_t oldest)
{
	const struct fire *fire = &timing->fire;
	uint64_t fresh = fire->count;

	if (fire->due < oldest)
		return 0;
	if (timing->period)
		fresh = ((uint64_t)fire->due - (uint64_t)oldest) / (uint64_t)timing->period + 1;
	else if (timing->calendar && fire->count > 1)
		fresh = calendar_count(timing->calendar, nsec_sub(oldest, 1), fire->due, NULL);
	if (fresh == 0)
		return 1; /* the latest is a snooze, which the calendar does not know */
	return fresh < fire->count ? fresh : fire->count;
}

static void drop_stale(struct timing *timing, nsec_t now, struct fire *dropped)
{
	if (timing->options.stale == NSEC_NEVER || timing->fire.count == 0)
		return;

	const uint64_t fresh = count_fresh(timing, nsec_sub(now, timing->options.stale));
	struct fire stale = {timing->fire.due, timing->fire.count - fresh};

	/* Where only the older ones go, the latest of those is at least `stale` old. */
	if (fresh)
		stale.due = nsec_sub(now, timing->options.stale);
	fire_merge(dropped, stale);
	timing->fire.count = fresh;
}

struct progress timing_advance(struct timing *timing, nsec_t now)
{
	struct progress progress = {0};

	drop_stale(timing, now, &progress.stale);
	if (timing->due <= now && !timing_is_paused(timing))
		fire_merge(&progress.fired, series_consume(timing, now));
	if (timing->snooze <= now && !timing_is_paused(timing)) {
		fire_merge(&progress.fired, (struct fire){timing->snooze, 1});
		timing->snooze = NSEC_NEVER;
	}
	if (progress.fired.count) {
		fire_merge(&timing->fire, progress.fired);
		drop_stale(timing, now, &progress.stale);
		if (progress.fired.count > timing->fire.count)
			progress.fired.count = timing->fire.count;
	}
	if (progress.stale.count && timing_state(timing) == STATE_IDLE)
		timing->missed = true;
	return progress;
}

bool timing_rezone(struct timing *timing, const struct zone *zone, nsec_t now)
{
	const struct timing before = *timing;

	if (timing->due == NSEC_NEVER)
		return false;
	/* A paused calendar may be far behind, and would then be left in the old zone. */
	if (timing->calendar && timing_is_paused(timing))
		now = nsec_min(now, timing->paused_at);
	series_rezone(timing, zone, now);
	return timing->due != before.due || timing->until != before.until;
}

enum alarm_state timing_state(const struct timing *timing)
{
	if (timing_is_paused(timing))
		return STATE_PAUSED;
	if (timing->fire.count)
		return STATE_PENDING;
	if (timing->snooze != NSEC_NEVER)
		return STATE_SNOOZED;
	if (timing->due != NSEC_NEVER)
		return STATE_ARMED;
	return timing->missed ? STATE_MISSED : STATE_IDLE;
}

bool timing_is_over(const struct timing *timing)
{
	return (timing->line || series_repeats(timing)) && !timing->fire.count &&
	       !timing_has_fire_to_come(timing);
}

int timing_read_error(const struct timing *timing)
{
	if (series_repeats(timing) && timing_is_over(timing))
		return ECANCELED;
	return timing_state(timing) == STATE_MISSED ? ETIME : 0;
}

nsec_t timing_earliest(const struct timing *timing)
{
	return timing_is_paused(timing) ? NSEC_NEVER : nsec_min(timing->due, timing->snooze);
}

nsec_t timing_latest(const struct timing *timing)
{
	if (timing->due == NSEC_NEVER || timing_is_paused(timing))
		return timing_earliest(timing);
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
