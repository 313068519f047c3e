#include "sleep_policy.h"

#include <stdio.h>
#include <string.h>

#include "text/format.h"

/* A reader gets this long after a fire to write `hold`, even with hold=0. */
#define READER_GRACE (500 * NSEC_PER_MSEC)
/* How long a fire is left for a reader to collect. After a boot, the reader has yet to start. */
#define COLLECT_GRACE (10 * NSEC_PER_SEC)
#define BOOT_GRACE (2 * NSEC_PER_MIN)
/* An alarm that is nearer than this would abort a suspend, or end it at once. */
#define SUSPEND_MIN (5 * NSEC_PER_SEC)
/* An RTC without seconds wakes the machine less than this before the alarm, or its lead=. */
#define WOKEN_EARLY_MAX (2 * NSEC_PER_MIN)
/* A suspend can fail, for example if the mount is in use as the kernel freezes processes. */
#define RETRY_PAUSE (2 * NSEC_PER_SEC)
/* The pauses between two askings while a return is put off. */
#define ASK_PAUSE_MIN (2 * NSEC_PER_SEC)
#define ASK_PAUSE_MAX NSEC_PER_MIN

enum {
	ATTEMPTS_MAX = 3
};

/* Something that puts the sleep off. */
struct need {
	nsec_t until;
	const char *reason;
};

bool sleep_policy_is_returning(const struct sleep_policy *policy)
{
	return policy->state != POLICY_OFF && policy->goal == GOAL_RETURN;
}

static enum sleep_action stay_awake(struct sleep_policy *policy, const char *why)
{
	reason_set(&policy->why, 0, "%s", why);
	policy->state = POLICY_OFF;
	return ACTION_STAY_AWAKE;
}

/* A reason that goes on is logged once, however its details change. */
static enum sleep_action put_off(struct sleep_policy *policy, const char *why)
{
	const bool is_new = strncmp(policy->why.text, why, strcspn(why, ":") + 1) != 0;

	reason_set(&policy->why, 0, "%s", why);
	policy->state = POLICY_WAITING;
	return is_new ? ACTION_PUT_OFF : ACTION_NONE;
}

static void wait_at_least(struct sleep_policy *policy, nsec_t now, nsec_t span)
{
	policy->not_before = nsec_max(policy->not_before, now + span);
}

/* Sets a new goal. Only what is known of the last sleep, and the last reason, are kept. */
static void begin(struct sleep_policy *policy, enum policy_goal goal, nsec_t now)
{
	*policy = (struct sleep_policy){
		.config = policy->config,
		.state = POLICY_WAITING,
		.goal = goal,
		.has_fired = true,
		.last_use = now,
		.suspends = policy->suspends,
		.hibernation = policy->hibernation,
		.why = policy->why,
	};
}

/* Sleeps and wakes */

static bool has_then_sleep(const struct alarm *alarm)
{
	return alarm->timing.options.then & THEN_SLEEP;
}

static enum sleep_action stay_awake_for(struct sleep_policy *policy, const struct alarm *alarm)
{
	reason_set(&policy->why, 0, "wakeup alarm: %s/%s has fired, and has no then=sleep",
		   type_table[alarm->type].name, alarm->name);
	return stay_awake(policy, policy->why.text);
}

/* The state that the machine has come from, as far as that is known at the wake. */
static enum sleep_kind kind_at_wake(const struct sleep_policy *policy,
				    const struct wake_cause *cause)
{
	const struct alarm *alarm = cause->alarm;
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
	if (policy->state != POLICY_GOING)
		policy->hibernation.is_planned = false;
}

/* Each return asks for suspend-then-hibernate anew, which must not start the delay again. */
void sleep_policy_plan_hibernation(struct sleep_policy *policy, const struct sleep_facts *facts,
				   nsec_t delay)
{
	struct hibernation *hibernation = &policy->hibernation;

	if (!hibernation->is_planned)
		*hibernation = (struct hibernation){true, NSEC_NEVER, NSEC_NEVER};
	hibernation->due = nsec_min(hibernation->due, nsec_add(facts->uptime, delay));
	if (!facts->has_logind)
		hibernation->wake_by = hibernation->due;
}

