#include "sleep_policy.h"

#include <stdio.h>

/* A reader gets this long after a fire to write `hold`, even with hold=0. */
#define READER_GRACE (500 * NSEC_PER_MSEC)
/* How long a fire is left for a reader to collect. After a boot, the reader has yet to start. */
#define COLLECT_GRACE (10 * NSEC_PER_SEC)
#define COLLECT_GRACE_AT_BOOT (2 * NSEC_PER_MIN)
/* An alarm that is nearer than this would abort a suspend, or end it at once. */
#define SUSPEND_MIN (5 * NSEC_PER_SEC)
/* An RTC without seconds wakes the machine less than this before the alarm, or its lead=. */
#define WOKEN_EARLY_MAX (2 * NSEC_PER_MIN)
/* A suspend can fail, for example if the mount is in use as the kernel freezes processes. */
#define RETRY_PAUSE (2 * NSEC_PER_SEC)

enum {
	ATTEMPTS_MAX = 3
};

static enum sleep_action stay_awake(struct sleep_policy *policy, const char *why)
{
	reason_set(&policy->why, 0, "%s", why);
	policy->state = POLICY_OFF;
	return ACTION_STAY_AWAKE;
}

static void wait_at_least(struct sleep_policy *policy, nsec_t now, nsec_t span)
{
	policy->not_before = nsec_max(policy->not_before, now + span);
}

static bool has_then_sleep(const struct alarm *alarm)
{
	return alarm->timing.options.then & THEN_SLEEP;
}

/* The state that the machine has come from, as far as that is known at the wake. */
static enum sleep_kind kind_at_wake(const struct sleep_policy *policy,
				    const struct wake_cause *cause)
{
	const struct alarm *alarm = cause->then_sleep_alarm;
	const enum sleep_kind noticed = cause->sleep.kind;

	/* Without a notice, only a power_on alarm is sure to be in the RTC for a hibernation. */
	if (noticed == SLEEP_NONE && !(alarm && type_table[alarm->type].powers_on))
		return SLEEP_SUSPEND;
	if (noticed == SLEEP_POWEROFF || (noticed == SLEEP_HIBERNATE && policy->suspends < 0))
		return noticed;
	return SLEEP_EITHER;
}

/*
 * logind does not say how the machine slept, but the kernel counts suspends and not hibernations.
 * It counts one only after processes have been thawed, so this cannot be done at the wake.
 */
static void resolve_kind(struct sleep_policy *policy, int64_t suspends)
{
	if (policy->kind == SLEEP_EITHER)
		policy->kind = policy->suspends >= 0 && suspends == policy->suspends
				       ? SLEEP_HIBERNATE
				       : SLEEP_SUSPEND;
}

void sleep_policy_on_notice(struct sleep_policy *policy, int64_t suspends)
{
	resolve_kind(policy, suspends);
	policy->suspends = suspends;
}

void sleep_policy_on_wake(struct sleep_policy *policy, const struct wake_cause *cause)
{
	const struct alarm *alarm = cause->then_sleep_alarm;
	const nsec_t now = cause->time.on[BASE_MONOTONIC];
	const nsec_t grace =
		cause->sleep.kind == SLEEP_POWEROFF ? COLLECT_GRACE_AT_BOOT : COLLECT_GRACE;

	policy->state = POLICY_OFF;
	/* Suspend-then-hibernate sleeps twice under one notice, and the first was a suspend. */
	if (cause->sleep.is_repeat && policy->suspends >= 0)
		policy->suspends++;
	if (!alarm && !(cause->at_range && policy->config->sleep_after_range_wake))
		return;
	*policy = (struct sleep_policy){
		.config = policy->config,
		.state = POLICY_WAITING,
		.kind = kind_at_wake(policy, cause),
		.alarm = alarm ? alarm->id : 0,
		.cause = "the wake at the end of the RTC's range",
		.has_fired = !alarm || cause->has_fired,
		.is_uncollected = alarm && alarm->timing.fire.count,
		.collect_by = now + grace,
		/* With no alarm to explain the wake, a person gets time to show it was theirs. */
		.not_before = now + (alarm ? READER_GRACE : grace),
		.suspends = policy->suspends,
	};
	if (alarm)
		snprintf(policy->cause, sizeof(policy->cause), "%s/%s",
			 type_table[alarm->type].name, alarm->name);
}

