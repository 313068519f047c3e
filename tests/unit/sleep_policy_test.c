/*
 * The sleep policy in a simulated machine, where people, programs, alarms and restarts come at
 * random. The machine keeps its own account of what is true, and judges each sleep by that.
 */
#include "../../src/power/sleep_policy.h"
#include "engines.h"

#define SEC NSEC_PER_SEC

enum {
	SEEDS = 3000,
	EVENTS = 150,
	ALARMS = 3,
	STEPS_MAX = 20000,
};

struct machine {
	struct random random;
	struct config config;
	struct sleep_policy policy;
	nsec_t now;   /* monotonic */
	nsec_t slept; /* in all; the wall clock reads the same as the boot clock */
	int64_t suspends;
	bool has_logind;
	bool can_wake;
	bool requests_fail;

	struct alarm alarms[ALARMS];
	nsec_t held_until;
	nsec_t woke;
	nsec_t person_at; /* the last input, or the last time that a desktop was in use */
	nsec_t busy_at;   /* the last time that a remote session was there, or a check was true */
	bool has_person;  /* since the wake */
	bool has_desktop;
	bool has_inhibitor;
	bool has_remote;
	bool check_is_true;
	bool is_battery_low;

	nsec_t answer_at; /* when the checks that have been asked will answer, or NSEC_NEVER */
	bool answer;

	bool must_return;    /* then=sleep has woken it, and nothing has called that off */
	nsec_t hibernate_at; /* on the boot clock: when it would have, with no wake; or NSEC_NEVER
			      */
	int sleeps;
};

static struct {
	int returns, idle_sleeps, hibernations, put_off, called_off;
} seen;

static bool chance(struct machine *machine, int percent)
{
	return random_between(&machine->random, 1, 100) <= percent;
}

static nsec_t seconds(struct machine *machine, int low, int high)
{
	return random_between(&machine->random, low * SEC, high * SEC);
}

static struct moment moment_of(const struct machine *machine)
{
	struct moment now;

	now.on[BASE_MONOTONIC] = machine->now;
	now.on[BASE_WALL] = now.on[BASE_BOOT] = machine->now + machine->slept;
	return now;
}

static struct wake next_alarm(struct machine *machine, bool only_power_on)
{
	struct wake wake = {NULL, NSEC_NEVER};

	for (struct alarm *alarm = machine->alarms; alarm < machine->alarms + ALARMS; alarm++) {
		const nsec_t left = nsec_sub(alarm->timing.due, machine->now + machine->slept);

		if (left < wake.left && (!only_power_on || alarm->type == TYPE_POWER_ON))
			wake = (struct wake){alarm, left};
	}
	return wake;
}

static struct sleep_facts facts_of(struct machine *machine)
{
	const struct wake wake = next_alarm(machine, false);

	return (struct sleep_facts){
		.now = machine->now,
		.uptime = machine->now + machine->slept,
		.person = machine->has_person ? "person: a login" : NULL,
		.last_use = nsec_max(machine->person_at, machine->busy_at),
		.used_by = "person",
		.has_desktop = machine->has_desktop,
		.blocker = machine->has_inhibitor ? "inhibitor" : NULL,
		.busy = machine->has_remote ? "remote session"
			: machine->answer   ? "check"
					    : NULL,
		.is_held = machine->now < machine->held_until,
		.is_battery_low = machine->is_battery_low,
		.has_logind = machine->has_logind,
		.check_is_pending = machine->answer_at != NSEC_NEVER,
		.wakeup_in = wake.left,
		.power_on_in = next_alarm(machine, true).left,
		.needs_power = wake.alarm && wake.alarm->type != TYPE_POWER_ON,
		.can_wake = machine->can_wake,
		.suspends = machine->suspends,
	};
}

static void call_off(struct machine *machine)
{
	seen.called_off += machine->must_return;
	machine->must_return = false;
	machine->hibernate_at = NSEC_NEVER;
}

