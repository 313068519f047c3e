/* Wires the parts of src/power together, and sets the order in which they act. */
#include "power/power.h"

#include <stdlib.h>
#include <string.h>

#include "low_battery.h"
#include "os/clock.h"
#include "sleeper.h"
#include "sleeps.h"

enum {
	HOLDS_NAMED_MAX = 8 /* in kept_awake_by */
};

/* Each of the parts uses only those that are above it. */
struct power {
	const struct config *config;
	struct scheduler *scheduler;
	struct system_zone *system_zone;

	struct guard guard;
	struct logind logind;
	struct low_battery battery;
	struct holds holds;
	struct wake_source wake_source;
	struct notice notice;
	struct sleeper sleeper;
	struct sleeps sleeps;

	struct listener listener;
	struct hook hook;
};

static void on_logind_notice(void *context, enum sleep_kind kind)
{
	notice_follow_logind(context, kind);
}

/* Runs before any alarm fires. */
static void on_resumed(void *context, nsec_t slept)
{
	struct power *power = context;
	const struct wake_cause cause = wakes_explain_resume(
		&power->notice.wakes, notice_past_sleep(&power->notice), slept);
	const struct owned_name name = wakes_last_cause(&power->notice.wakes);

	sleeps_on_resume(&power->sleeps, &name, slept);
	sleeper_on_wake(&power->sleeper, &cause);
	notice_on_resume(&power->notice, slept);
}

/*
 * Runs after each callback of the loop, and after the scheduler's hook has armed the timers. Both
 * dropping INHIBITOR_DELAY and answering the notice let the machine sleep, so the RTC is set first.
 */
static void on_hook(void *context)
{
	struct power *power = context;
	const struct sleep_policy *policy = &power->sleeper.policy;

	low_battery_update(&power->battery,
			   holds_alarm_at(&power->holds, 0) || sleep_policy_is_returning(policy));
	power->holds.are_waived = power->battery.is_low;

	const bool is_held = holds_last_end(&power->holds, 0) > 0;

	holds_update(&power->holds);
	notice_update_rtc(&power->notice);
	logind_inhibit(&power->logind, INHIBITOR_DELAY, power->notice.phase != NOTICE_READY);
	logind_inhibit(&power->logind, INHIBITOR_BLOCK, is_held);
	sleeper_update(&power->sleeper);
	presence_update_lid(&power->sleeper.presence,
			    is_held ||
				    (sleep_policy_is_returning(policy) && !power->battery.is_low));
	keepers_update(&power->sleeps.keepers, &power->holds, sleeper_reason(&power->sleeper));
	sleeps_follow_notice(&power->sleeps,
			     notice_awaits_sleep(&power->notice) ? power->notice.kind : SLEEP_NONE);
	notice_answer_if_ready(&power->notice);
}

static void on_change(void *context, const struct change *change)
{
	if (change->kind == CHANGE_CLOCK)
		sleeps_on_step(context);
}

static void wire_parts(struct power *power, const struct power_setup *setup)
{
	struct scheduler *scheduler = setup->scheduler;
	const struct config *config = setup->config;
	const struct zone *zone = zonedb_source(setup->system_zone->zones)->local;

	*power = (struct power){config, scheduler, .system_zone = setup->system_zone};
	power->wake_source = (struct wake_source){
		.scheduler = scheduler,
		.store = setup->store,
		.config = config,
		.zone = zone,
	};
	power->notice = (struct notice){
		.engine = scheduler->engine,
		.scheduler = scheduler,
		.wake_source = &power->wake_source,
		.holds = &power->holds,
		.logind = &power->logind,
		.config = config,
		.wakes = {scheduler, &power->wake_source, &power->holds, .zone = zone},
	};
	power->sleeper = (struct sleeper){
		.engine = scheduler->engine,
		.loop = scheduler->loop,
		.wake_source = &power->wake_source,
		.holds = &power->holds,
		.notice = &power->notice,
		.logind = &power->logind,
		.config = config,
	};
}

static int start_parts(struct power *power)
{
	struct loop *loop = power->scheduler->loop;
	int result = wake_source_init(&power->wake_source);

	if (result == 0)
		result = power_reconfigure(power);
	if (result == 0)
		result = holds_init(&power->holds, power->scheduler->engine, loop, power->config);
	if (result == 0)
		result = notice_init(&power->notice);
	if (result == 0)
		result = low_battery_init(&power->battery, loop, power->config);
	if (result == 0)
		result = sleeper_init(&power->sleeper);
	if (result == 0)
		result = logind_init(&power->logind, loop, power->config->logind, on_logind_notice,
				     &power->notice);
	return result;
}

struct power *power_new(void)
{
	return calloc(1, sizeof(struct power));
}

int power_init(struct power *power, const struct power_setup *setup)
{
	struct loop *loop = setup->scheduler->loop;
	struct wake_cause cause;

	wire_parts(power, setup);
	guard_init(&power->guard, loop, setup->fuse_fd);

	int result = start_parts(power);

	if (result < 0)
		return result;
	system_zone_restore(power->system_zone);
	if (power->notice.is_first_server && wakes_explain_boot(&power->notice.wakes, &cause))
		sleeper_on_wake(&power->sleeper, &cause);

	const struct owned_name boot = wakes_last_cause(&power->notice.wakes);

	result = sleeps_init(&power->sleeps, loop, setup->state_dir, &boot);
	if (result < 0)
		return result;
	power->listener = (struct listener){.on_change = on_change, .context = &power->sleeps};
	engine_listen(setup->scheduler->engine, &power->listener);
	power->scheduler->resumed = on_resumed;
	power->scheduler->resumed_context = power;
	loop_add_hook(loop, &power->hook, (struct callback){on_hook, power});
	return 0;
}