void sleep_policy_on_wake(struct sleep_policy *policy, const struct wake_cause *cause)
{
	const struct alarm *alarm = cause->alarm;
	const nsec_t now = cause->time.on[BASE_MONOTONIC];
	const nsec_t grace = cause->sleep.kind == SLEEP_POWEROFF ? BOOT_GRACE : COLLECT_GRACE;

	/* Suspend-then-hibernate sleeps twice under one notice, and the first was a suspend. */
	if (cause->sleep.is_repeat && policy->suspends >= 0)
		policy->suspends++;
	policy->why.text[0] = '\0';
	begin(policy, GOAL_RETURN, now);
	policy->kind = kind_at_wake(policy, cause);
	policy->collect_by = now + grace;
	/* A wake at the RTC's range is less sure, so a person gets time to show it was theirs. */
	policy->not_before = now + (cause->at_range ? grace : READER_GRACE);
	snprintf(policy->cause, sizeof(policy->cause), "the wake %s",
		 cause->at_range ? "at the end of the RTC's range" : "for suspend-then-hibernate");
	if (alarm && has_then_sleep(alarm)) {
		policy->alarm = alarm->id;
		policy->has_fired = cause->has_fired;
		policy->is_uncollected = alarm->timing.fire.count > 0;
		snprintf(policy->cause, sizeof(policy->cause), "%s/%s",
			 type_table[alarm->type].name, alarm->name);
	} else if (alarm) {
		stay_awake_for(policy, alarm);
	} else if (!cause->for_hibernation &&
		   !(cause->at_range && policy->config->sleep_after_range_wake)) {
		policy->state = POLICY_OFF;
	}
}

/* Alarms */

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

	/* A reader that holds before it collects, as the runner does, needs no more time. */
	if (change->kind == CHANGE_FIRED || (change->kind == CHANGE_COLLECTED && !alarm->holders))
		wait_at_least(policy, now, READER_GRACE);
	if (change->kind != CHANGE_FIRED)
		return ACTION_NONE;
	/* The kernel refuses to suspend just before an alarm, so such attempts do not count. */
	policy->attempts = 0;

	/* Alone, it would have ended the sleep, and left the machine awake. */
	const bool wants_use = !has_then_sleep(alarm) && (policy->kind != SLEEP_POWEROFF ||
							  type_table[alarm->type].powers_on);

	return wants_use && policy->goal == GOAL_RETURN ? stay_awake_for(policy, alarm)
							: ACTION_NONE;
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

	if (policy->state == POLICY_OFF)
		return ACTION_NONE;
	/* A job whose alarm fired again during its run is about to run once more. */
	if (change->kind == CHANGE_RELEASED && alarm->timing.fire.count &&
	    (delays_count(policy, time) || alarm->owner.uid == 0))
		wait_at_least(policy, time, READER_GRACE);
	if (alarm->id == policy->alarm) {
		follow_own_alarm(policy, change, time);
		if (!policy->has_fired && !is_still_coming(change, now))
			return stay_awake(policy,
					  "wakeup alarm: the alarm was changed before it fired");
	}
	return type_table[alarm->type].wakes ? follow_wakeup_alarm(policy, change, time)
					     : ACTION_NONE;
}

/* What puts the sleep off */

/* An RTC without seconds cannot ring within the current minute. */
static nsec_t rtc_lag(const struct sleep_facts *facts)
{
	return facts->rtc_resolution > NSEC_PER_SEC ? facts->rtc_resolution : 0;
}

