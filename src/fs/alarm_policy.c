#include "fs/alarm_policy.h"

#include <errno.h>
#include <sys/random.h>

#include "os/clock.h"
#include "text/format.h"

/*
 * A takeover, and a change of the clock or the zone, go through all of them before anything fires.
 */
enum {
	JOINED_SCHEDULES_MAX = 10000
};

static void fill_in(nsec_t *span, nsec_t default_span)
{
	if (*span == SPAN_DEFAULT)
		*span = default_span;
}

static void fill_in_defaults(struct command *command, const struct type_info *type,
			     const struct config *config)
{
	fill_in(&command->options.window, config->defaults.window);
	fill_in(&command->options.stale, config->defaults.stale);
	fill_in(&command->options.hold, type->wakes ? config->defaults.hold : 0);
	fill_in(&command->options.lead, type->powers_on ? config->defaults.lead : 0);
	fill_in(&command->snooze, config->snooze);
}

static int check_period(const struct handle *handle, const struct command *command,
			struct reason *reason)
{
	const struct config *config = handle->fs->config;
	const bool wakes = type_table[handle->alarm->type].wakes;
	const nsec_t least = wakes ? config->min_wakeup_period : config->min_period;
	const nsec_t period =
		command->calendar ? calendar_shortest_gap(command->calendar) : command->period;

	if (handle->caller.uid == 0 || period == 0 || period >= least)
		return 0;
	return reason_set(
		reason, EDQUOT,
		"a period of %s is below your limit of %s; write a longer one, or have %s lowered",
		format_span(period).text, format_span(least).text,
		wakes ? "min_wakeup_period" : "min_period");
}

static int check_joined(const struct alarm *alarm, const struct command *command,
			struct reason *reason)
{
	const uint32_t schedules = calendar_schedules(command->calendar);

	if (alarm->owner.uid == 0 || schedules <= 1 ||
	    alarm->account->joined - alarm->joined + schedules <= JOINED_SCHEDULES_MAX)
		return 0;
	return reason_set(reason, EDQUOT,
			  "a user's calendars may join %d schedules in all; remove some, or write "
			  "one without 'and'",
			  JOINED_SCHEDULES_MAX);
}

static int check_arming(const struct handle *handle, bool may_arm, struct reason *reason)
{
	struct fs *fs = handle->fs;

	if (!may_arm)
		return caller_explain_wake(fs, reason);
	if (!fs->config->require_wake || !type_table[handle->alarm->type].wakes)
		return 0;

	const char *problem = power_wake_problem(fs->power);

	if (!problem)
		return 0;
	return reason_set(reason, EOPNOTSUPP,
			  "this machine cannot be woken (%s), and require_wake is on; use rtc/ or "
			  "elapsed_realtime/",
			  problem);
}

static int check_limits(const struct handle *handle, bool may_arm, const struct command *command,
			struct reason *reason)
{
	const struct config *config = handle->fs->config;
	const bool sets = command->verb == VERB_SET;
	const bool arms = sets || command->verb == VERB_SNOOZE || command->verb == VERB_RESUME;
	int result = arms ? check_arming(handle, may_arm, reason) : 0;

	if (result == 0 && sets)
		result = check_period(handle, command, reason);
	if (result == 0 && sets)
		result = check_joined(handle->alarm, command, reason);
	if (result == 0 && sets && command->options.hold > config->max_hold)
		return reason_set(reason, EINVAL,
				  "hold=%s is over the limit of %s; write a shorter one, or have "
				  "max_hold raised",
				  format_span(command->options.hold).text,
				  format_span(config->max_hold).text);
	return result;
}

/* Words the reason why timing_apply() failed. */
static int explain_failure(const struct command *command, struct reason *reason)
{
	if (command->verb == VERB_SKIP)
		return reason_set(reason, EINVAL,
				  "skip drops a series' next occurrence, and this alarm has none; "
				  "write cancel to disarm it");
	if (command->verb == VERB_PAUSE)
		return reason_set(reason, EINVAL,
				  "this alarm has no fire to come, so there is nothing to pause; "
				  "set it first");
	if (command->until.kind != WHEN_ABSENT)
		return reason_set(reason, EINVAL,
				  "that series ends before its next occurrence; write a later time "
				  "after 'until'");
	if (command->calendar && command->options.count)
		return reason_set(
			reason, EINVAL,
			"that series has had all its occurrences; write a later start, or "
			"a greater count");
	if (command->calendar)
		return reason_set(
			reason, EINVAL,
			"that calendar never matches again; write one with a date still to come");
	return reason_set(reason, ERANGE, "that is beyond the year 2261; write an earlier time");
}

/* Early in boot the kernel may have no random bytes yet, and the daemon must not wait for them. */
static uint32_t draw_seed(void)
{
	uint32_t seed;

	if (getrandom(&seed, sizeof(seed), GRND_NONBLOCK) != (ssize_t)sizeof(seed))
		seed = (uint32_t)clock_read(BASE_BOOT);
	return seed;
}

int policy_try(const struct handle *handle, bool may_arm, struct command *command,
	       struct timing *timing, nsec_t now, struct reason *reason)
{
	struct timing trial = *timing;

	fill_in_defaults(command, &type_table[handle->alarm->type], handle->fs->config);
	if (command->options.random)
		command->seed = draw_seed();

	const int applied = timing_apply(&trial, command, now);

	/* A limit that was lowered since does not make `ensure` of the same line fail. */
	command->changes_nothing = applied == APPLIED_NOTHING;
	if (command->changes_nothing)
		return 0;

	const int result = check_limits(handle, may_arm, command, reason);

	if (result < 0)
		return result;
	if (applied < 0)
		return explain_failure(command, reason);
	*timing = trial;
	return 0;
}

int policy_check_alarm_limit(const struct fs *fs, const struct account *account,
			     struct reason *reason)
{
	return caller_check_limit(account, account->alarms, fs->config->max_alarms, "alarms",
				  "max_alarms", reason);
}
