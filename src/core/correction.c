#include "core/correction.h"

#include "core/series.h"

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
		/* A start within one period is only the phase, and no wait that the user asked for.
		 */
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
		const uint64_t passed = series_count(timing, NO_OCCURRENCE, now);

		rewound.consumed = passed < timing->consumed ? (uint32_t)passed : timing->consumed;
	}
	series_seek(&rewound, now);
	/* If it would only deliver its last occurrence again, it is where it should be. */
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
	if (!series_repeats(timing) || error <= tolerance ||
	    (timing->is_span && timing->paused_at != NSEC_NEVER))
		return false;
	if (set_by_wrong_clock)
		correct_bounds(timing, now, error);
	rewind_series(timing, now, set_by_wrong_clock);
	/* An uncollected fire is kept, but a due time in the future would hide those of later ones.
	 */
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
		/* A span may have begun anywhere; all that is known is that it has come to `due`.
		 */
		timing->start = timing->is_span ? timing->due : timing->anchor;
		if (!timing->period || timing->due == NSEC_NEVER)
			return;
		previous = nsec_sub(timing->due, timing->period);
		if (timing->is_span && timing->fire.count && timing->fire.due == previous)
			timing->start = timing->due % timing->period;
	}
	if ((timing->fire.count && timing->fire.due == previous) ||
	    series_count(timing, present, previous) > PLAUSIBLE_SKIPS)
		timing->last = previous;
}