/* Follows the alarm that woke the machine up to its fire, and the fire up to its reader. */
static void follow_own_alarm(struct sleep_policy *policy, const struct change *change, nsec_t now)
{
	const bool fired = change->kind == CHANGE_FIRED;

	if (fired && !policy->has_fired) {
		policy->has_fired = true;
		policy->collect_by = nsec_max(policy->collect_by, now + COLLECT_GRACE);
	}
	policy->is_uncollected = (fired ? change->fire : change->alarm->timing.fire).count > 0;
}

/* Whether an alarm that the machine woke early for will still fire soon, and with then=sleep. */
static bool is_still_coming(const struct change *change, const struct moment *now)
{
	const struct alarm *alarm = change->alarm;
	const nsec_t left =
		nsec_sub(timing_earliest(&alarm->timing), now->on[type_table[alarm->type].base]);

	return has_then_sleep(alarm) && change->kind != CHANGE_PAUSED &&
	       left <= nsec_add(alarm->timing.options.lead, WOKEN_EARLY_MAX);
}

static enum sleep_action follow_wakeup_alarm(struct sleep_policy *policy,
					     const struct change *change, nsec_t now)
{
	const struct alarm *alarm = change->alarm;

	if (change->kind == CHANGE_FIRED || change->kind == CHANGE_COLLECTED)
		wait_at_least(policy, now, READER_GRACE);
	if (change->kind != CHANGE_FIRED)
		return ACTION_NONE;
	/* The kernel refuses to suspend just before an alarm, so such attempts do not count. */
	policy->attempts = 0;
	/*
	 * A power_on alarm says that the machine is to be on. So does any alarm after a wake at the
	 * end of the RTC's range, since that wake was made on the way to it.
	 */
	if (has_then_sleep(alarm) || (!type_table[alarm->type].powers_on && policy->alarm))
		return ACTION_NONE;
	reason_set(&policy->why, 0, "%s/%s has fired, and has no then=sleep",
		   type_table[alarm->type].name, alarm->name);
	return stay_awake(policy, policy->why.text);
}

static bool delays_count(const struct sleep_policy *policy, nsec_t now)
{
	return !policy->delays_until || now < policy->delays_until;
}

enum sleep_action sleep_policy_on_change(struct sleep_policy *policy, const struct change *change,
					 const struct moment *now)
{
	const struct alarm *alarm = change->alarm;
	const nsec_t time = now->on[BASE_MONOTONIC];

	/* A job whose alarm fired again during its run is about to run once more. */
	if (change->kind == CHANGE_RELEASED && alarm->timing.fire.count &&
	    (delays_count(policy, time) || alarm->owner.uid == 0))
		wait_at_least(policy, time, READER_GRACE);
	if (alarm->id == policy->alarm) {
		follow_own_alarm(policy, change, time);
		if (!policy->has_fired && !is_still_coming(change, now))
			return stay_awake(policy, "the alarm was changed before it fired");
	}
	return type_table[alarm->type].wakes ? follow_wakeup_alarm(policy, change, time)
					     : ACTION_NONE;
}

static bool has_way_down(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	return policy->kind != SLEEP_POWEROFF || facts->has_logind ||
	       policy->config->poweroff_command[0];
}

static bool is_delayed(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	return facts->is_delayed && delays_count(policy, facts->now);
}

/* If an alarm is too near to sleep for, returns when its reader will have had it; otherwise 0. */
static nsec_t near_alarm_until(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	const nsec_t time_to_go_down =
		policy->kind == SLEEP_SUSPEND || policy->kind == SLEEP_EITHER
			? SUSPEND_MIN
			: nsec_max(SUSPEND_MIN, policy->config->power_down_time);
	/* An RTC without seconds cannot ring within the current minute. */
	const nsec_t rtc_lag = facts->rtc_resolution > NSEC_PER_SEC ? facts->rtc_resolution : 0;
	const nsec_t too_near = time_to_go_down + rtc_lag;

	if (facts->wakeup_in <= too_near)
		return facts->now + nsec_max(facts->wakeup_in, 0) + READER_GRACE;
	if (facts->power_on_in != NSEC_NEVER &&
	    nsec_sub(facts->power_on_in, facts->power_on_lead) <= too_near)
		return facts->now + nsec_max(facts->power_on_in, 0) + READER_GRACE;
	return 0;
}

