#include "core/timing.h"

#include <errno.h>
#include <stddef.h>

#include "series.h"

/* What time does to a timing, and what can be read from one. */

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

static bool is_paused(const struct timing *timing)
{
	return timing->paused_at != NSEC_NEVER;
}

static bool has_fire_to_come(const struct timing *timing)
{
	return timing->due != NSEC_NEVER || timing->snooze != NSEC_NEVER;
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

struct fire timing_fires_until(const struct timing *timing, nsec_t due)
{
	const struct fire *fire = &timing->fire;

	if (fire->count == 0)
		return *fire;
	return (struct fire){nsec_min(fire->due, due),
			     fire->count - count_fresh(timing, nsec_add(due, 1))};
}

static void drop_stale(struct timing *timing, nsec_t now, struct fire *dropped)
{
	if (timing->options.stale == NSEC_NEVER || timing->fire.count == 0)
		return;

	const uint64_t fresh = count_fresh(timing, nsec_sub(now, timing->options.stale));
	struct fire stale = {timing->fire.due, timing->fire.count - fresh};

	/* If some are still fresh, all that is known of the stale ones is their least age. */
	if (fresh)
		stale.due = nsec_sub(now, timing->options.stale);
	fire_merge(dropped, stale);
	timing->fire.count = fresh;
}

struct progress timing_advance(struct timing *timing, nsec_t now)
{
	struct progress progress = {0};

	drop_stale(timing, now, &progress.stale);
	if (timing->due <= now && !is_paused(timing))
		fire_merge(&progress.fired, series_consume(timing, now));
	if (timing->snooze <= now && !is_paused(timing)) {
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

enum alarm_state timing_state(const struct timing *timing)
{
	if (is_paused(timing))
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
	       !has_fire_to_come(timing);
}

int timing_read_error(const struct timing *timing)
{
	if (series_repeats(timing) && timing_is_over(timing))
		return ECANCELED;
	return timing_state(timing) == STATE_MISSED ? ETIME : 0;
}

nsec_t timing_earliest(const struct timing *timing)
{
	return is_paused(timing) ? NSEC_NEVER : nsec_min(timing->due, timing->snooze);
}

nsec_t timing_latest(const struct timing *timing)
{
	if (timing->due == NSEC_NEVER || is_paused(timing))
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

/* What each command does to a timing. */

#define AUTO_WINDOW_FROM (10 * NSEC_PER_SEC)
#define AUTO_WINDOW_MAX NSEC_PER_HOUR

static nsec_t auto_window(const struct timing *timing, nsec_t now)
{
	nsec_t span = timing->period ? timing->period : nsec_sub(timing->due, now);

	if (timing->calendar)
		span = calendar_shortest_gap(timing->calendar);
	return span < AUTO_WINDOW_FROM ? 0 : nsec_min(span / 4 * 3, AUTO_WINDOW_MAX);
}

/* Whether the time depends on what the clock read when it was written. */
static bool floats(const struct when *when)
{
	return when->kind == WHEN_ABSENT || when->kind == WHEN_RELATIVE || when->undated;
}

/* Fills `timing` with the command's schedule and nothing else. -ERANGE if it has no occurrence. */
static int build_schedule(struct timing *timing, const struct command *command, nsec_t now)
{
	const struct when *when = &command->when;
	const struct when *until = &command->until;
	const bool relative = when->kind == WHEN_ABSENT || when->kind == WHEN_RELATIVE;

	timing_init(timing);
	timing->period = command->period;
	timing->calendar = command->calendar;
	timing->label = command->label;
	timing->line = command->line;
	timing->options = command->options;
	timing->seed = command->seed;
	timing->set_at = now;
	timing->anchored = timing->calendar || when->kind == WHEN_LOCAL;
	timing->is_span = relative && !timing->calendar;
	timing->start_floats = floats(when);
	timing->start = when->kind == WHEN_ABSENT
				? nsec_add(now, timing->calendar ? 1 : timing->period)
				: when_instant(when, now);
	if (until->kind != WHEN_ABSENT) {
		timing->until = when_instant(until, now);
		timing->until_local = until->kind == WHEN_LOCAL ? until->local : NSEC_NEVER;
		timing->until_floats = floats(until);
	}
	if (!relative) {
		timing->anchor = when->value;
		timing->local = when->local;
	}
	series_begin(timing,
		     timing->calendar && !command->catches_up && !relative ? now : NO_OCCURRENCE);
	if (timing->due == NSEC_NEVER)
		return -ERANGE;
	if (timing->options.window == SPAN_AUTO)
		timing->options.window = auto_window(timing, now);
	/* Waiting within the window must never be what makes a fire stale. */
	timing->options.window = nsec_min(timing->options.window, timing->options.stale / 2);
	return 0;
}

/*
 * Whether `ensure` arms a finished alarm again: `fresh` is its line, parsed anew. Never arm again
 * for the time that has already fired, even if the clock has gone back. While the clock is too
 * early to be believed, do not arm for an earlier time either.
 */
static bool comes_again(const struct timing *over, const struct timing *fresh, nsec_t now)
{
	const nsec_t first = series_next(fresh);

	if (first <= now)
		return false;
	return fresh->is_span ||
	       (now < CLOCK_BELIEVED_FROM ? first > over->last : first != over->last);
}

/* For a timing from stored format 1, which has no line to compare: whether `fresh` is its like. */
static bool has_same_schedule(const struct timing *old, const struct timing *fresh)
{
	if (fresh->options.count || fresh->options.random || fresh->until != NSEC_NEVER)
		return false;
	if (old->calendar || fresh->calendar)
		return old->calendar && fresh->calendar && fresh->start <= fresh->set_at + 1 &&
		       command_lines_equal(calendar_text(old->calendar),
					   calendar_text(fresh->calendar));
	if (old->period != fresh->period || old->is_span != fresh->is_span)
		return false;
	if (!old->period)
		return !old->is_span && old->anchor == fresh->anchor && old->anchor != 0;
	if (old->is_span)
		return old->due <= nsec_add(fresh->due, old->period); /* which allows for a skip */
	return old->start == fresh->start ||
	       (fresh->start_floats && nsec_sub(old->start, fresh->start) % old->period == 0);
}

static int set_schedule(struct timing *timing, const struct command *command, nsec_t now)
{
	struct timing fresh;
	const int result = build_schedule(&fresh, command, now);
	const bool same_line =
		command->ensure && timing->line && command_lines_equal(timing->line, command->line);

	if (same_line &&
	    (result < 0 || !timing_is_over(timing) || !comes_again(timing, &fresh, now)))
		return APPLIED_NOTHING;
	if (result < 0)
		return result;
	if (command->ensure && !timing->line && has_same_schedule(timing, &fresh)) {
		timing->line = fresh.line;
		timing->label = fresh.label;
		timing->options = fresh.options;
		return APPLIED_LINE_ONLY;
	}
	if (command->ensure)
		fresh.fire = timing->fire;
	*timing = fresh;
	return 0;
}

static void set_snooze(struct timing *timing, nsec_t until)
{
	timing->snooze = until;
	timing->fire = (struct fire){0};
	timing->missed = false;
}

static int snooze(struct timing *timing, nsec_t span, nsec_t now)
{
	if (nsec_add(now, span) >= NSEC_LIMIT)
		return -ERANGE;
	/* In a pause the span begins to run at `resume`. */
	set_snooze(timing, nsec_min(nsec_add(is_paused(timing) ? timing->paused_at : now, span),
				    NSEC_LIMIT - 1));
	return 0;
}

/* Consumes the occurrences that went by in a pause. A span has none, since it stands still. */
static void drop_paused_occurrences(struct timing *timing, nsec_t now)
{
	if (is_paused(timing) && !timing->is_span && timing->due <= now)
		series_consume(timing, now);
}

static int skip(struct timing *timing, nsec_t now)
{
	struct timing skipped = *timing;

	drop_paused_occurrences(&skipped, now);
	if (!series_repeats(&skipped) || skipped.due == NSEC_NEVER)
		return -EINVAL;
	series_skip(&skipped);
	*timing = skipped;
	return 0;
}

static int begin_pause(struct timing *timing, nsec_t now)
{
	if (is_paused(timing))
		return APPLIED_NOTHING;
	if (!has_fire_to_come(timing))
		return -EINVAL;
	timing->paused_at = now;
	return 0;
}

static int end_pause(struct timing *timing, nsec_t now)
{
	if (!is_paused(timing))
		return APPLIED_NOTHING;

	const nsec_t length = nsec_sub(now, timing->paused_at);

	drop_paused_occurrences(timing, now);
	if (timing->is_span) {
		series_shift(timing, length);
		timing->set_at = nsec_add(timing->set_at, length);
	}
	if (timing->snooze != NSEC_NEVER)
		timing->snooze = nsec_min(nsec_add(timing->snooze, length), NSEC_LIMIT - 1);
	timing->paused_at = NSEC_NEVER;
	return 0;
}

static int apply_verb(struct timing *timing, const struct command *command, nsec_t now)
{
	switch (command->verb) {
	case VERB_SET:
		return set_schedule(timing, command, now);
	case VERB_SNOOZE:
		return snooze(timing, command->snooze, now);
	case VERB_DISMISS:
		set_snooze(timing, NSEC_NEVER);
		return 0;
	case VERB_SKIP:
		return skip(timing, now);
	case VERB_PAUSE:
		return begin_pause(timing, now);
	case VERB_RESUME:
		return end_pause(timing, now);
	case VERB_CANCEL:
		timing_init(timing);
		return 0;
	case VERB_COLLECT:
	case VERB_HOLD:
	case VERB_KEEP:
	case VERB_NONE:
		break;
	}
	return APPLIED_NOTHING;
}

int timing_apply(struct timing *timing, const struct command *command, nsec_t now)
{
	const int result = apply_verb(timing, command, now);

	/* A pause ends when `skip` or `dismiss` takes away the last fire that it held back. */
	if (!has_fire_to_come(timing))
		timing->paused_at = NSEC_NEVER;
	return result;
}

int timing_preview(struct timing *timing, struct command command, nsec_t now)
{
	timing_init(timing);
	command.options = (struct options){.stale = NSEC_NEVER, .count = command.options.count};
	return timing_apply(timing, &command, now);
}

nsec_t timing_preview_next(struct timing *timing, nsec_t now)
{
	return timing->due == NSEC_NEVER
		       ? NSEC_NEVER
		       : timing_advance(timing, nsec_max(timing->due, now)).fired.due;
}

nsec_t timing_left(const struct timing *timing, nsec_t now)
{
	struct timing resumed = *timing;

	end_pause(&resumed, now);
	return nsec_max(0, nsec_sub(timing_earliest(&resumed), now));
}

/* What a corrected wall clock does to a timing. */

/* A series that is more occurrences ahead than this got there by a wrong clock, not by `skip`. */
enum {
	PLAUSIBLE_SKIPS = 40
};

nsec_t correction_tolerance(nsec_t before, nsec_t now)
{
	if (now < CLOCK_BELIEVED_FROM)
		return NSEC_NEVER;
	if (before < CLOCK_BELIEVED_FROM)
		return CLOCK_STEP_BACK_MAX;
	return nsec_sub(before, now) > CLOCK_STEP_BACK_MAX ? 0 : NSEC_NEVER;
}

/*
 * The series was set while the clock was ahead, by about `error`. Times that were reckoned from
 * that clock, as in `07:30 every 1h` or `until +8h`, move back with it. A period keeps its phase.
 */
static void correct_bounds(struct timing *timing, nsec_t now, nsec_t error)
{
	const nsec_t start = nsec_sub(timing->start, error);
	const nsec_t period = timing->period;

	if (timing->start_floats && period) {
		/* A start less than one period away only gives the phase, so do not wait for it. */
		const nsec_t earliest =
			nsec_sub(start, now) <= period ? nsec_min(start, now + 1) : start;

		timing->start -= nsec_sub(timing->start, earliest) / period * period;
	} else if (timing->start_floats) {
		timing->start = start;
	}
	if (timing->until_floats) {
		timing->until = nsec_sub(timing->until, error);
		timing->until_local = NSEC_NEVER;
	}
	timing->set_at = nsec_sub(timing->set_at, error);
}

/* Takes back the occurrences after `now` that a clock which ran ahead made the series consume. */
static void rewind_series(struct timing *timing, nsec_t now, bool set_by_wrong_clock)
{
	struct timing rewound = *timing;

	if (timing->options.count && !set_by_wrong_clock) {
		const uint64_t passed = series_count(timing, NO_OCCURRENCE, now, NULL);

		rewound.consumed = passed < timing->consumed ? (uint32_t)passed : timing->consumed;
	}
	series_seek(&rewound, now);
	/* Leave the series alone if rewinding would only repeat its last fire. */
	if (series_next(&rewound) == timing->last)
		return;
	*timing = rewound;
	timing->missed = timing->missed && timing->due == NSEC_NEVER;
	timing->last = now; /* this reading may turn out to be wrong, too */
}

bool correction_apply(struct timing *timing, nsec_t now, nsec_t tolerance)
{
	const nsec_t error = nsec_sub(nsec_max(timing->set_at, timing->last), now);
	const bool set_by_wrong_clock = timing->set_at > now;

	/* A paused span stands still, and `resume` moves it to whatever the clock then reads. */
	if (!series_repeats(timing) || error <= tolerance || (timing->is_span && is_paused(timing)))
		return false;
	if (set_by_wrong_clock)
		correct_bounds(timing, now, error);
	rewind_series(timing, now, set_by_wrong_clock);
	/* fire_merge() keeps the latest due time, so this one must not be in the future. */
	timing->fire.due = nsec_min(timing->fire.due, now);
	return true;
}

void correction_infer_past(struct timing *timing, nsec_t now)
{
	const nsec_t present = nsec_max(now, CLOCK_BELIEVED_FROM);
	nsec_t previous = timing->anchor;

	timing->is_span = !timing->anchored && timing->anchor == 0;
	if (timing->calendar) {
		/* The anchor is the last consumed occurrence, or else the time of the set. */
		if (calendar_next(timing->calendar, nsec_sub(previous, 1)) != previous) {
			timing->set_at = previous;
			return;
		}
	} else {
		/* The start of a span is unknown, but it was no later than `due`. */
		timing->start = timing->is_span ? timing->due : timing->anchor;
		if (!timing->period || timing->due == NSEC_NEVER)
			return;
		previous = nsec_sub(timing->due, timing->period);
		if (timing->is_span && timing->fire.count && timing->fire.due == previous)
			timing->start = timing->due % timing->period;
	}
	if ((timing->fire.count && timing->fire.due == previous) ||
	    series_count(timing, present, previous, NULL) > PLAUSIBLE_SKIPS)
		timing->last = previous;
}
