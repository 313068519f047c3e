/* `alarmfs --explain`: prints the times that a line means, with no mount. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/timing.h"
#include "daemon.h"
#include "os/clock.h"
#include "os/zonedb.h"
#include "text/format.h"
#include "text/line.h"
#include "text/reason.h"
#include "text/scan.h"
#include "text/when.h"

/* What --type, --from and --count ask for. */
struct request {
	enum alarm_type type;
	struct moment now;
	int64_t count;
	const struct zone_source *zones;
};

static int read_type(const char *text, struct request *request, struct reason *reason)
{
	for (request->type = 0; request->type < TYPE_COUNT; request->type++)
		if (scan_equals(text, type_table[request->type].name))
			return 0;
	reason_set(reason, EINVAL, "--type: %s is not a type; write one of %s",
		   format_quote(text).text, type_table[0].name);
	for (enum alarm_type type = 1; type < TYPE_COUNT; type++)
		reason_set(reason, EINVAL, "%s, %s", reason->text, type_table[type].name);
	return -EINVAL;
}

static int read_count(const char *text, struct request *request, struct reason *reason)
{
	const char *at = text;

	if (scan_whole(&at, &request->count) && !*at && request->count > 0)
		return 0;
	return reason_set(reason, EINVAL, "--count: %s is not a count; write a number from 1 up",
			  format_quote(text).text);
}

/* --from is a wall time, whatever the type. The other clocks are shifted by the same amount. */
static int read_from(const char *text, struct request *request, struct reason *reason)
{
	const struct moment now = request->now;
	const struct command_context context = {TYPE_RTC, now.on[BASE_WALL], request->zones};
	struct line line;
	struct when when;
	int result = line_clean(text, strlen(text), &line, reason);

	if (result < 0 || (result = when_parse(line.text, &context, false, &when, reason)) < 0)
		return reason_set(reason, -result, "--from: %s", reason->text);
	if (when.kind == WHEN_RELATIVE)
		when.value += context.now;
	for (enum time_base base = 0; base < BASE_COUNT; base++)
		request->now.on[base] = moment_convert(&now, when.value, BASE_WALL, base);
	return 0;
}

static int print_times(const char *text, struct command command, const struct request *request,
		       struct reason *reason)
{
	const enum time_base base = type_table[request->type].base;
	const nsec_t now = request->now.on[base];
	struct timing timing;
	int64_t printed = 0;

	if (timing_preview(&timing, command, now) < 0)
		return reason_too_late(text, reason);
	for (; printed < request->count && timing.due != NSEC_NEVER && !ferror(stdout); printed++) {
		const nsec_t due = timing_preview_next(&timing, now);
		const nsec_t wall = moment_convert(&request->now, due, base, BASE_WALL);

		if (wall >= NSEC_LIMIT)
			break;
		printf("%s %s\n", format_seconds_short(wall).text,
		       format_local(wall, request->zones->local).text);
	}
	if (fflush(stdout) != 0 || ferror(stdout))
		return reason_set(reason, EIO, "cannot write the times: %s", strerror(errno));
	return printed > 0 ? 0 : reason_too_late(text, reason);
}

static int explain_line(const char *text, const struct request *request, struct reason *reason)
{
	const enum time_base base = type_table[request->type].base;
	const struct command_context context = {request->type, request->now.on[base],
						request->zones};
	size_t length = strcspn(text, "\n");
	struct command command;

	/* Blank lines may follow, as in a write. Any other second line is refused. */
	if (text[length + strspn(text + length, " \t\r\n")] != '\0')
		length = strlen(text);

	int result = command_parse(text, length, &context, &command, reason);

	if (result < 0)
		return result;
	if (command.warning)
		fprintf(stderr, "alarmfs: warning: %s\n", command.warning);
	if (command.verb != VERB_SET)
		result = reason_set(
			reason, EINVAL,
			"%s sets no time; write one such as +5min, 07:30 or 'every day 7am'",
			format_quote_part(text, length).text);
	else
		result = print_times(text, command, request, reason);
	command_finish(&command);
	return result;
}

int explain_run(const struct arguments *arguments)
{
	struct request request = {.type = TYPE_RTC, .now = clock_moment(), .count = 1};
	struct zonedb *db;
	struct reason reason;
	int status = EXIT_FAILURE;

	if (zonedb_open(&db, &reason) == 0) {
		request.zones = zonedb_source(db);
		if ((arguments->type && read_type(arguments->type, &request, &reason) < 0) ||
		    (arguments->count && read_count(arguments->count, &request, &reason) < 0) ||
		    (arguments->from && read_from(arguments->from, &request, &reason) < 0))
			status = EXIT_USAGE;
		else if (explain_line(arguments->text, &request, &reason) == 0)
			status = EXIT_SUCCESS;
		zonedb_close(db);
	}
	if (status != EXIT_SUCCESS)
		fprintf(stderr, "alarmfs: %s\n", reason.text);
	return status;
}
