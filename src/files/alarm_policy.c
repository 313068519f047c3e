#include "files/alarm_policy.h"

#include <errno.h>

#include "text/format.h"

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

int policy_try(const struct handle *handle, bool may_arm, struct command *command,
	       struct timing *timing, nsec_t now, struct reason *reason)
{
	const struct config *config = handle->fs->config;
	const bool sets = command->verb == VERB_SET;
	int result =
		sets || command->verb == VERB_SNOOZE ? check_arming(handle, may_arm, reason) : 0;

	fill_in_defaults(command, &type_table[handle->alarm->type], config);
	if (result == 0 && sets)
		result = check_period(handle, command, reason);
	if (result < 0)
		return result;
	if (sets && command->options.hold > config->max_hold)
		return reason_set(reason, EINVAL,
				  "hold=%s is over the limit of %s; write a shorter one, or have "
				  "max_hold raised",
				  format_span(command->options.hold).text,
				  format_span(config->max_hold).text);
	result = timing_apply(timing, command, now);
	if (result == -EINVAL)
		return reason_set(reason, EINVAL,
				  "skip drops a series' next occurrence, and this alarm has none; "
				  "write cancel to disarm it");
	if (result < 0 && command->calendar)
		return reason_set(
			reason, EINVAL,
			"that calendar never matches again; write one with a date still to come");
	if (result < 0)
		return reason_set(reason, ERANGE,
				  "that is beyond the year 2261; write an earlier time");
	return 0;
}

int policy_check_alarm_limit(const struct fs *fs, const struct account *account,
			     struct reason *reason)
{
	return caller_check_limit(account, account->alarms, fs->config->max_alarms, "alarms",
				  "max_alarms", reason);
}
