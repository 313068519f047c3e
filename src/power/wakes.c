#include "wakes.h"

#include <string.h>

#include "os/clock.h"
#include "os/log.h"
#include "text/format.h"

/*
 * A machine that comes up this near to the time of an alarm counts as woken by it. The second limit
 * is wide because firmware, and loading a hibernation image, can take minutes.
 */
#define WAKE_EARLY_MAX (2 * NSEC_PER_SEC)
#define WAKE_LATE_MAX (5 * NSEC_PER_MIN)
/* A daemon that starts later in a boot than this was not started by the boot. */
#define BOOT_TIME_MAX (10 * NSEC_PER_MIN)

/* Why the RTC woke the machine before any alarm was due. */
enum early_wake {
	EARLY_WAKE_NONE,
	EARLY_WAKE_RANGE,      /* the next alarm is beyond the RTC's range */
	EARLY_WAKE_RESOLUTION, /* the RTC has no seconds, and rang as the alarm's minute began */
};

/* When an alarm of ours in the RTC rings. */
struct rtc_ring {
	nsec_t time;   /* on the boot clock, and so negative before the boot; or NSEC_NEVER */
	bool at_range; /* it is the end of the RTC's range, and no alarm is due then */
};

/* The times that may explain a wake. */
struct evidence {
	struct wake next;          /* the first alarm that could have ended the sleep */
	nsec_t late_max;           /* if that is more overdue than this, it did not */
	struct rtc_ring boot_ring; /* our alarm in the RTC before this boot */
};

const struct saved_field owned_name_fields[] = {
	SAVED(struct owned_name, text),
	SAVED(struct owned_name, owner),
	SAVED(struct owned_name, is_alarm),
	SAVED_END,
};

static const struct saved_field record_fields[] = {
	SAVED(struct wake_record, name.text),
	SAVED(struct wake_record, time),
	SAVED(struct wake_record, name.owner),
	SAVED(struct wake_record, name.is_alarm),
	SAVED_END,
};

const struct saved_field wakes_fields[] = {
	SAVED_STRUCT(struct wakes, slept_for, record_fields),
	SAVED_STRUCT(struct wakes, woken_by, record_fields),
	SAVED_END,
};

struct owned_name owned_name_of(const struct alarm *alarm)
{
	struct owned_name name = {.owner = alarm->owner.uid, .is_alarm = true};

	snprintf(name.text, sizeof(name.text), "%s/%s", type_table[alarm->type].name, alarm->name);
	return name;
}

static struct wake_record record_of(const struct alarm *alarm, nsec_t time)
{
	return (struct wake_record){owned_name_of(alarm), time};
}

void wakes_note_sleep(struct wakes *wakes, const char *how, struct wake wake,
		      const struct moment *now)
{
	struct wake_record *record = &wakes->slept_for;

	if (!wake.alarm) {
		*record = (struct wake_record){0};
		log_message(LOG_INFO, "%s: no alarm is set to wake the machine", how);
		return;
	}
	*record =
		record_of(wake.alarm, moment_convert(now, timing_shown_due(&wake.alarm->timing),
						     type_table[wake.alarm->type].base, BASE_WALL));
	log_message(LOG_INFO, "%s: sleeping for %s, due %s", how, record->name.text,
		    format_local(record->time, wakes->zone).text);
}

/* Records a wake, and returns its cause in words for the log. */
static const char *record_wake(struct wakes *wakes, const struct wake_cause *cause)
{
	const nsec_t time = cause->time.on[BASE_WALL];

	if (cause->alarm) {
		wakes->woken_by = record_of(cause->alarm, time);
		engine_count_wakeup(cause->alarm);
		return wakes->woken_by.name.text;
	}
	if (cause->at_range) {
		wakes->woken_by = (struct wake_record){.name.text = "rtc_range", .time = time};
		return "the RTC at the end of its range";
	}
	wakes->woken_by = (struct wake_record){.name.text = "other", .time = time};
	return cause->for_hibernation ? "the timer of suspend-then-hibernate" : "something else";
}

/* `time` is on the boot clock. */
static bool has_just_passed(nsec_t time, const struct moment *now)
{
	const nsec_t left = nsec_sub(time, now->on[BASE_BOOT]);

	return left <= WAKE_EARLY_MAX && left >= -WAKE_LATE_MAX;
}

static enum early_wake find_early_wake(const struct wakes *wakes, const struct evidence *evidence,
				       const struct moment *now)
{
	const struct wake_source *source = wakes->wake_source;
	const bool has_slept = now->on[BASE_BOOT] - now->on[BASE_MONOTONIC] > NSEC_PER_MSEC;
	const struct rtc_ring armed = {source->ring_time, source->claim.at_range};
	const struct rtc_ring ring = has_slept ? armed : evidence->boot_ring;
	const bool rtc_rang = has_just_passed(ring.time, now);
	const nsec_t resolution = wake_source_resolution(source);
	const nsec_t left = evidence->next.left;

	if (left <= WAKE_EARLY_MAX || left == NSEC_NEVER)
		return EARLY_WAKE_NONE;
	if (rtc_rang && resolution > NSEC_PER_SEC && left <= resolution + WAKE_EARLY_MAX)
		return EARLY_WAKE_RESOLUTION;
	if (rtc_rang && ring.at_range)
		return EARLY_WAKE_RANGE;
	/* The scheduler's timers stop at the range too, and the kernel sets the RTC from those. */
	if (has_slept && has_just_passed(wakes->scheduler->range_time, now))
		return EARLY_WAKE_RANGE;
	return EARLY_WAKE_NONE;
}

