#include "sleeper.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"
#include "os/process.h"

#define COMMAND_PATH "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

static const struct saved_field sleeper_fields[] = {
	SAVED(struct sleeper, policy.state),
	SAVED(struct sleeper, policy.kind),
	SAVED(struct sleeper, policy.alarm),
	SAVED(struct sleeper, policy.cause),
	SAVED(struct sleeper, policy.has_fired),
	SAVED(struct sleeper, policy.is_uncollected),
	SAVED(struct sleeper, policy.collect_by),
	SAVED(struct sleeper, policy.not_before),
	SAVED(struct sleeper, policy.attempts),
	SAVED(struct sleeper, policy.suspends),
	SAVED(struct sleeper, presence.woke.on[BASE_MONOTONIC]),
	SAVED(struct sleeper, presence.woke.on[BASE_WALL]),
	/* 0.2.0 saves none of the rest. */
	SAVED(struct sleeper, policy.delays_until),
	SAVED(struct sleeper, policy.goal),
	SAVED(struct sleeper, policy.request),
	SAVED(struct sleeper, policy.last_use),
	SAVED(struct sleeper, policy.hibernation.is_planned),
	SAVED(struct sleeper, policy.hibernation.due),
	SAVED(struct sleeper, policy.hibernation.wake_by),
	SAVED(struct sleeper, policy.why.text),
	SAVED(struct sleeper, presence.resumed),
	SAVED(struct sleeper, question.runner),
	SAVED_END,
};

static const struct handover_kind sleeper_kind = {HANDOVER_THEN_SLEEP,
						  .item_offset = offsetof(struct sleeper, item),
						  .fields = sleeper_fields};

static bool is_going(const struct sleeper *sleeper)
{
	return sleeper->policy.state == POLICY_GOING;
}

/* All the facts but those that cost a system call. */
static struct sleep_facts gather_facts(const struct sleeper *sleeper)
{
	const struct moment now = clock_moment();
	const char *answer = sleeper->question.busy.text;
	struct sleep_facts facts = {
		.now = now.on[BASE_MONOTONIC],
		.uptime = now.on[BASE_BOOT],
		.busy = answer[0] ? answer : NULL,
		.has_notice = sleeper->notice->phase != NOTICE_NONE,
		.is_held = holds_keep_awake(sleeper->holds),
		.is_delayed = holds_delay_sleep(sleeper->holds),
		.is_battery_low = sleeper->holds->are_waived,
		.has_logind = logind_is_there(sleeper->logind),
		.check_is_pending = question_is_open(&sleeper->question),
		.request_is_pending = sleeper->request.slot || sleeper->command,
		.rtc_resolution = wake_source_resolution(sleeper->wake_source),
		.wakeup_in = NSEC_NEVER,
		.power_on_in = NSEC_NEVER,
	};

	presence_add_facts(&sleeper->presence, sleeper->policy.kind == SLEEP_POWEROFF, &facts);
	if (facts.has_notice)
		return facts;

	const struct alarm *power_on = plan_power_on(sleeper->engine, &now).alarm;
	const struct wake wakeup = plan_wake(sleeper->engine, &now);

	facts.wakeup_in = wakeup.left;
	facts.needs_power = wakeup.alarm && !type_table[wakeup.alarm->type].powers_on;
	if (power_on) {
		facts.power_on_in = nsec_sub(timing_earliest(&power_on->timing), now.on[BASE_WALL]);
		facts.power_on_lead = power_on->timing.options.lead;
	}
	return facts;
}

/* Follows each call to the policy: saves its state, and logs a decision not to sleep now. */
static enum sleep_action accept_decision(struct sleeper *sleeper, enum sleep_action action)
{
	const struct sleep_policy *policy = &sleeper->policy;
	const char *why = policy->why.text;
	const char *colon = strstr(why, ": ");
	const char *details = colon ? colon + 2 : why;

