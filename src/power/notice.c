#include "notice.h"

#include <errno.h>

#include "os/channel.h"
#include "os/clock.h"
#include "os/log.h"

/*
 * A notice waits for a wakeup alarm that is due this soon. The kernel refuses to suspend within 2 s
 * of an alarm, and getting that far takes a moment.
 */
#define IMMINENT (3 * NSEC_PER_SEC)
/* Together with IMMINENT this stays within the 5 s for which logind honours a delay inhibitor. */
#define SETTLE_LIMIT (1500 * NSEC_PER_MSEC)
/* How often NOTICE_DRAINING looks whether it is over. */
#define DRAIN_STEP (50 * NSEC_PER_MSEC)
/*
 * The comeback timer is armed COMEBACK_DELAY ahead. It is moved on at each COMEBACK_STEP, so it is
 * never so near that the kernel refuses to suspend.
 */
#define COMEBACK_DELAY (4 * NSEC_PER_SEC)
#define COMEBACK_STEP NSEC_PER_SEC

/* The comeback timer's slot with the supervisor. The scheduler's timers have the first ones. */
#define KEPT_COMEBACK (KEPT_TIMERS + 14)

static const struct saved_field notice_fields[] = {
	SAVED(struct notice, phase),          SAVED(struct notice, kind),
	SAVED(struct notice, from_logind),    SAVED(struct notice, has_slept),
	SAVED(struct notice, power_on_fired), SAVED(struct notice, phase_start),
	SAVED(struct notice, holds_end),      SAVED_STRUCT(struct notice, wakes, wakes_fields),
	SAVED(struct notice, is_written),     SAVED(struct notice, resume_deadline),
	SAVED(struct notice, wakes.source),   SAVED_END,
};

static const struct handover_kind notice_kind = {
	HANDOVER_SLEEP, .item_offset = offsetof(struct notice, item), .fields = notice_fields};

static void touch(struct notice *notice)
{
	handover_touch(&notice->item, &notice_kind);
}

/* The soonest alarm that can wake the machine from that kind of sleep. */
static struct wake next_wake(const struct notice *notice, enum sleep_kind kind,
			     const struct moment *now)
{
	const struct wake power_on = plan_power_on(notice->engine, now);

	if (kind == SLEEP_NONE || kind == SLEEP_POWEROFF)
		return power_on;

	const struct wake wakeup = plan_wake(notice->engine, now);

	return power_on.left < wakeup.left ? power_on : wakeup;
}

static bool lead_has_begun(const struct timing *timing, const struct moment *now)
{
	return nsec_sub(timing_earliest(timing), now->on[BASE_WALL]) <= timing->options.lead;
}

static void arm_comeback(struct notice *notice, nsec_t left)
{
	struct timer *comeback = &notice->comeback;

	timer_arm_after(comeback, nsec_add(left, notice->scheduler->timer_lag));
	if (!notice->comeback_is_kept)
		channel_keep(KEPT_COMEBACK, comeback->loop ? comeback->watch.fd : -1);
	notice->comeback_is_kept = true;
}

static void set_rtc(struct notice *notice, enum sleep_kind kind)
{
	const struct moment now = clock_moment();
	const struct wake wake = next_wake(notice, kind, &now);
	const nsec_t until_wake_by = nsec_sub(notice->wake_by, now.on[BASE_BOOT]);
	const bool is_timed = kind != SLEEP_NONE && kind != SLEEP_POWEROFF && until_wake_by > 0 &&
			      until_wake_by != NSEC_NEVER;
	const nsec_t timed =
		is_timed ? nsec_min(until_wake_by, notice->scheduler->reach) : NSEC_NEVER;
	const nsec_t comeback = notice->needs_comeback ? COMEBACK_DELAY : timed;
	nsec_t left = nsec_min(wake.left, comeback);

	/* The alarm wants the machine on by this time, so it must come on again at once. */
	if (kind == SLEEP_POWEROFF && wake.alarm && lead_has_begun(&wake.alarm->timing, &now))
		left = 0;
	notice->wake_time = nsec_add(timed, now.on[BASE_BOOT]);
	timer_arm_after(&notice->rtc_timer, wake_source_arm(notice->wake_source, kind, left));
	arm_comeback(notice, kind == SLEEP_POWEROFF ? NSEC_NEVER : comeback);
}

