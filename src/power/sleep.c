#include "power/sleep.h"

#include <errno.h>

#include "os/channel.h"
#include "os/clock.h"
#include "os/log.h"

/* The kernel refuses to suspend within 2 s of an alarm, and getting there takes a moment. */
#define IMMINENT (3 * NSEC_PER_SEC)
/* Together with IMMINENT this stays within the 5 s that logind grants by default. */
#define SETTLE_LIMIT (1500 * NSEC_PER_MSEC)
#define DRAIN_STEP (50 * NSEC_PER_MSEC)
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

/* A daemon that starts later in a boot than this was not started by the boot. */
#define BOOT_TIME_MAX (10 * NSEC_PER_MIN)

#define KEPT_COMEBACK (KEPT_TIMERS + 14)

static void pack_sleep(const handover_item_t *item, struct buffer *pack)
{
	const struct sleep *sleep = const_container_of(item, struct sleep, item);

	pack_number(pack, sleep->phase);
	pack_number(pack, sleep->kind);
	pack_number(pack, sleep->from_logind);
	pack_number(pack, sleep->has_slept);
	pack_number(pack, sleep->power_on_fired);
	pack_number(pack, sleep->phase_start);
	pack_number(pack, sleep->holds_end);
	history_pack(&sleep->history, pack);
}

static const struct handover_kind sleep_item_kind = {HANDOVER_SLEEP, .pack = pack_sleep};

static void unpack_sleep(struct sleep *sleep, struct unpack *unpack)
{
	sleep->phase = (enum sleep_phase)unpack_number(unpack);
	sleep->kind = (enum sleep_kind)unpack_number(unpack);
	sleep->from_logind = unpack_number(unpack);
	sleep->has_slept = unpack_number(unpack);
	sleep->power_on_fired = unpack_number(unpack);
	sleep->phase_start = unpack_number(unpack);
	sleep->holds_end = unpack_number(unpack);
	history_unpack(&sleep->history, unpack);
}

static void touch(struct sleep *sleep)
{
	handover_touch(&sleep->item, &sleep_item_kind);
}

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
	timer_arm_after(&sleep->rtc_free, wake_source_arm(sleep->wake_source, kind, left));
	timer_arm_after(&sleep->comeback, sleep->coming_back && kind != SLEEP_POWEROFF
						  ? COMEBACK_DELAY + sleep->scheduler->timer_lag
						  : NSEC_NEVER);
	if (!sleep->comeback_is_kept)
		channel_keep(KEPT_COMEBACK, sleep->comeback.loop ? sleep->comeback.watch.fd : -1);
	sleep->comeback_is_kept = true;
	sleep->rtc_outdated = false;
}

static void answer_writer(struct sleep *sleep, int result)
{
	const struct completion writer = sleep->writer;

	sleep->writer = (struct completion){0};
	if (writer.done)
		writer.done(writer.context, result, "the notice was withdrawn");
}

static void quiesce(struct sleep *sleep)
{
	engine_quiesce(engine_of(sleep), sleep->phase >= PHASE_SETTLING &&
						 sleep->kind != SLEEP_POWEROFF &&
						 !sleep->has_slept);
}