/* The sleep that the next attempt would ask for. */
static enum sleep_kind choose_request(const struct sleep_policy *policy,
				      const struct sleep_facts *facts)
{
	const struct hibernation *hibernation = &policy->hibernation;
	const enum sleep_kind kind = policy->kind == SLEEP_EITHER ? SLEEP_SUSPEND : policy->kind;

	if (kind == SLEEP_POWEROFF)
		return policy->goal == GOAL_IDLE && facts->needs_power ? SLEEP_SUSPEND : kind;
	/* A machine that cannot hibernate, as when its swap is full, had better suspend. */
	if (policy->attempts == ATTEMPTS_MAX - 1)
		return SLEEP_SUSPEND;
	if (kind != SLEEP_SUSPEND || !hibernation->is_planned)
		return kind;
	return nsec_sub(hibernation->due, facts->uptime) <= SUSPEND_MIN + rtc_lag(facts)
		       ? SLEEP_HIBERNATE
		       : SLEEP_THEN_HIBERNATE;
}

static bool has_way_down(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	return choose_request(policy, facts) != SLEEP_POWEROFF || facts->has_logind ||
	       policy->config->poweroff_command[0];
}

/* If an alarm is too near to sleep for, returns when its reader will have had it; otherwise 0. */
static nsec_t near_alarm_until(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	const enum sleep_kind kind = choose_request(policy, facts);
	const nsec_t time_to_go_down =
		kind == SLEEP_HIBERNATE || kind == SLEEP_POWEROFF
			? nsec_max(SUSPEND_MIN, policy->config->power_down_time)
			: SUSPEND_MIN;
	const nsec_t too_near = time_to_go_down + rtc_lag(facts);

	if (facts->wakeup_in <= too_near)
		return facts->now + nsec_max(facts->wakeup_in, 0) + READER_GRACE;
	if (facts->power_on_in != NSEC_NEVER &&
	    nsec_sub(facts->power_on_in, facts->power_on_lead) <= too_near)
		return facts->now + nsec_max(facts->power_on_in, 0) + READER_GRACE;
	return 0;
}

static nsec_t held_until(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	nsec_t until = facts->is_held ? NSEC_NEVER : 0;

	if (!facts->is_held && facts->is_delayed)
		until = policy->delays_until ? policy->delays_until : NSEC_NEVER;
	/* On a low battery, a job still gets a moment after the wake to do something about that. */
	return facts->is_battery_low ? nsec_min(until, policy->collect_by) : until;
}

static struct need find_use(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	if (policy->goal != GOAL_IDLE)
		return (struct need){0};
	if (facts->has_desktop)
		return (struct need){NSEC_NEVER, "person: a desktop is in use"};
	return (struct need){nsec_add(policy->last_use, policy->config->sleep_when_idle),
			     policy->why.text[0] ? policy->why.text : "sleep_when_idle"};
}

/* Of all that needs the machine, what does so for longest. Use comes before any work. */
static struct need find_need(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	const bool awaits_boot =
		policy->goal == GOAL_IDLE && choose_request(policy, facts) == SLEEP_POWEROFF;
	const struct need work[] = {
		{policy->has_fired ? near_alarm_until(policy, facts) : NSEC_NEVER, "near alarm"},
		{held_until(policy, facts), "hold"},
		{facts->blocker ? NSEC_NEVER : 0, facts->blocker},
		{facts->busy ? policy->ask_at : 0, facts->busy},
		{policy->is_uncollected ? policy->collect_by : 0, "uncollected fire"},
		/* At boot logind may be starting too, and gets as long as the reader does. */
		{has_way_down(policy, facts) ? 0 : policy->collect_by, "boot"},
		/* Otherwise a bad config would leave nobody the time to log in and mend it. */
		{awaits_boot && facts->uptime < BOOT_GRACE ? facts->now + BOOT_GRACE - facts->uptime
							   : 0,
		 "boot"},
		{policy->not_before, policy->attempts ? policy->why.text : "wake"},
	};
	struct need need = find_use(policy, facts);

	if (need.until > facts->now)
		return need;
	for (size_t i = 0; i < sizeof(work) / sizeof(*work); i++)
		if (work[i].until > need.until)
			need = work[i];
	return need;
}