/* Sleeps until an alarm, the policy's own timer or a key ends that. */
static void sleep_and_wake(struct machine *machine, enum sleep_kind kind)
{
	const struct hibernation *hibernation = &machine->policy.hibernation;
	const struct wake wake = next_alarm(machine, kind == SLEEP_POWEROFF);
	const nsec_t timer = hibernation->is_planned
				     ? nsec_sub(hibernation->wake_by, machine->now + machine->slept)
				     : NSEC_NEVER;
	const nsec_t span = nsec_min(nsec_min(wake.left, timer), seconds(machine, 1, 20000));
	struct wake_cause cause = {.sleep.kind = kind == SLEEP_POWEROFF ? kind : SLEEP_EITHER};

	machine->slept += nsec_max(span, 0);
	machine->suspends += kind == SLEEP_SUSPEND || kind == SLEEP_THEN_HIBERNATE;
	machine->sleeps++;
	machine->woke = machine->now;
	machine->has_person = machine->has_remote = machine->answer = false;
	cause.time = moment_of(machine);
	cause.alarm = span == wake.left ? wake.alarm : NULL;
	cause.for_hibernation = !cause.alarm && span == timer;
	machine->must_return =
		cause.alarm ? cause.alarm->timing.options.then & THEN_SLEEP : cause.for_hibernation;
	if (!machine->must_return || kind != SLEEP_THEN_HIBERNATE)
		machine->hibernate_at = NSEC_NEVER;
	sleep_policy_on_wake(&machine->policy, &cause);
}

static void judge_sleep(struct machine *machine, enum sleep_kind kind)
{
	const struct wake wake = next_alarm(machine, false);
	const nsec_t uptime = machine->now + machine->slept;
	const nsec_t last_use =
		nsec_max(machine->woke, nsec_max(machine->person_at, machine->busy_at));

	assert_false(machine->has_inhibitor || machine->has_remote || machine->answer);
	assert_true(machine->now >= machine->held_until || machine->is_battery_low);
	assert_true(wake.left > (kind == SLEEP_HIBERNATE || kind == SLEEP_POWEROFF ? 30 : 5) * SEC);
	assert_true(machine->can_wake || !wake.alarm);
	if (!machine->must_return) {
		assert_false(machine->has_desktop);
		assert_true(machine->now - last_use >= machine->config.sleep_when_idle);
		assert_true(kind != SLEEP_POWEROFF || uptime >= 120 * SEC);
		assert_true(kind != SLEEP_POWEROFF || !wake.alarm ||
			    wake.alarm->type == TYPE_POWER_ON);
	}
	if (machine->hibernate_at != NSEC_NEVER && machine->policy.attempts == 1) {
		assert_int_equal(kind, machine->hibernate_at - uptime <= 5 * SEC
					       ? SLEEP_HIBERNATE
					       : SLEEP_THEN_HIBERNATE);
		assert_true(kind == SLEEP_HIBERNATE ||
			    machine->policy.hibernation.wake_by == machine->hibernate_at);
		seen.hibernations += kind == SLEEP_HIBERNATE;
	}
	seen.returns += machine->must_return;
	seen.idle_sleeps += !machine->must_return;
}

/* As the system does it: a notice, the hook that tells the delay, and the sleep. */
static void go_down(struct machine *machine, enum sleep_kind kind)
{
	const struct sleep_facts facts = facts_of(machine);

	sleep_policy_on_notice(&machine->policy, machine->suspends);
	if (kind == SLEEP_THEN_HIBERNATE) {
		sleep_policy_plan_hibernation(&machine->policy, &facts, HIBERNATE_DELAY);
		machine->hibernate_at =
			nsec_min(machine->hibernate_at, facts.uptime + HIBERNATE_DELAY);
	}
	sleep_and_wake(machine, kind);
}

