#include "power/sleep.h"

#include <errno.h>

#include "os/clock.h"
#include "os/log.h"

/* The kernel refuses to suspend within 2 s of an alarm, and getting there takes a moment. */
#define IMMINENT (3 * NSEC_PER_SEC)
/* Together with IMMINENT this stays within the 5 s that logind grants by default. */
#define SETTLE_LIMIT (1500 * NSEC_PER_MSEC)
#define DRAIN_STEP (50 * NSEC_PER_MSEC)
/* Any sooner, and the RTC may tick past its alarm as it is set. */
#define RTC_SOONEST (2 * NSEC_PER_SEC)
/*
 * An alarm that fires too late to stop a sleep wakes the machine again after COMEBACK_DELAY. That
 * timer is moved on at each COMEBACK_STEP, so it is never so near that the kernel refuses to
 * suspend.
 */
#define COMEBACK_DELAY (4 * NSEC_PER_SEC)
#define COMEBACK_STEP NSEC_PER_SEC
/*
 * A machine that resumes this near to an alarm's time counts as woken by it. The second limit is
 * wide because loading a hibernation image can take minutes.
 */
#define WAKE_EARLY_MAX (2 * NSEC_PER_SEC)
#define WAKE_LATE_MAX (5 * NSEC_PER_MIN)

static struct engine *engine_of(const struct sleep *sleep)
{
	return sleep->scheduler->engine;
}

static struct wake sooner(struct wake a, struct wake b)
{
	return b.left < a.left ? b : a;
}

/* The soonest alarm that may wake the machine from the state that it is heading for. */
static struct wake next_wake(const struct sleep *sleep, enum sleep_kind kind,
			     const struct moment *now)
{
	const struct wake power_on = plan_power_on(engine_of(sleep), now);

	if (kind == SLEEP_NONE || kind == SLEEP_POWEROFF)
		return power_on;
	return sooner(plan_wake(engine_of(sleep), now), power_on);
}

static void set_rtc(struct sleep *sleep, enum sleep_kind kind)
{
	const struct moment now = clock_moment();
	const struct wake wake = next_wake(sleep, kind, &now);
	nsec_t left = sleep->coming_back ? nsec_min(wake.left, COMEBACK_DELAY) : wake.left;

	/* The alarm's lead= time has begun, so the machine must come on again at once. */
	if (kind == SLEEP_POWEROFF && wake.alarm &&
	    nsec_sub(timing_earliest(&wake.alarm->timing), now.on[BASE_WALL]) <=
		    wake.alarm->timing.options.lead)
		left = 0;
	/* An RTC alarm that goes off while the machine is still on its way down wakes nothing. */
	if (kind != SLEEP_NONE && kind != SLEEP_SUSPEND)
		left = nsec_max(left, sleep->config->power_down_time);
	timer_arm_after(&sleep->rtc_free,
			wake_source_set(sleep->wake_source, nsec_max(left, RTC_SOONEST)));
	timer_arm_after(&sleep->comeback,
			sleep->coming_back && kind != SLEEP_POWEROFF ? COMEBACK_DELAY : NSEC_NEVER);
	sleep->rtc_outdated = false;
}

static void answer_writer(struct sleep *sleep, int result)
{
	const struct completion writer = sleep->writer;

	sleep->writer = (struct completion){0};
	if (writer.done)
		writer.done(writer.context, result, "the notice was withdrawn");
}

static void enter_phase(struct sleep *sleep, enum sleep_phase phase)
{
	const bool quiesced = phase >= PHASE_SETTLING && sleep->kind != SLEEP_POWEROFF;

	sleep->phase = phase;
	sleep->phase_start = clock_read(BASE_MONOTONIC);
	sleep->rtc_outdated = true;
	engine_quiesce(engine_of(sleep), quiesced && !sleep->has_slept);
}

static void announce_resume(struct sleep *sleep, nsec_t slept)
{
	engine_announce(engine_of(sleep), &(struct change){CHANGE_RESUME, .slept = slept});
}

static void end_notice(struct sleep *sleep)
{
	if (sleep->phase == PHASE_AWAKE)
		return;
	enter_phase(sleep, PHASE_AWAKE);
	sleep->power_on_fired = false;
	holds_mark(sleep->holds, false);
	timer_arm(&sleep->step, NSEC_NEVER);
	if (!sleep->has_slept)
		announce_resume(sleep, 0);
	answer_writer(sleep, -ECANCELED);
}

