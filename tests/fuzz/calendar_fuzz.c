/* Any text is refused with advice that works, or gives a calendar whose answers agree. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz.h"
#include "text/calendar.h"
#include "text/command.h"
#include "text/sanitize.h"

#define NOW (1798761600 * NSEC_PER_SEC)

enum {
	STEPS = 40
};

static void check_from(const struct calendar *calendar, const struct calendar *reread, nsec_t start)
{
	const nsec_t gap = calendar_shortest_gap(calendar);
	const struct zone *zone = calendar_zone(calendar);
	uint64_t count = 0;
	nsec_t at = start;
	nsec_t last = start;

	require(gap > 0 && gap <= NSEC_PER_DAY);
	for (; count < STEPS; count++) {
		nsec_t next;

		QUICKLY(next = calendar_next(calendar, at));
		require(next == calendar_next(reread, at));
		if (next == NSEC_NEVER)
			break;
		require(next > at && next < NSEC_LIMIT);
		require(count == 0 || next - at >= gap ||
			zone_era_at(zone, next).start > at - NSEC_PER_DAY);
		at = next;
	}
	/* command_parse() refuses a calendar that is slow to count. */
	if (!calendar_counts_quickly(calendar))
		return;
	QUICKLY(require(calendar_count(calendar, start, count < STEPS ? NSEC_NEVER : at, &last) ==
			count));
	require(last == at);
}

/* Each line that the advice puts in quotes must be accepted. */
static void check_advice(const struct reason *reason)
{
	const struct command_context context = {TYPE_RTC, NOW, zones()};
	const char *advice = NULL;

	/* The user's own text comes first, and may hold anything. */
	for (const char *at = reason->text; (at = strstr(at + 1, "; write "));)
		advice = at;
	require(advice != NULL);
	for (const char *at = advice; (at = strchr(at, '\'')); at++) {
		const size_t length = strcspn(++at, "'");
		struct command command;
		struct reason why;

		if (command_parse(at, length, &context, &command, &why) == 0)
			command_finish(&command);
		else
			require(strstr(why.text, "never matches again") != NULL);
		at += length;
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *text = strndup((const char *)data, size);
	struct written_calendar written;
	struct calendar *reread;
	struct reason reason = {""};
	int result;

	require(text != NULL);
	QUICKLY(result = calendar_parse_written(text, zones(), NOW, &written, &reason));

	struct calendar *calendar = written.calendar;

	free(text);
	if (result < 0) {
		require((result == -EINVAL || result == -ERANGE) && reason.text[0] != '\0');
		check_advice(&reason);
		return 0;
	}
	if (written.warning.text[0])
		check_advice(&written.warning);
	require(!sanitize_has_control(calendar_text(calendar)));
	require(calendar_parse(calendar_text(calendar), zones(), &reread, &reason) == 0);
	require(strcmp(calendar_text(calendar), calendar_text(reread)) == 0);

	const nsec_t spring = zone_era_at(zones()->local, 1800000000 * NSEC_PER_SEC).end;

	check_from(calendar, reread, -1);
	check_from(calendar, reread, spring - NSEC_PER_MIN);
	check_from(calendar, reread, zone_era_at(zones()->local, spring).end - NSEC_PER_MIN);
	check_from(calendar, reread, NSEC_LIMIT - NSEC_PER_DAY);
	calendar_free(calendar);
	calendar_free(reread);
	return 0;
}