void notice_wake_by(struct notice *notice, nsec_t time)
{
	notice->wake_source->outdated |= time != notice->wake_by;
	notice->wake_by = time;
}

static bool has_late_fire(const struct notice *notice)
{
	if (notice->phase != NOTICE_READY)
		return false;
	return notice->kind == SLEEP_POWEROFF ? notice->power_on_fired
					      : notice->holds->late_count > 0;
}

void notice_update_rtc(struct notice *notice)
{
	const bool needs_comeback = has_late_fire(notice);

	if (needs_comeback == notice->needs_comeback &&
	    !wake_source_is_outdated(notice->wake_source))
		return;
	notice->needs_comeback = needs_comeback;
	/* From the first phase on, since not everybody who gives notice waits for the last. */
	set_rtc(notice, notice->phase == NOTICE_NONE ? SLEEP_NONE : notice->kind);
	if (needs_comeback)
		timer_arm_after(&notice->rtc_timer, COMEBACK_STEP);
}

static void on_rtc_timer(void *context)
{
	const struct notice *notice = context;

	notice->wake_source->outdated = true;
}

static void answer_giver(struct notice *notice, int result)
{
	const struct completion giver = notice->giver;

	notice->giver = (struct completion){0};
	if (giver.done)
		giver.done(giver.context, result, "the notice was withdrawn");
}

void notice_answer_if_ready(struct notice *notice)
{
	if (notice->phase != NOTICE_READY || !notice->giver.done)
		return;
	answer_giver(notice, 0);
	/* The giver may have withdrawn the notice, which the hooks have yet to see. */
	loop_skip_wait(notice->scheduler->loop);
}

/* Without fires, scripts that loop over an alarm come to rest in a read, which can be frozen. */
static void hold_back_fires(struct notice *notice)
{
	engine_quiesce(notice->engine, notice->phase >= NOTICE_SETTLING &&
					       notice->kind != SLEEP_POWEROFF &&
					       !notice->has_slept);
}

static void enter_phase(struct notice *notice, enum notice_phase phase)
{
	notice->phase = phase;
	notice->phase_start = clock_read(BASE_MONOTONIC);
	notice->wake_source->outdated = true;
	hold_back_fires(notice);
	touch(notice);
}

void notice_withdraw(struct notice *notice)
{
	notice->wake_source->outdated = true;
	notice->resume_deadline = 0;
	touch(notice);
	if (notice->phase == NOTICE_NONE)
		return;
	enter_phase(notice, NOTICE_NONE);
	notice->from_logind = false;
	notice->is_written = false;
	notice->spared = 0;
	buffer_finish(&notice->wakes.source_counts);
	notice->power_on_fired = false;
	holds_set_notice(notice->holds, false);
	timer_arm(&notice->phase_timer, NSEC_NEVER);
	if (!notice->has_slept)
		engine_announce(notice->engine, &(struct change){CHANGE_RESUME, .slept = 0});
	answer_giver(notice, -ECANCELED);
}

/* This and the next two return the monotonic time until which their phase lasts at least. */
static nsec_t drain_until(struct notice *notice, const struct moment *now)
{
	const nsec_t time = now->on[BASE_MONOTONIC];
	const nsec_t fires_until = notice->phase_start + IMMINENT;

	if (notice->kind == SLEEP_POWEROFF)
		return time;
	if (time <= fires_until + DRAIN_STEP) {
		/* Only holds that begin this early count, or a fast series would never let go. */
		notice->holds_end = holds_last_end(notice->holds, notice->spared);
		if (nsec_add(plan_wake(notice->engine, now).left, time) <= fires_until)
			return time + DRAIN_STEP;
	}
	/* logind's notice does not wait for holds: it would time out, and has INHIBITOR_BLOCK. */
	if (notice->giver.done && holds_last_end(notice->holds, notice->spared))
		return nsec_min(notice->holds_end, time + DRAIN_STEP);
	return time;
}