/* Each of these returns the monotonic time until which its phase lasts, as things stand. */
static nsec_t drain_until(struct sleep *sleep, const struct moment *now)
{
	const nsec_t time = now->on[BASE_MONOTONIC];
	const nsec_t fires_until = sleep->phase_start + IMMINENT;

	if (sleep->kind == SLEEP_POWEROFF)
		return time;
	if (time <= fires_until + DRAIN_STEP)
		sleep->holds_end = sleep->holds->horizon;
	if (nsec_add(plan_wake(engine_of(sleep), now).left, time) <= fires_until &&
	    time <= fires_until + DRAIN_STEP)
		return time + DRAIN_STEP;
	/* Only a written notice waits for holds. logind would time out, and has our block lock. */
	if (!sleep->from_logind && sleep->holds->ends.count)
		return nsec_min(sleep->holds_end, time + DRAIN_STEP);
	return time;
}

static nsec_t settle_until(const struct sleep *sleep)
{
	const nsec_t quiet_since = nsec_max(sleep->last_request, sleep->phase_start);

	if (sleep->kind == SLEEP_POWEROFF)
		return sleep->phase_start;
	return nsec_min(nsec_add(quiet_since, sleep->config->settle_time),
			sleep->phase_start + SETTLE_LIMIT);
}

static nsec_t ready_until(const struct sleep *sleep)
{
	/* A shutdown may take minutes, and logind says so if it is called off. */
	if (sleep->from_logind && sleep->kind == SLEEP_POWEROFF)
		return NSEC_NEVER;
	return nsec_add(sleep->phase_start, sleep->config->notice_timeout);
}

static void become_ready(struct sleep *sleep, const struct moment *now)
{
	enter_phase(sleep, PHASE_READY);
	history_sleep(&sleep->history, sleep_kind_name(sleep->kind),
		      next_wake(sleep, sleep->kind, now), now, sleep->zone);
	loop_run_hooks(sleep->scheduler->loop);
	answer_writer(sleep, 0);
}

static void on_step(void *context)
{
	struct sleep *sleep = context;
	const struct moment now = clock_moment();
	const nsec_t time = now.on[BASE_MONOTONIC];
	nsec_t until = NSEC_NEVER;

	if (sleep->phase == PHASE_DRAINING && (until = drain_until(sleep, &now)) <= time)
		enter_phase(sleep, PHASE_SETTLING);
	if (sleep->phase == PHASE_SETTLING &&
	    (until = settle_until(sleep)) <= clock_read(BASE_MONOTONIC))
		become_ready(sleep, &now);
	if (sleep->phase == PHASE_READY && (until = ready_until(sleep)) <= time) {
		if (!sleep->has_slept)
			log_message(LOG_INFO, "no sleep followed the notice, which has worn off");
		end_notice(sleep);
		return;
	}
	timer_arm(&sleep->step, until);
}

void sleep_give_notice(struct sleep *sleep, enum sleep_kind kind, struct completion writer)
{
	if (kind == SLEEP_NONE) {
		end_notice(sleep);
		sleep->rtc_outdated = true;
		sleep->writer = writer;
		loop_run_hooks(sleep->scheduler->loop);
		answer_writer(sleep, 0);
		return;
	}
	if (!sleep_is_noticed(sleep)) {
		engine_announce(
			engine_of(sleep),
			&(struct change){CHANGE_SUSPEND, .sleep_kind = sleep_kind_name(kind)});
		holds_mark(sleep->holds, true);
	}
	answer_writer(sleep, -ECANCELED);
	wake_source_search(sleep->wake_source);
	sleep->kind = kind;
	sleep->writer = writer;
	sleep->from_logind = !writer.done;
	sleep->has_slept = false;
	enter_phase(sleep, PHASE_DRAINING);
	on_step(sleep);
}

void sleep_update_rtc(struct sleep *sleep)
{
	const bool ready = sleep->phase == PHASE_READY;
	const bool coming_back =
		ready && (sleep->kind == SLEEP_POWEROFF ? sleep->power_on_fired
							: sleep->holds->late_count > 0);

	if (coming_back == sleep->coming_back && !sleep->rtc_outdated)
		return;
	sleep->coming_back = coming_back;
	set_rtc(sleep, ready ? sleep->kind : SLEEP_NONE);
	if (coming_back)
		timer_arm_after(&sleep->rtc_free, COMEBACK_STEP);
}