static void enter_phase(struct sleep *sleep, enum sleep_phase phase)
{
	sleep->phase = phase;
	sleep->phase_start = clock_read(BASE_MONOTONIC);
	sleep->rtc_outdated = true;
	quiesce(sleep);
	touch(sleep);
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
	sleep->from_logind = false;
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
	if (sleep->writer.done && sleep->holds->ends.count)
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
	/* The writer, once answered, may have withdrawn the notice. */
	if (sleep->phase == PHASE_AWAKE)
		return;
	if (sleep->phase == PHASE_READY && (until = ready_until(sleep)) <= time) {
		/* Sleep hooks may take minutes, so only logind can say that its sleep is off. */
		if (sleep->from_logind) {
			timer_arm_after(&sleep->step, sleep->config->notice_timeout);
			sleep->logind_overdue.run(sleep->logind_overdue.context);
			return;
		}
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
	sleep->from_logind |= !writer.done;
	sleep->has_slept = false;
	enter_phase(sleep, PHASE_DRAINING);
	on_step(sleep);
}

void sleep_follow_logind(struct sleep *sleep, enum sleep_kind kind)
{
	/* elogind gives notice a second time just before the sleep, and does not wait then. */
	const bool is_known =
		kind == SLEEP_NONE ? !sleep->from_logind
				   : sleep->from_logind && (kind == SLEEP_POWEROFF) ==
								   (sleep->kind == SLEEP_POWEROFF);

	if (!is_known)
		sleep_give_notice(sleep, kind, (struct completion){0});
}

void sleep_update_rtc(struct sleep *sleep)
{
	const bool ready = sleep->phase == PHASE_READY;
	const bool coming_back =
		ready && (sleep->kind == SLEEP_POWEROFF ? sleep->power_on_fired
							: sleep->holds->late_count > 0);

	if (coming_back == sleep->coming_back && !sleep->rtc_outdated &&
	    !wake_source_is_outdated(sleep->wake_source))
		return;
	sleep->coming_back = coming_back;
	/* From the first moment of a notice, since not everybody who gives one waits for us. */
	set_rtc(sleep, sleep->phase == PHASE_AWAKE ? SLEEP_NONE : sleep->kind);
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

/* `wake` is the first alarm that could have ended the sleep. It did not if `late_max` overdue. */
static void find_cause(struct sleep *sleep, struct wake wake, nsec_t late_max,
		       struct wake_cause *cause)
{
	const enum early_wake early = wake_source_early_wake(sleep->wake_source, wake.left);

	cause->left = wake.left;
	if (sleep->wake_source->problem.text[0])
		return;
	if (sleep->coming_back) {
		cause->alarm = holds_first_late(sleep->holds);
		cause->has_fired = true;
	} else if (early == EARLY_WAKE_RESOLUTION) {
		cause->alarm = wake.alarm;
		holds_await_fire(sleep->holds, wake.alarm, wake.left);
	} else if (wake.left <= WAKE_EARLY_MAX && wake.left >= -late_max) {
		cause->alarm = wake.alarm;
	} else {
		cause->at_range = early == EARLY_WAKE_RANGE;
	}
}

void sleep_check_boot(struct sleep *sleep)
{
	const struct moment now = clock_moment();
	const bool is_first_server = !sleep->item;
	struct wake_cause cause = {.kind = SLEEP_POWEROFF};

	touch(sleep);
	if (!is_first_server || !sleep->wake_source->started_machine ||
	    now.on[BASE_BOOT] > BOOT_TIME_MAX)
		return;
	find_cause(sleep, plan_lead(engine_of(sleep), &now), NSEC_LIMIT, &cause);
	if (!cause.alarm && !cause.at_range)
		return;
	history_wake(&sleep->history, cause.alarm, cause.at_range, NSEC_NEVER, &now);
	sleep->woken(sleep->woken_context, &cause);
}

static void on_resumed(void *context, nsec_t slept)
{
	struct sleep *sleep = context;
	const struct moment now = clock_moment();
	/* Read first: plan_power_on() discards a lead= time that has passed. */
	const struct wake lead = plan_lead(engine_of(sleep), &now);
	const struct wake wake = sooner(plan_wake(engine_of(sleep), &now), lead);
	struct wake_cause cause = {
		.kind = sleep->phase == PHASE_AWAKE || sleep->kind == SLEEP_POWEROFF ? SLEEP_NONE
										     : sleep->kind,
		.is_repeat = sleep->phase != PHASE_AWAKE && sleep->has_slept,
	};

	if (!sleep_is_noticed(sleep))
		history_sleep(&sleep->history, "slept without notice", wake, &now, sleep->zone);
	find_cause(sleep, wake, WAKE_LATE_MAX, &cause);
	history_wake(&sleep->history, cause.alarm, cause.at_range, slept, &now);
	sleep->woken(sleep->woken_context, &cause);
	touch(sleep);
	sleep->has_slept = true;
	sleep->rtc_outdated = true;
	announce_resume(sleep, slept);
	/* Suspend-then-hibernate wakes in between, under one notice, and still needs the RTC. */
	if (sleep->from_logind) {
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
	if (change->kind == CHANGE_FIRED && type && type->powers_on &&
	    sleep->phase != PHASE_AWAKE) {
		sleep->power_on_fired = true;
		touch(sleep);
	}
	if (!type || type->powers_on || (type->wakes && sleep->phase != PHASE_AWAKE))
		sleep->rtc_outdated = true;
}

int sleep_init(struct sleep *sleep)
{
	struct loop *loop = sleep->scheduler->loop;
	struct handover_cursor cursor = {0};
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
	if (!handover_next(HANDOVER_SLEEP, &cursor))
		return 0;
	sleep->item = cursor.item;
	unpack_sleep(sleep, &cursor.unpack);
	sleep->holds->marked = sleep->phase != PHASE_AWAKE;
	quiesce(sleep);
	timer_arm(&sleep->step, 0);
	return 0;
}

void sleep_finish(struct sleep *sleep)
{
	if (sleep->listener.on_change) {
		answer_writer(sleep, -ESHUTDOWN);
		sleep->coming_back = sleep->power_on_fired && sleep->kind == SLEEP_POWEROFF;
		wake_source_prepare_stop(sleep->wake_source, sleep->zone);
		set_rtc(sleep, SLEEP_POWEROFF);
	}
	timer_finish(&sleep->step);
	timer_finish(&sleep->rtc_free);
	timer_finish(&sleep->comeback);
}