	if (action == ACTION_STAY_AWAKE)
		log_message(LOG_INFO, "staying awake after %s: %s", policy->cause, details);
	else if (action == ACTION_PUT_OFF)
		log_message(LOG_INFO, "putting the sleep off: %s", why);
	else if (action == ACTION_RETRY)
		log_message(LOG_WARNING, "%s; trying again", details);
	notice_wake_by(sleeper->notice,
		       policy->hibernation.is_planned ? policy->hibernation.wake_by : NSEC_NEVER);
	handover_touch(&sleeper->item, &sleeper_kind);
	return action;
}

static void on_requested(void *context, int result, const char *cause)
{
	struct sleeper *sleeper = context;

	if (is_going(sleeper))
		accept_decision(sleeper, sleep_policy_on_requested(&sleeper->policy,
								   clock_read(BASE_MONOTONIC),
								   result < 0 ? cause : NULL));
}

static void end_command(struct sleeper *sleeper, int result, const char *cause)
{
	/* After a sleep, the resume has ended our notice and given the policy a new state. */
	if (!is_going(sleeper))
		return;
	if (result < 0 || sleeper->policy.request != SLEEP_POWEROFF)
		notice_withdraw(sleeper->notice);
	on_requested(sleeper, result, cause);
}

static void reap_command(struct sleeper *sleeper, int wait_options)
{
	struct reason reason = {""};
	int status = 0;

	if (!sleeper->command || waitpid(sleeper->command, &status, wait_options) == 0)
		return;
	loop_close(sleeper->loop, &sleeper->command_exit);
	sleeper->command = 0;
	if (WIFSIGNALED(status))
		reason_set(&reason, EIO, "the command was ended by signal %d", WTERMSIG(status));
	else if (WEXITSTATUS(status) != 0)
		reason_set(&reason, EIO, "the command exited with %d", WEXITSTATUS(status));
	end_command(sleeper, reason.text[0] ? -EIO : 0, reason.text);
}

static void on_command_exit(void *context)
{
	reap_command(context, WNOHANG);
}

/* The text must be a constant or come from the config, and never from the mount. */
static const char *command_text(const struct sleeper *sleeper)
{
	if (sleeper->policy.request == SLEEP_POWEROFF)
		return sleeper->config->poweroff_command;
	return sleeper->policy.request == SLEEP_HIBERNATE ? "echo disk >/sys/power/state"
							  : "echo mem >/sys/power/state";
}

/* A write to /sys/power/state returns only after the resume, so a shell makes it for us. */
static void run_command(struct sleeper *sleeper)
{
	const struct process_options shell = {
		.program = "/bin/sh",
		.arguments = (const char *const[]){"sh", "-c", command_text(sleeper), NULL},
		.environment = (const char *const[]){COMMAND_PATH, NULL},
		.group = PROCESS_NEW_SESSION,
		.resets_signals = true,
	};
	const pid_t pid = sleeper->command ? -EBUSY : process_start(&shell);

	if (pid < 0) {
		end_command(sleeper, pid, strerror(-pid));
		return;
	}
	sleeper->command = pid;

	const int pidfd = (int)syscall(SYS_pidfd_open, pid, 0);

	if (pidfd >= 0 && loop_watch(sleeper->loop, &sleeper->command_exit, pidfd, EPOLLIN) == 0)
		return;
	/* A command that cannot be watched might outlast the reason for it. */
	if (pidfd >= 0)
		close(pidfd);
	kill(pid, SIGKILL);
	reap_command(sleeper, 0);
}

static void on_notice_ready(void *context, int result, const char *cause)
{
	struct sleeper *sleeper = context;
	enum sleep_action action = ACTION_WITHDRAW_NOTICE;

	if (is_going(sleeper)) {
		presence_look_at_terminals(&sleeper->presence);

		const struct sleep_facts facts = gather_facts(sleeper);

		action = accept_decision(sleeper, sleep_policy_on_ready(&sleeper->policy, &facts,
									result < 0 ? cause : NULL));
	}
	if (action == ACTION_RUN_COMMAND)
		run_command(sleeper);
	else if (result == 0)
		notice_withdraw(sleeper->notice);
}