/* Everything that puts the sleep off: returns the time until which the machine is needed. */
static nsec_t needed_until(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	if (!policy->has_fired || facts->is_held)
		return NSEC_NEVER;
	if (is_delayed(policy, facts))
		return policy->delays_until ? policy->delays_until : NSEC_NEVER;

	const nsec_t until = nsec_max(policy->not_before, near_alarm_until(policy, facts));

	/* At boot logind may be starting too, and gets as long as the reader does. */
	if (policy->is_uncollected || !has_way_down(policy, facts))
		return nsec_max(until, policy->collect_by);
	return until;
}

static bool yields_to_person(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	return facts->person && policy->state != POLICY_GOING;
}

enum sleep_action sleep_policy_review(struct sleep_policy *policy, const struct sleep_facts *facts)
{
	if (yields_to_person(policy, facts))
		return stay_awake(policy, facts->person);
	/*
	 * Any user can take a delaying hold, and take it anew when max_hold is over. So once
	 * nothing else is waited for, all such holds together get one max_hold.
	 */
	if (facts->is_delayed && !policy->delays_until && policy->has_fired && !facts->is_held)
		policy->delays_until = nsec_add(facts->now, policy->config->max_hold);
	/* The check for a person will be out of date when the new wait is over. */
	if (policy->state == POLICY_CHECKING &&
	    (facts->has_notice || needed_until(policy, facts) > facts->now))
		policy->state = POLICY_WAITING;
	return ACTION_NONE;
}

nsec_t sleep_policy_step_time(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	if (policy->state == POLICY_OFF || facts->has_notice)
		return NSEC_NEVER;
	if (policy->state == POLICY_GOING)
		return facts->request_is_pending ? NSEC_NEVER : policy->not_before;
	if (policy->state == POLICY_CHECKING && facts->check_is_pending)
		return NSEC_NEVER;
	return needed_until(policy, facts);
}

static enum sleep_action begin_check(struct sleep_policy *policy, const struct sleep_facts *facts)
{
	resolve_kind(policy, facts->suspends);
	if (!facts->can_wake)
		return stay_awake(policy, "nothing could wake this machine again");
	if (!has_way_down(policy, facts))
		return stay_awake(policy,
				  "there is no logind, and the config names no poweroff_command");
	policy->state = POLICY_CHECKING;
	return ACTION_CHECK;
}

static enum sleep_action begin_attempt(struct sleep_policy *policy, nsec_t now)
{
	policy->attempts++;
	wait_at_least(policy, now, RETRY_PAUSE);
	policy->state = POLICY_GOING;
	return ACTION_REQUEST_SLEEP;
}

static enum sleep_action fail_attempt(struct sleep_policy *policy, nsec_t now, const char *failure)
{
	reason_set(&policy->why, 0, "cannot %s: %s",
		   policy->kind == SLEEP_POWEROFF ? "power off" : sleep_kind_name(policy->kind),
		   failure);
	if (policy->attempts >= ATTEMPTS_MAX)
		return stay_awake(policy, policy->why.text);
	wait_at_least(policy, now, RETRY_PAUSE);
	policy->state = POLICY_WAITING;
	return ACTION_RETRY;
}

enum sleep_action sleep_policy_step(struct sleep_policy *policy, const struct sleep_facts *facts)
{
	if (yields_to_person(policy, facts))
		return stay_awake(policy, facts->person);
	if (sleep_policy_step_time(policy, facts) > facts->now)
		return ACTION_NONE;
	if (policy->state == POLICY_WAITING)
		return begin_check(policy, facts);
	if (policy->state == POLICY_CHECKING)
		return begin_attempt(policy, facts->now);
	if (facts->suspends <= policy->suspends)
		return fail_attempt(policy, facts->now, "the machine did not go down");
	/* The machine did suspend, but too briefly for the clocks to show it. */
	policy->state = POLICY_OFF;
	return ACTION_NONE;
}

enum sleep_action sleep_policy_on_ready(struct sleep_policy *policy,
					const struct sleep_facts *facts, const char *failure)
{
	if (failure)
		return stay_awake(policy, failure);
	if (!facts->is_held && !is_delayed(policy, facts))
		return ACTION_RUN_COMMAND;
	policy->attempts = 0;
	policy->state = POLICY_WAITING;
	return ACTION_WITHDRAW_NOTICE;
}

enum sleep_action sleep_policy_on_requested(struct sleep_policy *policy, nsec_t now,
					    const char *failure)
{
	if (failure)
		return fail_attempt(policy, now, failure);
	if (policy->kind == SLEEP_POWEROFF)
		policy->state = POLICY_OFF;
	else
		wait_at_least(policy, now, RETRY_PAUSE);
	return ACTION_NONE;
}