const char *sleep_policy_reason(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	if (policy->state == POLICY_OFF)
		return policy->why.text;

	const struct need need = find_need(policy, facts);

	if (policy->state == POLICY_GOING || need.until > facts->now)
		return policy->state == POLICY_GOING ? "" : need.reason;
	return facts->busy ? facts->busy : "stay_awake_while";
}

/* Begins and ends GOAL_IDLE as the config asks, and has it count from the last use. */
static void follow_use(struct sleep_policy *policy, const struct sleep_facts *facts)
{
	const nsec_t idle_time = policy->config->sleep_when_idle;

	if (policy->state == POLICY_OFF && idle_time != NSEC_NEVER)
		begin(policy, GOAL_IDLE, facts->now);
	if (policy->state == POLICY_OFF || policy->goal != GOAL_IDLE)
		return;
	if (idle_time == NSEC_NEVER) {
		stay_awake(policy, "");
		return;
	}
	policy->kind = policy->config->sleep_mode;
	if (facts->last_use > policy->last_use) {
		policy->last_use = facts->last_use;
		reason_set(&policy->why, 0, "%s", facts->used_by);
	}
}

static bool yields_to_person(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	return facts->person && sleep_policy_is_returning(policy) && policy->state != POLICY_GOING;
}

enum sleep_action sleep_policy_review(struct sleep_policy *policy, const struct sleep_facts *facts)
{
	const enum sleep_action action =
		yields_to_person(policy, facts) ? stay_awake(policy, facts->person) : ACTION_NONE;

	if (!sleep_policy_is_returning(policy) && policy->state != POLICY_GOING &&
	    !facts->has_notice)
		policy->hibernation.is_planned = false;
	if (action != ACTION_NONE)
		return action;
	follow_use(policy, facts);
	if (policy->state == POLICY_OFF || policy->state == POLICY_GOING)
		return ACTION_NONE;
	/*
	 * Any user can take a delaying hold, and take it anew when max_hold is over. So once
	 * nothing else is waited for, all such holds together get one max_hold.
	 */
	if (find_use(policy, facts).until > facts->now)
		policy->delays_until = 0;
	else if (facts->is_delayed && !policy->delays_until && policy->has_fired && !facts->is_held)
		policy->delays_until = nsec_add(facts->now, policy->config->max_hold);

	const struct need need = find_need(policy, facts);

	/* The answers to a check would be out of date when the new wait is over. */
	if (facts->has_notice || need.until > facts->now)
		policy->state = POLICY_WAITING;
	return facts->blocker && need.reason == facts->blocker && !facts->has_notice
		       ? put_off(policy, facts->blocker)
		       : ACTION_NONE;
}

/* Going down */

nsec_t sleep_policy_step_time(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	if (policy->state == POLICY_OFF || facts->has_notice)
		return NSEC_NEVER;
	if (policy->state == POLICY_GOING)
		return facts->request_is_pending ? NSEC_NEVER : policy->not_before;
	if (policy->state == POLICY_CHECKING && facts->check_is_pending)
		return NSEC_NEVER;
	return find_need(policy, facts).until;
}

/* For a reason whose end nothing announces. */
static enum sleep_action ask_later(struct sleep_policy *policy, nsec_t now, const char *why)
{
	policy->last_use = now;
	policy->ask_pause =
		nsec_min(nsec_max(ASK_PAUSE_MIN, policy->ask_pause * 3 / 2), ASK_PAUSE_MAX);
	if (policy->goal == GOAL_RETURN)
		policy->ask_at = now + policy->ask_pause;
	return put_off(policy, why);
}

/* Why the machine must not go down although nothing needs it, or NULL. */
static const char *find_obstacle(const struct sleep_policy *policy, const struct sleep_facts *facts)
{
	if (!facts->can_wake && policy->goal == GOAL_RETURN)
		return "cannot wake: nothing could wake this machine again";
	if (!facts->can_wake && facts->wakeup_in != NSEC_NEVER)
		return "cannot wake: a wakeup alarm is set, and could not wake this machine";
	if (!has_way_down(policy, facts))
		return "cannot sleep: there is no logind, and the config names no poweroff_command";
	return NULL;
}