static void act(struct machine *machine, enum sleep_action action)
{
	if (action == ACTION_REQUEST_SLEEP) {
		judge_sleep(machine, machine->policy.request);
		if (machine->requests_fail)
			action = sleep_policy_on_requested(&machine->policy, machine->now,
							   "refused");
		else
			go_down(machine, machine->policy.request);
	}
	seen.put_off += action == ACTION_PUT_OFF;
	if (action == ACTION_CHECK)
		machine->answer_at = machine->now + seconds(machine, 0, 1);
	/* These two are the only decisions that may end a return with nobody there. */
	if (action == ACTION_STAY_AWAKE && (!machine->can_wake || machine->policy.attempts == 3))
		call_off(machine);
}

static void fire(struct machine *machine, struct alarm *alarm)
{
	const struct moment now = moment_of(machine);
	struct change change = {CHANGE_FIRED, alarm, .fire = {alarm->timing.due, 1}};

	if (!(alarm->timing.options.then & THEN_SLEEP) &&
	    (machine->policy.kind != SLEEP_POWEROFF || alarm->type == TYPE_POWER_ON))
		call_off(machine);
	alarm->timing.due = NSEC_NEVER;
	machine->held_until = nsec_max(machine->held_until, machine->now + seconds(machine, 0, 40));
	act(machine, sleep_policy_on_change(&machine->policy, &change, &now));
	change.kind = CHANGE_COLLECTED;
	if (chance(machine, 80))
		act(machine, sleep_policy_on_change(&machine->policy, &change, &now));
}

/* Lets time pass, until `end` or the next sleep. */
static void run_until(struct machine *machine, nsec_t end)
{
	const int sleeps = machine->sleeps;

	for (int steps = 0; machine->sleeps == sleeps; steps++) {
		struct sleep_facts facts = facts_of(machine);
		const struct wake wake = next_alarm(machine, false);

		assert_true(steps < STEPS_MAX);
		while (sleep_policy_review(&machine->policy, &facts) == ACTION_STAY_AWAKE)
			assert_true(machine->has_person);
		assert_int_equal(sleep_policy_is_returning(&machine->policy), machine->must_return);
		if (machine->policy.state == POLICY_WAITING)
			assert_true(sleep_policy_reason(&machine->policy, &facts)[0]);

		const nsec_t step = sleep_policy_step_time(&machine->policy, &facts);
		const nsec_t due = nsec_add(wake.left, machine->now);
		const nsec_t release = facts.is_held ? machine->held_until : NSEC_NEVER;
		const nsec_t next =
			nsec_min(nsec_min(step, due), nsec_min(release, machine->answer_at));

		machine->now = nsec_max(machine->now, nsec_min(next, end));
		if (next > end)
			return;
		if (wake.alarm && next == due) {
			fire(machine, wake.alarm);
		} else if (next == machine->answer_at) {
			machine->answer = machine->check_is_true;
			machine->answer_at = NSEC_NEVER;
		} else if (next == step) {
			facts = facts_of(machine);
			act(machine, sleep_policy_step(&machine->policy, &facts));
		}
	}
}

static void set_alarm(struct machine *machine)
{
	struct alarm *alarm = &machine->alarms[random_between(&machine->random, 0, ALARMS - 1)];

	if (alarm->timing.due != NSEC_NEVER)
		return;
	alarm->timing.due = machine->now + machine->slept +
			    seconds(machine, 0, chance(machine, 30) ? 40 : 6000);
	alarm->timing.options.then = chance(machine, 85) ? THEN_SLEEP : 0;
}

/* The next server has what the last has saved, and asks again. */
static void restart(struct machine *machine)
{
	machine->policy.ask_at = machine->policy.ask_pause = 0;
	if (machine->policy.state == POLICY_CHECKING)
		machine->policy.state = POLICY_WAITING;
	machine->answer = false;
	machine->answer_at = NSEC_NEVER;
}