void power_finish(struct power *power)
{
	sleeper_finish(&power->sleeper);
	low_battery_finish(&power->battery);
	notice_finish(&power->notice);
	wake_source_finish(&power->wake_source);
	logind_finish(&power->logind);
	holds_finish(&power->holds);
	sleeps_finish(&power->sleeps);
	list_remove(&power->listener.link);
	guard_finish(&power->guard);
	list_remove(&power->hook.link);
	free(power);
}

int power_reconfigure(struct power *power)
{
	power->scheduler->spin = power->config->spin;
	power->battery.read_at = 0;
	return wake_source_configure(&power->wake_source);
}

struct guard *power_guard(struct power *power)
{
	return &power->guard;
}

void power_note_request(struct power *power, nsec_t time)
{
	power->notice.last_request = time;
}

void power_give_notice(struct power *power, enum sleep_kind kind, alarm_id_t spared,
		       struct completion completion)
{
	if (kind != SLEEP_NONE) {
		power->notice.spared = spared;
		power->notice.is_written = true;
		notice_give(&power->notice, kind, completion);
		return;
	}
	notice_withdraw(&power->notice);
	if (completion.done)
		completion.done(completion.context, 0, "");
}

void power_plan_hibernation(struct power *power, nsec_t delay)
{
	sleeper_plan_hibernation(&power->sleeper, delay);
}

question_id_t power_last_question(const struct power *power)
{
	return power->sleeper.question.id;
}

void power_answer(struct power *power, pid_t writer, question_id_t id, const char *busy)
{
	sleeper_take_answer(&power->sleeper, writer, id, busy);
}

bool power_is_sleeping(const struct power *power)
{
	return notice_awaits_sleep(&power->notice);
}

bool power_is_in_transition(const struct power *power)
{
	return power->notice.phase == NOTICE_READY ||
	       (power->notice.resume_deadline &&
		clock_read(BASE_MONOTONIC) < power->notice.resume_deadline);
}

enum sleep_phase power_sleep_phase(const struct power *power)
{
	if (power->notice.phase != NOTICE_NONE && power->notice.kind == SLEEP_POWEROFF)
		return PHASE_POWERING_OFF;
	if (power_is_sleeping(power))
		return PHASE_SLEEPING;
	if (power_is_in_transition(power))
		return PHASE_RESUMING;
	return sleep_policy_is_returning(&power->sleeper.policy) ? PHASE_DOZING : PHASE_AWAKE;
}

const char *power_wake_problem(struct power *power)
{
	wake_source_refresh(&power->wake_source);
	return wake_source_problem(&power->wake_source);
}

void power_set_time(struct power *power, nsec_t time, struct completion completion)
{
	struct reason reason = {""};
	const int result = wake_source_set_clock(&power->wake_source, time, &reason);

	scheduler_check_clocks(power->scheduler);
	power->wake_source.outdated = true;
	completion.done(completion.context, result, reason.text);
}

void power_set_zone(struct power *power, const struct zone *zone, struct completion completion)
{
	system_zone_set(power->system_zone, &power->logind, zone, completion);
}

/* The alarms that have a hold, or else the policy's reason. */
static void describe_keepers(const struct power *power, uid_t reader, FILE *out)
{
	const struct holds *holds = &power->holds;
	const size_t count = holds->are_waived ? 0 : holds->waking.count + holds->delaying.count;
	const char *reason = count ? "" : sleeper_reason(&power->sleeper);

	fprintf(out, "held_alarms=%zu\nkept_awake_by=%.*s", count,
		(int)strcspn(reason, reader == 0 ? "" : ":"), reason);
	for (size_t i = 0; i < count && i < HOLDS_NAMED_MAX; i++) {
		const struct alarm *alarm = holds_alarm_at(holds, i);

		fputs(i ? ", " : "", out);
		if (reader == 0 || reader == alarm->owner.uid)
			fprintf(out, "%s/%s", type_table[alarm->type].name, alarm->name);
		else
			fputs("alarm", out);
	}
	fputs(count > HOLDS_NAMED_MAX ? ", ...\n" : "\n", out);
}

void power_describe(struct power *power, uid_t reader, FILE *out)
{
	static const char *const phase_names[] = {
		[PHASE_AWAKE] = "awake",           [PHASE_SLEEPING] = "sleeping",
		[PHASE_RESUMING] = "resuming",     [PHASE_DOZING] = "dozing",
		[PHASE_POWERING_OFF] = "poweroff",
	};
	const char *guard_problem = power->guard.problem.text;

	wake_source_refresh(&power->wake_source);
	wake_source_describe(&power->wake_source, out);
	fprintf(out, "freeze_guard=%s\nfreeze_guard_problem=%s\nfreeze_guard_pid=",
		guard_problem[0] ? "no" : "yes", guard_problem);
	if (guard_pid(&power->guard))
		fprintf(out, "%ld", (long)guard_pid(&power->guard));
	fprintf(out, "\nlogind=%s\npower=%s\nholds=%zu\n",
		logind_is_there(&power->logind) ? "yes" : "no",
		power_is_sleeping(power) ? "sleeping" : "awake", holds_count(&power->holds));
	fprintf(out, "then_sleep=%s\n",
		sleep_policy_is_returning(&power->sleeper.policy) ? "yes" : "no");
	fprintf(out, "sleep_phase=%s\n", phase_names[power_sleep_phase(power)]);
	describe_keepers(power, reader, out);
	question_describe(&power->sleeper.question, out);
	wakes_describe(&power->notice.wakes, reader, out);
}

void power_read_history(const struct power *power, uid_t reader, int64_t *position,
			struct buffer *page)
{
	sleeps_read(&power->sleeps, reader, position, page);
}