static enum sleep_action begin_check(struct sleep_policy *policy, const struct sleep_facts *facts)
{
	resolve_kind(policy, facts->suspends);
	if (policy->goal == GOAL_IDLE)
		snprintf(policy->cause, sizeof(policy->cause), "%s of idleness",
			 format_span(policy->config->sleep_when_idle).text);
	policy->state = POLICY_CHECKING;
	return ACTION_CHECK;
}

static enum sleep_action begin_attempt(struct sleep_policy *policy, const struct sleep_facts *facts)
{
	struct hibernation *hibernation = &policy->hibernation;

	policy->request = choose_request(policy, facts);
	/* systemd has a delay of its own, which its hook tells us. */
	if (policy->request == SLEEP_THEN_HIBERNATE && !hibernation->is_planned)
		sleep_policy_plan_hibernation(policy, facts,
					      facts->has_logind ? NSEC_NEVER : HIBERNATE_DELAY);
	hibernation->wake_by =
		policy->request == SLEEP_THEN_HIBERNATE ? hibernation->due : NSEC_NEVER;
	policy->attempts++;
	wait_at_least(policy, facts->now, RETRY_PAUSE);
	policy->why.text[0] = '\0';
	policy->state = POLICY_GOING;
	return ACTION_REQUEST_SLEEP;
}

static enum sleep_action fail_attempt(struct sleep_policy *policy, nsec_t now, const char *failure)
{
	reason_set(&policy->why, 0, "cannot sleep: cannot %s: %s",
		   policy->request == SLEEP_POWEROFF ? "power off"
						     : sleep_kind_name(policy->request),
		   failure);
	if (policy->attempts >= ATTEMPTS_MAX)
		return stay_awake(policy, policy->why.text);
	wait_at_least(policy, now, RETRY_PAUSE);
	policy->state = POLICY_WAITING;
	return ACTION_RETRY;
}

enum sleep_action sleep_policy_step(struct sleep_policy *policy, const struct sleep_facts *facts)
{
	const enum sleep_action action = sleep_policy_review(policy, facts);

	if (action != ACTION_NONE || sleep_policy_step_time(policy, facts) > facts->now)
		return action;

	const char *obstacle = policy->state == POLICY_GOING ? NULL : find_obstacle(policy, facts);

	if (obstacle)
		return policy->goal == GOAL_IDLE ? ask_later(policy, facts->now, obstacle)
						 : stay_awake(policy, obstacle);
	if (policy->state == POLICY_WAITING)
		return begin_check(policy, facts);
	if (policy->state == POLICY_CHECKING)
		return facts->busy ? ask_later(policy, facts->now, facts->busy)
				   : begin_attempt(policy, facts);
	if (facts->suspends <= policy->suspends)
		return fail_attempt(policy, facts->now, "the machine did not go down");
	/* The machine did suspend, but too briefly for the clocks to show it. */
	policy->state = POLICY_OFF;
	return ACTION_NONE;
}

enum sleep_action sleep_policy_on_ready(struct sleep_policy *policy,
					const struct sleep_facts *facts, const char *failure)
{
	if (failure) {
		reason_set(&policy->why, 0, "cannot sleep: %s", failure);
		return stay_awake(policy, policy->why.text);
	}
	if (facts->person && policy->goal == GOAL_RETURN)
		return stay_awake(policy, facts->person);
	follow_use(policy, facts);
	if (policy->state == POLICY_OFF)
		return ACTION_WITHDRAW_NOTICE;
	if (nsec_max(find_use(policy, facts).until, held_until(policy, facts)) <= facts->now)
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
	if (policy->request == SLEEP_POWEROFF)
		policy->state = POLICY_OFF;
	else
		wait_at_least(policy, now, RETRY_PAUSE);
	return ACTION_NONE;
}
