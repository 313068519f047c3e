/* Any line is refused with a reason, or gives a command that the core can rely on. */
#include <errno.h>
#include <string.h>

#include "fuzz.h"
#include "text/command.h"
#include "text/sanitize.h"

static bool is_span(nsec_t span)
{
	return span == SPAN_DEFAULT || (span >= 0 && span < NSEC_LIMIT);
}

static void check_options(const struct options *options, const struct type_info *type)
{
	require(is_span(options->window) || options->window == SPAN_AUTO);
	require((is_span(options->stale) && options->stale != 0) || options->stale == NSEC_NEVER);
	require(type->wakes ? is_span(options->hold) : options->hold == SPAN_DEFAULT);
	require(type->powers_on ? is_span(options->lead) : options->lead == SPAN_DEFAULT);
}

static void check_schedule(const struct command *command, const struct command_context *context)
{
	const struct when *when = &command->when;
	const bool wall = type_table[context->type].base == BASE_WALL;

	require((command->verb == VERB_SET) ==
		(when->kind != WHEN_ABSENT || command->period || command->calendar));
	require(command->period >= 0 && command->period < NSEC_LIMIT - context->now);
	require(when->value < NSEC_LIMIT && (wall || when->value >= 0));
	if (when->kind == WHEN_RELATIVE)
		require(when->value >= 0 && when->value < NSEC_LIMIT - context->now);
	if (when->kind == WHEN_LOCAL)
		require(wall && zone_resolve(context->zones->local, when->local) == when->value);
	if (command->calendar)
		require(wall && command->period == 0);
}

static void check(const char *line, size_t length, enum alarm_type type, nsec_t now)
{
	const struct command_context context = {type, now, zones()};
	struct reason reason = {""};
	struct command command;
	const int result = command_parse(line, length, &context, &command, &reason);

	if (result < 0) {
		require(result == -EINVAL || result == -ERANGE || result == -EMSGSIZE);
		require(reason.text[0] != '\0' && strlen(reason.text) < REASON_SIZE - 1);
		require(!sanitize_has_control(reason.text));
		return;
	}
	check_schedule(&command, &context);
	check_options(&command.options, &type_table[type]);
	require(is_span(command.snooze));
	if (command.label)
		require(*command.label && !strpbrk(command.label, "\r\n\033") &&
			memmem(line, length, command.label, strlen(command.label)));
	command_finish(&command);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *line = (const char *)data;

	if (size > 0 && line[size - 1] == '\n')
		size--;
	check(line, size, TYPE_POWER_ON, 1798761600 * NSEC_PER_SEC);
	check(line, size, TYPE_RTC, NSEC_LIMIT - NSEC_PER_HOUR);
	check(line, size, TYPE_SYSTEMTIME, 0);
	return 0;
}