static void request_sleep(struct sleeper *sleeper)
{
	static const char *const verbs[SLEEP_KIND_COUNT] = {
		[SLEEP_SUSPEND] = "suspending",
		[SLEEP_HIBERNATE] = "hibernating",
		[SLEEP_POWEROFF] = "powering off",
		[SLEEP_THEN_HIBERNATE] = "suspending",
	};
	const struct sleep_policy *policy = &sleeper->policy;
	const enum sleep_kind kind = policy->request;

	log_message(LOG_INFO, "%s %safter %s%s", verbs[kind],
		    policy->goal == GOAL_RETURN ? "again " : "", policy->cause,
		    kind == SLEEP_THEN_HIBERNATE ? ", to hibernate later" : "");
	if (logind_is_there(sleeper->logind))
		logind_request_sleep(sleeper->logind, &sleeper->request, kind,
				     (struct completion){on_requested, sleeper});
	else
		notice_give(sleeper->notice, kind == SLEEP_THEN_HIBERNATE ? SLEEP_SUSPEND : kind,
			    (struct completion){on_notice_ready, sleeper});
}

/* Steps are taken here and not in the hook, since a notice must be followed by the hooks. */
static void on_timer(void *context)
{
	struct sleeper *sleeper = context;

	presence_look_at_terminals(&sleeper->presence);

	struct sleep_facts facts = gather_facts(sleeper);

	/* Only the step from POLICY_WAITING asks whether the RTC still works. */
	if (sleeper->policy.state == POLICY_WAITING)
		wake_source_refresh(sleeper->wake_source);
	facts.can_wake =
		!wake_source_problem(sleeper->wake_source) && sleeper->wake_source->last_error >= 0;
	facts.suspends = wakeup_count_suspends();

	const enum sleep_action action =
		accept_decision(sleeper, sleep_policy_step(&sleeper->policy, &facts));

	if (action == ACTION_CHECK) {
		presence_check(&sleeper->presence);
		question_ask(&sleeper->question);
	} else if (action == ACTION_REQUEST_SLEEP) {
		request_sleep(sleeper);
	}
}

void sleeper_update(struct sleeper *sleeper)
{
	struct sleep_policy *policy = &sleeper->policy;
	struct presence *presence = &sleeper->presence;
	const bool has_notice = sleeper->notice->phase != NOTICE_NONE;

	if (has_notice != (presence->resumed == NSEC_NEVER)) {
		presence->resumed = has_notice ? NSEC_NEVER : clock_read(BASE_MONOTONIC);
		handover_touch(&sleeper->item, &sleeper_kind);
	}
	/* Most machines have no sleep to wait for, and this runs after every request. */
	if (policy->state != POLICY_OFF || policy->hibernation.is_planned ||
	    sleeper->config->sleep_when_idle != NSEC_NEVER) {
		const struct sleep_facts facts = gather_facts(sleeper);

		/* A return that is called off makes way for the other goal. */
		while (accept_decision(sleeper, sleep_policy_review(policy, &facts)) ==
		       ACTION_STAY_AWAKE)
			continue;
		timer_arm(&sleeper->timer, sleep_policy_step_time(policy, &facts));
	} else {
		timer_arm(&sleeper->timer, NSEC_NEVER);
	}
	presence_update(presence, policy->state != POLICY_OFF);
}

void sleeper_on_wake(struct sleeper *sleeper, const struct wake_cause *cause)
{
	struct moment woke = cause->time;

	if (cause->sleep.kind == SLEEP_POWEROFF)
		woke.on[BASE_MONOTONIC] = 0; /* any login since the boot counts */
	presence_after_sleep(&sleeper->presence, woke);
	sleeper->question.busy.text[0] = '\0';
	sleeper->last_logged = cause->alarm ? cause->alarm->id : 0;
	sleep_policy_on_wake(&sleeper->policy, cause);
	accept_decision(sleeper, ACTION_NONE);
}