bool sleep_is_noticed(const struct sleep *sleep)
{
	return sleep->phase != PHASE_AWAKE && !sleep->has_slept;
}

static void on_rtc_timer(void *context)
{
	struct sleep *sleep = context;

	sleep->rtc_outdated = true;
}

static struct alarm *find_waking_alarm(const struct sleep *sleep, struct wake wake)
{
	if (sleep->wake_source->problem.text[0])
		return NULL;
	if (sleep->coming_back)
		return holds_first_late(sleep->holds);
	return wake.left <= WAKE_EARLY_MAX && wake.left >= -WAKE_LATE_MAX ? wake.alarm : NULL;
}

static void on_resumed(void *context, nsec_t slept)
{
	struct sleep *sleep = context;
	const struct moment now = clock_moment();
	/* Read first: plan_power_on() discards a lead= time that has passed. */
	const struct wake lead = plan_lead(engine_of(sleep), &now);
	const struct wake wake = sooner(plan_wake(engine_of(sleep), &now), lead);
	const bool at_range =
		wake.left > WAKE_EARLY_MAX &&
		nsec_sub(sleep->scheduler->wake_time, now.on[BASE_BOOT]) <= WAKE_EARLY_MAX;

	if (!sleep_is_noticed(sleep))
		history_sleep(&sleep->history, "slept without notice", wake, &now, sleep->zone);
	history_wake(&sleep->history, find_waking_alarm(sleep, wake), at_range, slept, &now);
	sleep->has_slept = true;
	sleep->rtc_outdated = true;
	announce_resume(sleep, slept);
	/* Suspend-then-hibernate wakes in between, under one notice, and still needs the RTC. */
	if (sleep->phase == PHASE_READY && sleep->from_logind) {
		holds_mark(sleep->holds, true);
		enter_phase(sleep, PHASE_READY);
	} else {
		end_notice(sleep);
	}
}

static void on_change(void *context, const struct change *change)
{
	struct sleep *sleep = context;
	const struct type_info *type = change->alarm ? &type_table[change->alarm->type] : NULL;

	if (change->kind == CHANGE_AWAITED || change->kind == CHANGE_COLLECTED)
		return;
	if (change->kind == CHANGE_SET && type && type->wakes && !sleep->wake_source->range_is_sure)
		wake_source_search(sleep->wake_source);
	if (change->kind == CHANGE_FIRED && type && type->powers_on && sleep->phase != PHASE_AWAKE)
		sleep->power_on_fired = true;
	if (!type || type->powers_on || (type->wakes && sleep->phase == PHASE_READY))
		sleep->rtc_outdated = true;
}

int sleep_init(struct sleep *sleep)
{
	struct loop *loop = sleep->scheduler->loop;
	const struct callback rtc_timer = {on_rtc_timer, sleep};
	int result = timer_init(&sleep->step, loop, BASE_MONOTONIC, TIMER_PLAIN,
				(struct callback){on_step, sleep});

	if (result == 0)
		result = timer_init(&sleep->rtc_free, loop, BASE_BOOT, TIMER_PLAIN, rtc_timer);
	/* Where it cannot be had, arming it does nothing. */
	if (sleep->scheduler->may_wake)
		timer_init(&sleep->comeback, loop, BASE_BOOT, TIMER_WAKING, rtc_timer);
	if (result < 0)
		return result;
	sleep->listener = (struct listener){.on_change = on_change, .context = sleep};
	sleep->rtc_outdated = true;
	sleep->scheduler->resumed = on_resumed;
	sleep->scheduler->resumed_context = sleep;
	engine_listen(engine_of(sleep), &sleep->listener);
	return 0;
}

void sleep_finish(struct sleep *sleep)
{
	if (sleep->listener.on_change) {
		answer_writer(sleep, -ESHUTDOWN);
		sleep->coming_back = sleep->power_on_fired && sleep->kind == SLEEP_POWEROFF;
		set_rtc(sleep, SLEEP_POWEROFF);
	}
	timer_finish(&sleep->step);
	timer_finish(&sleep->rtc_free);
	timer_finish(&sleep->comeback);
}