/* Completes a cause that has its `sleep` and `time`. */
static void find_cause(struct wakes *wakes, const struct evidence *evidence,
		       struct wake_cause *cause)
{
	const enum early_wake early = find_early_wake(wakes, evidence, &cause->time);
	const struct wake next = evidence->next;

	if (wake_source_problem(wakes->wake_source))
		return;
	if (cause->sleep.was_cut_short) {
		cause->alarm = holds_first_late(wakes->holds);
		cause->has_fired = true;
	} else if (early == EARLY_WAKE_RESOLUTION) {
		cause->alarm = next.alarm;
		holds_await_fire(wakes->holds, next.alarm, next.left);
	} else if (next.left <= WAKE_EARLY_MAX && next.left >= -evidence->late_max) {
		cause->alarm = next.alarm;
	} else if (has_just_passed(nsec_sub(cause->sleep.wake_by, wakes->scheduler->timer_lag),
				   &cause->time)) {
		cause->for_hibernation = true;
	} else {
		cause->at_range = early == EARLY_WAKE_RANGE;
	}
}

struct wake_cause wakes_explain_resume(struct wakes *wakes, struct past_sleep sleep, nsec_t slept)
{
	const struct engine *engine = wakes->scheduler->engine;
	struct wake_cause cause = {sleep, .time = clock_moment()};
	/* Not plan_power_on(), which would pass over a lead= time that has just come. */
	const struct wake power_on = plan_lead(engine, &cause.time);
	const struct wake wakeup = plan_wake(engine, &cause.time);
	const struct evidence evidence = {
		.next = power_on.left < wakeup.left ? power_on : wakeup,
		.late_max = WAKE_LATE_MAX,
		.boot_ring.time = NSEC_NEVER,
	};

	if (!sleep.was_noticed)
		wakes_note_sleep(wakes, "slept without notice", evidence.next, &cause.time);
	find_cause(wakes, &evidence, &cause);
	wakeup_find_source(&wakes->source_counts, wakes->source);

	const bool names_source = wakes->source[0] && !cause.alarm;

	log_message(LOG_INFO, "resumed after %s: woken by %s%s%s",
		    format_span(slept - slept % NSEC_PER_MSEC).text, record_wake(wakes, &cause),
		    names_source ? "; the kernel names " : "", names_source ? wakes->source : "");
	return cause;
}

/* Whether the alarm that the last run left in the RTC rang just before this boot began. */
static bool find_boot_ring(const struct wake_source *wake_source, struct rtc_ring *ring)
{
	const struct rtc_claim *claim = &wake_source->claim;
	rtc_time_t now = 0;

	if (!claim->ours || !wake_source->rtc.name[0] || rtc_read_time(&wake_source->rtc, &now) < 0)
		return false;

	const int64_t before_boot = now - clock_read(BASE_BOOT) / NSEC_PER_SEC - claim->ours;

	if (before_boot < -WAKE_EARLY_MAX / NSEC_PER_SEC ||
	    before_boot > WAKE_LATE_MAX / NSEC_PER_SEC)
		return false;
	*ring = (struct rtc_ring){-before_boot * NSEC_PER_SEC, claim->at_range};
	return true;
}

bool wakes_explain_boot(struct wakes *wakes, struct wake_cause *cause)
{
	/* The RTC's ring shows that an alarm began this boot, however long the boot then took. */
	struct evidence evidence = {.late_max = NSEC_LIMIT};

	*cause = (struct wake_cause){{SLEEP_POWEROFF, .wake_by = NSEC_NEVER},
				     .time = clock_moment()};
	if (cause->time.on[BASE_BOOT] > BOOT_TIME_MAX ||
	    !find_boot_ring(wakes->wake_source, &evidence.boot_ring))
		return false;
	evidence.next = plan_lead(wakes->scheduler->engine, &cause->time);
	find_cause(wakes, &evidence, cause);
	if (!cause->alarm && !cause->at_range)
		return false;
	log_message(LOG_INFO, "powered on by %s", record_wake(wakes, cause));
	return true;
}

struct owned_name wakes_last_cause(const struct wakes *wakes)
{
	struct owned_name cause = wakes->woken_by.name;

	if (!cause.text[0] || strcmp(cause.text, "other") == 0)
		snprintf(cause.text, sizeof(cause.text), "%s",
			 wakes->source[0] ? wakes->source : "other");
	return cause;
}

static void describe(const struct wake_record *record, const char *key, const char *time_key,
		     uid_t reader, FILE *out)
{
	const bool hidden = record->name.is_alarm && reader != 0 && reader != record->name.owner;

	fprintf(out, "%s=%s\n%s=%s\n", key, hidden ? "alarm" : record->name.text, time_key,
		record->time ? format_seconds_short(record->time - record->time % NSEC_PER_SEC).text
			     : "");
}

void wakes_describe(const struct wakes *wakes, uid_t reader, FILE *out)
{
	describe(&wakes->slept_for, "slept_for", "slept_for_due", reader, out);
	describe(&wakes->woken_by, "last_wake", "last_wake_time", reader, out);
	fprintf(out, "last_wake_source=%s\n", wakes->source);
}
