/* What each command does to a timing. What time does to it is in timing.c. */
#include "core/timing.h"

#include <errno.h>

#include "core/correction.h"
#include "core/series.h"

#define AUTO_WINDOW_FROM (10 * NSEC_PER_SEC)
#define AUTO_WINDOW_MAX NSEC_PER_HOUR

static nsec_t auto_window(const struct timing *timing, nsec_t now)
{
	nsec_t span = timing->period ? timing->period : nsec_sub(timing->due, now);

	if (timing->calendar)
		span = calendar_shortest_gap(timing->calendar);
	return span < AUTO_WINDOW_FROM ? 0 : nsec_min(span / 4 * 3, AUTO_WINDOW_MAX);
}

static nsec_t resolve(const struct when *when, nsec_t now)
{
	return when->kind == WHEN_RELATIVE ? nsec_add(now, when->value) : when->value;
}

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
				: resolve(when, now);
	if (until->kind != WHEN_ABSENT) {
		timing->until = resolve(until, now);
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
	/* Our own batching must never be what makes a fire stale. */
	timing->options.window = nsec_min(timing->options.window, timing->options.stale / 2);
	return 0;
}

/*
 * Whether the line of an alarm that is over, read again as `fresh`, names a time to come. The time
 * that it last fired for is none, even if the clock has gone back; nor is any earlier one, while
 * the clock is too early to be believed.
 */
static bool comes_again(const struct timing *over, const struct timing *fresh, nsec_t now)
{
	const nsec_t first = series_next(fresh);

	if (first <= now)
		return false;
	return fresh->is_span ||
	       (now < CLOCK_BELIEVED_FROM ? first > over->last : first != over->last);
}

/* Format 1 stored no line. Whether such a timing has the schedule that `fresh` would begin. */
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
	set_snooze(timing,
		   nsec_min(nsec_add(timing_is_paused(timing) ? timing->paused_at : now, span),
			    NSEC_LIMIT - 1));
	return 0;
}

/* A paused schedule that keeps its times gives up those that have gone by. */
static void pass_over(struct timing *timing, nsec_t now)
{
	if (timing_is_paused(timing) && !timing->is_span && timing->due <= now)
		series_consume(timing, now);
}

static int skip(struct timing *timing, nsec_t now)
{
	struct timing skipped = *timing;

	pass_over(&skipped, now);
	if (!series_repeats(&skipped) || skipped.due == NSEC_NEVER)
		return -EINVAL;
	series_skip(&skipped);
	*timing = skipped;
	return 0;
}

static int begin_pause(struct timing *timing, nsec_t now)
{
	if (timing_is_paused(timing))
		return APPLIED_NOTHING;
	if (!timing_has_fire_to_come(timing))
		return -EINVAL;
	timing->paused_at = now;
	return 0;
}

static int end_pause(struct timing *timing, nsec_t now)
{
	if (!timing_is_paused(timing))
		return APPLIED_NOTHING;

	const nsec_t length = nsec_sub(now, timing->paused_at);

	pass_over(timing, now);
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
	if (!timing_has_fire_to_come(timing))
		timing->paused_at = NSEC_NEVER;
	return result;
}

nsec_t timing_left(const struct timing *timing, nsec_t now)
{
	struct timing resumed = *timing;

	end_pause(&resumed, now);
	return nsec_max(0, nsec_sub(timing_earliest(&resumed), now));
}
