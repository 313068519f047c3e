/* Any line is refused with a reason, or gives a command that the core can rely on. */
#include <errno.h>
#include <string.h>

#include "../../src/core/series.h"
#include "core/timing.h"
#include "fuzz.h"
#include "text/command.h"
#include "text/sanitize.h"

#define CLOCK_STEP (NSEC_PER_DAY * 365 * 20)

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
	require(options->random >= 0 && options->random < NSEC_LIMIT);
	require(options->then <= (THEN_SLEEP | THEN_REMOVE));
	require(type->wakes || !(options->then & THEN_SLEEP));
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
	if (command->until.kind != WHEN_ABSENT || command->options.count)
		require(command->period || command->calendar);
	require((command->verb == VERB_SET) == (command->line != NULL));
}

/* The line that an alarm shows, written back, sets the same. */
static void check_line(const struct command *command, const struct command_context *context)
{
	struct reason reason;
	struct command again;

	require(command_parse(command->line, strlen(command->line), context, &again, &reason) == 0);
	require(again.verb == VERB_SET && command_lines_equal(again.line, command->line));
	require(again.when.kind == command->when.kind && again.when.value == command->when.value);
	require(again.until.value == command->until.value && again.period == command->period);
	require(memcmp(&again.options, &command->options, sizeof(again.options)) == 0);
	require(!again.calendar == !command->calendar && !again.label == !command->label);
	command_finish(&again);
}

/* The clock jumps decades ahead, and is set right again. */
static void check_clock_steps(struct timing timing, nsec_t stale, nsec_t now)
{
	const nsec_t later = nsec_min(nsec_add(now, CLOCK_STEP), NSEC_LIMIT - 1);

	timing.options.stale = stale == SPAN_DEFAULT ? NSEC_NEVER : stale;
	QUICKLY(timing_advance(&timing, later));
	require(timing.due > later);
	QUICKLY(correction_apply(&timing, now, 0));
	QUICKLY(timing_rezone(&timing, zones()->local, now));
}

/* The schedule is run: no fire is early or out of bounds, in a pause or after a correction. */
static void check_fires(struct command command, nsec_t now)
{
	const nsec_t stale = command.options.stale;
	struct timing timing;
	uint64_t fired = 0;
	int result;

	timing_init(&timing);
	if (command.options.window == SPAN_DEFAULT)
		command.options.window = 0;
	command.options.stale = NSEC_NEVER;
	QUICKLY(result = timing_apply(&timing, &command, now));
	if (result < 0)
		return;
	check_clock_steps(timing, stale, now);
	for (int round = 0; round < 3 && timing.due != NSEC_NEVER; round++) {
		require(series_next(&timing) >= timing.start &&
			series_next(&timing) <= timing.until);
		require(timing.delay >= 0 && timing.delay <= timing.options.random);
		require(timing.due <= now ||
			timing_advance(&timing, timing.due - 1).fired.count == 0);
		now = nsec_max(now, timing.due);

		const struct fire fire = timing_advance(&timing, now).fired;

		require(fire.count > 0 && fire.due <= now && timing.due > now);
		fired += fire.count;
		timing_apply(&timing, &(struct command){.verb = VERB_PAUSE}, now);
		now = nsec_min(now + NSEC_PER_MIN, NSEC_LIMIT - 1);
		require(timing_advance(&timing, now).fired.count == 0);
		timing_apply(&timing, &(struct command){.verb = VERB_RESUME}, now);
	}
	require(!command.options.count || fired <= command.options.count);
	now -= NSEC_PER_DAY;
	if (correction_apply(&timing, now, 0))
		require(timing.due > now && timing.fire.due <= now);
}

static void check(const char *line, size_t length, enum alarm_type type, nsec_t now)
{
	const struct command_context context = {type, now, zones()};
	struct reason reason = {""};
	struct command command;
	int result;

	QUICKLY(result = command_parse(line, length, &context, &command, &reason));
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
	if (command.verb == VERB_SET) {
		check_line(&command, &context);
		check_fires(command, now);
	}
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