static nsec_t settle_until(const struct notice *notice)
{
	const nsec_t quiet_since = nsec_max(notice->last_request, notice->phase_start);

	if (notice->kind == SLEEP_POWEROFF)
		return notice->phase_start;
	return nsec_min(nsec_add(quiet_since, notice->config->settle_time),
			notice->phase_start + SETTLE_LIMIT);
}

static nsec_t ready_until(const struct notice *notice)
{
	/* A shutdown may take minutes, and logind says so if it is called off. */
	if (notice->from_logind && notice->kind == SLEEP_POWEROFF)
		return NSEC_NEVER;
	return nsec_add(notice->phase_start, notice->config->notice_timeout);
}

/* The notice has been ready for notice_timeout. */
static void time_out(struct notice *notice)
{
	/*
	 * Sleep hooks may take minutes, so logind's notice stands for as long as logind runs. It
	 * cannot be asked: elogind 255 denies that it is preparing for sleep while its hooks run.
	 */
	if (notice->from_logind && logind_is_there(notice->logind)) {
		timer_arm_after(&notice->phase_timer, notice->config->notice_timeout);
		return;
	}
	if (!notice->from_logind && !notice->has_slept)
		log_message(LOG_INFO, "no sleep followed the notice, which has worn off");
	notice_withdraw(notice);
}

/* Passes through each phase that is over, and arms the timer for the first that is not. */
static void advance(void *context)
{
	struct notice *notice = context;
	const struct moment now = clock_moment();
	const nsec_t time = now.on[BASE_MONOTONIC];
	nsec_t until = NSEC_NEVER;

	if (notice->phase == NOTICE_DRAINING && (until = drain_until(notice, &now)) <= time)
		enter_phase(notice, NOTICE_SETTLING);
	if (notice->phase == NOTICE_SETTLING &&
	    (until = settle_until(notice)) <= clock_read(BASE_MONOTONIC)) {
		enter_phase(notice, NOTICE_READY);
		wakeup_note_counts(&notice->wakes.source_counts);
		wakes_note_sleep(&notice->wakes, sleep_kind_name(notice->kind),
				 next_wake(notice, notice->kind, &now), &now);
	}
	if (notice->phase == NOTICE_READY && (until = ready_until(notice)) <= time)
		time_out(notice);
	else
		timer_arm(&notice->phase_timer, until);
}

bool notice_awaits_sleep(const struct notice *notice)
{
	return notice->phase != NOTICE_NONE && !notice->has_slept;
}

void notice_give(struct notice *notice, enum sleep_kind kind, struct completion giver)
{
	if (!notice_awaits_sleep(notice)) {
		engine_announce(
			notice->engine,
			&(struct change){CHANGE_SUSPEND, .sleep_kind = sleep_kind_name(kind)});
		holds_set_notice(notice->holds, true);
	}
	answer_giver(notice, -ECANCELED);
	wake_source_refresh(notice->wake_source);
	notice->kind = kind;
	notice->giver = giver;
	notice->from_logind |= !giver.done;
	notice->has_slept = false;
	enter_phase(notice, NOTICE_DRAINING);
	advance(notice);
}

void notice_follow_logind(struct notice *notice, enum sleep_kind kind)
{
	if (kind == SLEEP_NONE) {
		if (notice->from_logind)
			notice_withdraw(notice);
		return;
	}
	/* elogind gives notice a second time just before the sleep, and does not wait then. */
	if (!notice->from_logind || (kind == SLEEP_POWEROFF) != (notice->kind == SLEEP_POWEROFF))
		notice_give(notice, kind, (struct completion){0});
}