static void happen(struct machine *machine)
{
	switch (random_between(&machine->random, 0, 14)) {
	case 0:
		machine->person_at = machine->now;
		machine->has_person = true;
		call_off(machine);
		break;
	case 1:
		machine->person_at = machine->has_desktop ? machine->now : machine->person_at;
		machine->has_desktop = chance(machine, 20);
		break;
	case 2:
		machine->has_inhibitor = chance(machine, 30);
		break;
	case 3:
		machine->busy_at = machine->now;
		machine->has_remote = chance(machine, 30);
		break;
	case 4:
		machine->check_is_true = chance(machine, 30);
		break;
	case 5:
		machine->held_until = machine->now + seconds(machine, 0, 300);
		break;
	case 6:
		machine->is_battery_low = chance(machine, 15);
		break;
	case 7:
		machine->can_wake = chance(machine, 90);
		break;
	case 8:
		machine->requests_fail = chance(machine, 15);
		break;
	case 9:
		restart(machine);
		break;
	default:
		set_alarm(machine);
	}
}

static void start(struct machine *machine, uint64_t seed)
{
	static const enum sleep_kind modes[] = {SLEEP_SUSPEND, SLEEP_HIBERNATE, SLEEP_POWEROFF,
						SLEEP_THEN_HIBERNATE};
	static char name[] = "alarm";

	*machine = (struct machine){{seed},
				    .now = SEC,
				    .can_wake = true,
				    .answer_at = NSEC_NEVER,
				    .hibernate_at = NSEC_NEVER};
	config_init(&machine->config);
	strcpy(machine->config.poweroff_command, "poweroff");
	if (chance(machine, 70))
		machine->config.sleep_when_idle = seconds(machine, 1, 100);
	machine->config.sleep_mode = modes[random_between(&machine->random, 0, 3)];
	machine->has_logind = chance(machine, 50);
	machine->policy.config = &machine->config;
	for (int i = 0; i < ALARMS; i++) {
		machine->alarms[i] = (struct alarm){
			.name = name, .type = i ? TYPE_RTC_WAKEUP : TYPE_POWER_ON, .id = i + 1};
		timing_init(&machine->alarms[i].timing);
	}
}

/* Once all that keeps it up has ended, the machine sleeps if it has any cause to. */
static void end_quietly(struct machine *machine)
{
	const nsec_t idle_time = machine->config.sleep_when_idle;
	const int sleeps = machine->sleeps;

	machine->has_desktop = machine->has_inhibitor = machine->has_remote = false;
	machine->check_is_true = machine->requests_fail = false;
	machine->can_wake = true;
	machine->held_until = 0;
	/* Each alarm may put the sleep off once, by its nearness and its hold. */
	run_until(machine, machine->now + (120 + ALARMS * 71) * SEC +
				   (idle_time == NSEC_NEVER ? 0 : 2 * idle_time));
	assert_true(machine->sleeps > sleeps || (idle_time == NSEC_NEVER && !machine->must_return));
}

static void never_sleeps_on_a_person_or_an_alarm_and_sleeps_once_nothing_keeps_it(void **state)
{
	static struct machine machine;

	(void)state;
	for (uint64_t seed = 1; seed <= SEEDS; seed++) {
		start(&machine, seed);
		for (int event = 0; event < EVENTS; event++) {
			happen(&machine);
			run_until(&machine, machine.now + seconds(&machine, 0, 40));
			/* Somebody suspends it. */
			if (machine.config.sleep_when_idle == NSEC_NEVER && !machine.must_return &&
			    next_alarm(&machine, false).left > 5 * SEC && chance(&machine, 20))
				go_down(&machine, SLEEP_SUSPEND);
			if (event % 30 == 29)
				end_quietly(&machine);
		}
	}
	assert_true(seen.returns > SEEDS && seen.idle_sleeps > SEEDS);
	assert_true(seen.put_off > SEEDS && seen.called_off > SEEDS && seen.hibernations > 10);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
			never_sleeps_on_a_person_or_an_alarm_and_sleeps_once_nothing_keeps_it),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