void sleeper_plan_hibernation(struct sleeper *sleeper, nsec_t delay)
{
	const struct sleep_facts facts = gather_facts(sleeper);

	sleep_policy_plan_hibernation(&sleeper->policy, &facts, delay);
	accept_decision(sleeper, ACTION_NONE);
}

const char *sleeper_reason(const struct sleeper *sleeper)
{
	if (sleeper->policy.state == POLICY_OFF)
		return sleeper->policy.why.text;

	const struct sleep_facts facts = gather_facts(sleeper);

	return sleep_policy_reason(&sleeper->policy, &facts);
}

/* then=sleep does nothing to a machine that was awake anyway, and the log says so. */
static void log_unwoken(struct sleeper *sleeper, const struct alarm *alarm)
{
	if (!(alarm->timing.options.then & THEN_SLEEP) || sleeper->notice->phase != NOTICE_NONE)
		return;
	if (sleeper->last_logged != alarm->id && log_is_allowed(alarm->account))
		log_message(LOG_INFO, "staying awake after %s/%s: it did not wake the machine",
			    type_table[alarm->type].name, alarm->name);
	sleeper->last_logged = alarm->id;
}

static void on_change(void *context, const struct change *change)
{
	struct sleeper *sleeper = context;

	if (change->kind == CHANGE_SUSPEND) {
		sleep_policy_on_notice(&sleeper->policy, wakeup_count_suspends());
		accept_decision(sleeper, ACTION_NONE);
		presence_before_sleep(&sleeper->presence);
	}
	if (change->kind == CHANGE_FIRED && !sleep_policy_is_returning(&sleeper->policy))
		log_unwoken(sleeper, change->alarm);
	if (change->alarm && sleeper->policy.state != POLICY_OFF) {
		const struct moment now = clock_moment();

		accept_decision(sleeper, sleep_policy_on_change(&sleeper->policy, change, &now));
	}
}

void sleeper_take_answer(struct sleeper *sleeper, pid_t writer, question_id_t id, const char *busy)
{
	question_answer(&sleeper->question, writer, id, busy);
	handover_touch(&sleeper->item, &sleeper_kind);
}

int sleeper_init(struct sleeper *sleeper)
{
	struct sleep_policy *policy = &sleeper->policy;
	int result = presence_init(&sleeper->presence, sleeper->logind, sleeper->loop);

	if (result == 0)
		result = question_init(&sleeper->question, sleeper->loop, sleeper->config);
	if (result < 0)
		return result;
	*policy = (struct sleep_policy){sleeper->config, .suspends = wakeup_count_suspends()};
	handover_restore(&sleeper->item, &sleeper_kind);
	if (policy->request == SLEEP_NONE)
		policy->request = policy->kind;
	/* The answers to the previous server are lost, so the check is made again. */
	if (policy->state == POLICY_CHECKING)
		policy->state = POLICY_WAITING;
	sleeper->command_exit = (struct watch){.fd = -1, .ready = {on_command_exit, sleeper}};
	sleeper->listener = (struct listener){.on_change = on_change, .context = sleeper};
	engine_listen(sleeper->engine, &sleeper->listener);
	accept_decision(sleeper, ACTION_NONE);
	return timer_init(&sleeper->timer, sleeper->loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){on_timer, sleeper});
}

void sleeper_finish(struct sleeper *sleeper)
{
	sleeper->policy.state = POLICY_OFF;
	logind_cancel(&sleeper->request);
	loop_close(sleeper->loop, &sleeper->command_exit);
	timer_finish(&sleeper->timer);
	list_remove(&sleeper->listener.link);
	question_finish(&sleeper->question);
	presence_finish(&sleeper->presence);
}