struct past_sleep notice_past_sleep(const struct notice *notice)
{
	const bool is_given = notice->phase != NOTICE_NONE;

	return (struct past_sleep){
		.kind = is_given && notice->kind != SLEEP_POWEROFF ? notice->kind : SLEEP_NONE,
		.was_noticed = notice_awaits_sleep(notice),
		.is_repeat = is_given && notice->has_slept,
		.was_cut_short = notice->needs_comeback,
		.wake_by = notice->wake_time,
	};
}

void notice_on_resume(struct notice *notice, nsec_t slept)
{
	notice->has_slept = true;
	notice->wake_source->outdated = true;
	touch(notice);
	engine_announce(notice->engine, &(struct change){CHANGE_RESUME, .slept = slept});
	/* Suspend-then-hibernate wakes in between, under one notice, and still needs the RTC. */
	if (notice->from_logind) {
		holds_set_notice(notice->holds, true);
		enter_phase(notice, NOTICE_READY);
		return;
	}

	const bool is_written = notice->is_written;

	notice_withdraw(notice);
	if (is_written) {
		notice->resume_deadline =
			clock_read(BASE_MONOTONIC) + notice->config->notice_timeout;
		timer_arm(&notice->phase_timer, notice->resume_deadline);
	}
}

static void on_change(void *context, const struct change *change)
{
	struct notice *notice = context;
	const struct type_info *type = change->alarm ? &type_table[change->alarm->type] : NULL;
	const bool is_given = notice->phase != NOTICE_NONE;

	if (change->kind == CHANGE_AWAITED || change->kind == CHANGE_COLLECTED)
		return;
	if (change->kind == CHANGE_FIRED && type && type->powers_on && is_given) {
		notice->power_on_fired = true;
		touch(notice);
	}
	if (!type || type->powers_on || (type->wakes && is_given))
		notice->wake_source->outdated = true;
}

int notice_init(struct notice *notice)
{
	struct loop *loop = notice->scheduler->loop;
	const struct callback outdate = {on_rtc_timer, notice};
	int result = timer_init(&notice->phase_timer, loop, BASE_MONOTONIC, TIMER_PLAIN,
				(struct callback){advance, notice});

	if (result == 0)
		result = timer_init(&notice->rtc_timer, loop, BASE_BOOT, TIMER_PLAIN, outdate);
	/* If this timer cannot be made, arming it does nothing. */
	if (notice->scheduler->may_wake)
		timer_init(&notice->comeback, loop, BASE_BOOT, TIMER_WAKING, outdate);
	if (result < 0)
		return result;
	notice->wake_time = NSEC_NEVER;
	notice->listener = (struct listener){.on_change = on_change, .context = notice};
	engine_listen(notice->engine, &notice->listener);
	notice->is_first_server = !handover_restore(&notice->item, &notice_kind);
	touch(notice);
	if (notice->phase != NOTICE_NONE) {
		notice->holds->has_notice = true; /* and the late holds stay late */
		hold_back_fires(notice);
		timer_arm(&notice->phase_timer, 0);
	} else if (notice->resume_deadline) {
		timer_arm(&notice->phase_timer, notice->resume_deadline);
	}
	return 0;
}

void notice_finish(struct notice *notice)
{
	answer_giver(notice, -ESHUTDOWN);
	notice->needs_comeback = notice->power_on_fired && notice->kind == SLEEP_POWEROFF;
	wake_source_prepare_stop(notice->wake_source);
	set_rtc(notice, SLEEP_POWEROFF);
	timer_finish(&notice->phase_timer);
	timer_finish(&notice->rtc_timer);
	timer_finish(&notice->comeback);
	buffer_finish(&notice->wakes.source_counts);
	list_remove(&notice->listener.link);
}
