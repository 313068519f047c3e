/* alarmctl timeline: the mount's `history`, the caller's runs and the wakes to come, together. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "arguments.h"
#include "client/client.h"
#include "client/display.h"
#include "client/json.h"
#include "commands.h"
#include "forecast.h"
#include "jobs/history.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/zonedb.h"
#include "picture.h"
#include "text/command.h"
#include "text/scan.h"
#include "text/span.h"
#include "text/unicode.h"

#define RANGE_MAX (400 * NSEC_PER_DAY)

enum {
	DAYS_BACK = 7,
	CAUSES_SHOWN = 5,
	WAKES_SHOWN = 20,
	FULL_BATTERY = 100,
};

enum sleep_state {
	SLEPT_SUSPENDED,
	SLEPT_HIBERNATED,
	SLEPT_OFF,
	SLEPT_COUNT,
};

static const char *const kind_names[SLEPT_COUNT] = {"suspend", "hibernate", "off"};

/* A line of `history`. What it leaves empty is NSEC_NEVER, NULL or -1. */
struct past_sleep {
	nsec_t start;
	nsec_t end;
	enum sleep_state kind;
	const char *cause;
	nsec_t awake; /* so far, for the last */
	const char *keeper;
	int64_t battery_start;
	int64_t battery_end;
};

/* The wakes that have one cause. */
struct cause_sum {
	const char *name;
	nsec_t awake;
	int64_t wakes;
	const struct past_sleep *longest; /* the one after which the machine was up for longest */
};

struct timeline {
	nsec_t now;
	char *history;             /* the sleeps point into this */
	struct buffer sleeps;      /* of struct past_sleep: those in the picture's range */
	struct buffer runs;        /* of struct past_run: the same */
	struct buffer causes;      /* of struct cause_sum, the longest awake first */
	double drain[SLEPT_COUNT]; /* percent an hour, or -1 */
	struct job_summary *jobs;
	size_t job_count;
	struct forecast forecast;
	struct picture picture;
};

/* The past */

static const char *take_text(char **line)
{
	const char *field = strsep(line, "\t");

	return field && strcmp(field, "-") != 0 ? field : NULL;
}

static int64_t take_number(char **line)
{
	const char *field = take_text(line);

	return field ? strtoll(field, NULL, 10) : -1;
}

static nsec_t take_time(char **line)
{
	const int64_t seconds = take_number(line);

	return seconds < 0 ? NSEC_NEVER : scan_scale(seconds, NSEC_PER_SEC);
}

static struct past_sleep parse_sleep(char *line)
{
	struct past_sleep sleep = {.start = take_time(&line)};

	sleep.end = take_time(&line);
	for (const char *kind = take_text(&line);
	     kind && sleep.kind < SLEPT_OFF && strcmp(kind, kind_names[sleep.kind]) != 0;)
		sleep.kind++;
	sleep.cause = take_text(&line);
	sleep.awake = take_time(&line);
	sleep.keeper = take_text(&line);
	sleep.battery_start = take_number(&line);
	sleep.battery_end = take_number(&line);
	return sleep;
}

static nsec_t awake_until(const struct past_sleep *sleep)
{
	return sleep->awake == NSEC_NEVER ? sleep->end : nsec_add(sleep->end, sleep->awake);
}

static void add_sleeps(struct timeline *timeline)
{
	struct picture *picture = &timeline->picture;
	char *rest = timeline->history;
	nsec_t first_start = timeline->now;

	strsep(&rest, "\n");
	for (bool is_first = true; rest && *rest; is_first = false) {
		struct past_sleep sleep = parse_sleep(strsep(&rest, "\n"));

		if (sleep.end == NSEC_NEVER || !sleep.cause)
			continue;
		if (!rest || !*rest)
			sleep.awake = nsec_max(0, timeline->now - sleep.end);
		first_start = is_first ? nsec_min(sleep.start, sleep.end) : first_start;
		picture_paint(picture, sleep.start, sleep.end,
			      sleep.kind == SLEPT_OFF ? MARK_OFF : MARK_ASLEEP);
		picture_paint(picture, sleep.end, nsec_max(awake_until(&sleep), sleep.end + 1),
			      MARK_AWAKE);
		if (nsec_min(sleep.start, sleep.end) < picture->until &&
		    awake_until(&sleep) >= picture->from)
			buffer_append(&timeline->sleeps, &sleep, sizeof(sleep));
	}
	/* If the history begins within this boot, the machine was awake until then. */
	picture_paint(picture, timeline->now - clock_read(BASE_BOOT), first_start, MARK_AWAKE);
}

static void add_runs(struct timeline *timeline)
{
	struct picture *picture = &timeline->picture;
	struct buffer all = {0};

	for (size_t i = 0; i < timeline->job_count; i++)
		history_add_runs(&all, &timeline->jobs[i]);
	history_sort_runs(&all);
	buffer_for_each (const struct past_run, run, &all) {
		const nsec_t start = run->entry.result.start;
		const bool has_failed = run->outcome == RUN_FAILED || run->outcome == RUN_CUT_SHORT;

		picture_mark(picture, start, has_failed ? MARK_FAILURE : MARK_RUN);
		if (start >= picture->from && start < picture->until)
			buffer_append(&timeline->runs, run, sizeof(*run));
	}
	timeline->runs.failed |= all.failed;
	buffer_finish(&all);
}

static int compare_causes(const void *a, const void *b)
{
	const struct cause_sum *first = a;
	const struct cause_sum *second = b;

	if (first->awake != second->awake)
		return first->awake < second->awake ? 1 : -1;
	return strcmp(first->name, second->name);
}

static void add_to_cause(struct timeline *timeline, const struct past_sleep *sleep)
{
	const struct picture *picture = &timeline->picture;
	const nsec_t awake = nsec_max(0, nsec_min(awake_until(sleep), picture->until) -
						 nsec_max(sleep->end, picture->from));

	buffer_for_each (struct cause_sum, sum, &timeline->causes) {
		if (strcmp(sum->name, sleep->cause) != 0)
			continue;
		sum->awake += awake;
		sum->wakes++;
		if (sleep->keeper && (!sum->longest->keeper || sleep->awake > sum->longest->awake))
			sum->longest = sleep;
		return;
	}
	buffer_append(&timeline->causes, &(struct cause_sum){sleep->cause, awake, 1, sleep},
		      sizeof(struct cause_sum));
}

/* A battery that has gained, or has stayed full, was on its charger. */
static bool was_on_battery(const struct past_sleep *sleep)
{
	return sleep->start < sleep->end && sleep->battery_end >= 0 &&
	       sleep->battery_end <= sleep->battery_start && sleep->battery_end < FULL_BATTERY;
}

static void sum_up(struct timeline *timeline)
{
	double hours[SLEPT_COUNT] = {0};
	double lost[SLEPT_COUNT] = {0};

	buffer_for_each (const struct past_sleep, sleep, &timeline->sleeps) {
		if (sleep->end < timeline->picture.until)
			add_to_cause(timeline, sleep);
		if (was_on_battery(sleep)) {
			hours[sleep->kind] += (double)(sleep->end - sleep->start) / NSEC_PER_HOUR;
			lost[sleep->kind] += (double)(sleep->battery_start - sleep->battery_end);
		}
	}
	for (enum sleep_state kind = 0; kind < SLEPT_COUNT; kind++)
		timeline->drain[kind] = hours[kind] > 0 ? lost[kind] / hours[kind] : -1;
	if (timeline->causes.length > 0)
		qsort(timeline->causes.bytes, timeline->causes.length / sizeof(struct cause_sum),
		      sizeof(struct cause_sum), compare_causes);
}

/* Text */

/* A line that is wider than the terminal ends in "...". */
__attribute__((format(printf, 2, 3))) static void print_line(const struct timeline *timeline,
							     const char *format, ...)
{
	char text[CLIENT_TEXT_SIZE];
	const size_t width = (size_t)nsec_max(timeline->picture.width, sizeof("..."));
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);

	/* No character takes more columns than bytes. */
	size_t length = strlen(text) > width ? width - strlen("...") : strlen(text);

	while (length > 0 && unicode_is_continuation(text[length]))
		length--;
	display_print("%.*s%s\n", (int)length, text, text[length] ? "..." : "");
}

static void print_past(const struct timeline *timeline)
{
	const char *heading = "\nBattery\n";
	int shown = 0;

	buffer_for_each (const struct cause_sum, sum, &timeline->causes) {
		const char *keeper = sum->longest->keeper;
		const bool names_keeper = keeper && strcmp(keeper, sum->name) != 0;

		if (shown == 0)
			puts("\nAwake longest after");
		if (shown++ < CAUSES_SHOWN)
			print_line(timeline, "  %8s in %3lld %s  %s%s%s",
				   display_span(sum->awake).text, (long long)sum->wakes,
				   sum->wakes == 1 ? "wake " : "wakes", display_cause(sum->name),
				   names_keeper ? ", kept up by " : "", names_keeper ? keeper : "");
	}
	for (enum sleep_state kind = 0; kind < SLEPT_COUNT; kind++) {
		static const char *const states[] = {"suspended", "hibernated", "off"};

		if (timeline->drain[kind] < 0)
			continue;
		fputs(heading, stdout);
		heading = "";
		print_line(timeline, "  %.1f%% an hour %s", timeline->drain[kind], states[kind]);
	}
}

/* The index of the first fire of the next wake. */
static size_t next_wake(const struct forecast *forecast, size_t index)
{
	const nsec_t time = forecast->fires[index].time;

	while (index < forecast->count && forecast->fires[index].time == time)
		index++;
	return index;
}

static size_t first_wake(const struct timeline *timeline)
{
	size_t index = 0;

	while (index < timeline->forecast.count &&
	       timeline->forecast.fires[index].time < timeline->picture.from)
		index++;
	return index;
}

static void print_wakes(const struct timeline *timeline)
{
	const struct forecast *forecast = &timeline->forecast;
	const struct zone *zone = timeline->picture.zone;
	size_t count = 0;

	if (timeline->picture.until > timeline->now)
		puts(first_wake(timeline) < forecast->count ? "\nWakes to come"
							    : "\nNo wake is to come");
	for (size_t i = first_wake(timeline), end; i < forecast->count; i = end) {
		char names[CLIENT_TEXT_SIZE] = "";
		size_t used = 0;

		end = next_wake(forecast, i);
		if (count++ >= WAKES_SHOWN)
			continue;
		for (size_t fire = i; fire < end && used < sizeof(names); fire++)
			used += (size_t)snprintf(names + used, sizeof(names) - used, "%s%s",
						 used ? ", " : "",
						 forecast_name(&forecast->fires[fire]));
		print_line(timeline, "  %s  %s", format_local(forecast->fires[i].time, zone).text,
			   names);
	}
	if (count > WAKES_SHOWN)
		print_line(timeline, "  and %zu more; see --json", count - WAKES_SHOWN);
	if (forecast->until < timeline->picture.until)
		print_line(timeline, "  too many to plan after %s",
			   format_local(forecast->until, zone).text);
}

/* JSON */

static const char *comma(const void *item, const struct buffer *items)
{
	return item == items->bytes ? "\n" : ",\n";
}

static void print_json_past(const struct timeline *timeline)
{
	fputs("],\n\"sleeps\":[", stdout);
	buffer_for_each (const struct past_sleep, sleep, &timeline->sleeps) {
		fputs(comma(sleep, &timeline->sleeps), stdout);
		json_seconds("{\"start\":", sleep->start);
		json_seconds(",\"end\":", sleep->end);
		json_text(",\"kind\":", kind_names[sleep->kind]);
		json_text(",\"cause\":", sleep->cause);
		json_seconds(",\"awake\":", sleep->awake);
		json_text(",\"kept_awake_by\":", sleep->keeper);
		json_integer(",\"battery_start\":", sleep->battery_start,
			     sleep->battery_start >= 0);
		json_integer(",\"battery_end\":", sleep->battery_end, sleep->battery_end >= 0);
		putchar('}');
	}
	fputs("],\n\"runs\":[", stdout);
	buffer_for_each (const struct past_run, run, &timeline->runs) {
		fputs(comma(run, &timeline->runs), stdout);
		json_text("{\"job\":", job_summary_name(run->job));
		run_print_json(",", &run->entry.result, run->outcome);
		putchar('}');
	}
	fputs("],\n\"causes\":[", stdout);
	buffer_for_each (const struct cause_sum, sum, &timeline->causes) {
		fputs(comma(sum, &timeline->causes), stdout);
		json_text("{\"cause\":", sum->name);
		json_integer(",\"wakes\":", sum->wakes, true);
		json_seconds(",\"awake\":", sum->awake);
		json_text(",\"kept_awake_by\":", sum->longest->keeper);
		putchar('}');
	}
	fputs("],\n\"drain\":", stdout);
	for (enum sleep_state kind = 0; kind < SLEPT_COUNT; kind++) {
		printf("%c\"%s\":", kind ? ',' : '{', kind_names[kind]);
		if (timeline->drain[kind] < 0)
			fputs("null", stdout);
		else
			printf("%.3f", timeline->drain[kind]);
	}
	putchar('}');
}

static void print_json(const struct timeline *timeline)
{
	const struct picture *picture = &timeline->picture;
	const struct forecast *forecast = &timeline->forecast;
	const size_t first = first_wake(timeline);

	json_seconds("{\"from\":", picture->from);
	json_seconds(",\"now\":", timeline->now);
	json_seconds(",\"until\":", picture->until);
	json_seconds(",\"planned_until\":", forecast->until);
	fputs(",\n\"days\":[", stdout);
	for (int row = 0; row < picture->day_count; row++) {
		const nsec_t start = picture_day_start(picture, row);

		json_text(row ? ",\n{\"date\":" : "\n{\"date\":",
			  format_date(picture->first_day + row).text);
		json_seconds(",\"start\":", start);
		json_seconds(",\"length\":", picture_day_start(picture, row + 1) - start);
		json_seconds(",\"awake\":", picture_time_awake(picture, row));
		putchar('}');
	}
	print_json_past(timeline);
	fputs(",\n\"wakes\":[", stdout);
	for (size_t i = first, end; i < forecast->count; i = end) {
		end = next_wake(forecast, i);
		json_seconds(i == first ? "\n{\"time\":" : ",\n{\"time\":",
			     forecast->fires[i].time);
		for (size_t fire = i; fire < end; fire++)
			json_text(fire == i ? ",\"alarms\":[" : ",",
				  forecast_name(&forecast->fires[fire]));
		fputs("]}", stdout);
	}
	puts("]}");
}

/* The command */

static int show_timeline(const char *mount, const struct zone_source *zones, nsec_t from,
			 nsec_t until, bool as_json)
{
	struct timeline timeline = {.now = clock_read(BASE_WALL)};
	int result = forecast_make(&timeline.forecast, mount, zones, until);

	if (result == 0)
		result = picture_init(&timeline.picture, zones->local, from, until);
	if (result == 0)
		result = client_read(mount, "history", &timeline.history);
	if (result == 0)
		result = records_summarize(mount, &timeline.jobs, &timeline.job_count);
	if (result == 0) {
		add_sleeps(&timeline);
		add_runs(&timeline);
		sum_up(&timeline);
		for (size_t i = 0; i < timeline.forecast.count;
		     i = next_wake(&timeline.forecast, i))
			picture_mark(&timeline.picture, timeline.forecast.fires[i].time,
				     MARK_WAKE_TO_COME);
		picture_mark(&timeline.picture, timeline.now, MARK_NOW);
		if (timeline.sleeps.failed || timeline.runs.failed || timeline.causes.failed)
			result = -ENOMEM;
	}
	if (result == 0 && as_json) {
		print_json(&timeline);
	} else if (result == 0) {
		picture_print(&timeline.picture);
		print_past(&timeline);
		print_wakes(&timeline);
	}
	forecast_finish(&timeline.forecast);
	picture_finish(&timeline.picture);
	records_free_summaries(timeline.jobs, timeline.job_count);
	buffer_finish(&timeline.sleeps);
	buffer_finish(&timeline.runs);
	buffer_finish(&timeline.causes);
	free(timeline.history);
	return result;
}

/* The midnight that is `days` after the last one. */
static nsec_t midnight(const struct command_context *context, int days)
{
	const struct local_clock clock = {context->zones->local, 0};
	const day_t today = local_clock_day(&clock, context->now);

	return local_clock_instant(&clock, (today + days) * NSEC_PER_DAY);
}

/* As for setting the clock, and also `3 days ago`, `-3d`, or for `--from` a bare span. */
static int parse_time(const char *text, bool is_from, const struct command_context *context,
		      nsec_t *time, struct reason *reason)
{
	static const char *const days[] = {"yesterday", "today", "tomorrow"};
	const char *ago = strcasestr(text, "ago");
	char words[COMMAND_LINE_MAX];
	nsec_t span;

	for (int i = 0; i < 3; i++) {
		*time = midnight(context, i - 1);
		if (scan_equals(text, days[i]))
			return 0;
	}
	snprintf(words, sizeof(words), "%.*s",
		 (int)(ago && !ago[3] ? (size_t)(ago - text) : strlen(text)), text);

	const bool is_back = text[0] == '-' || strcmp(words, text) != 0 ||
			     (is_from && scan_is_digit(text[0]) && span_is_next(text));

	if (!is_back)
		return command_parse_clock(text, context, time, reason);

	const int result = span_parse(unicode_trim(words + (text[0] == '-')), &span, reason);

	*time = result == 0 ? nsec_max(0, context->now - span) : 0;
	return result;
}

static int choose_range(const char *from_text, const char *until_text,
			const struct zone_source *zones, nsec_t *from, nsec_t *until,
			struct reason *reason)
{
	const struct command_context context = {TYPE_RTC, clock_read(BASE_WALL), zones};
	int result = 0;

	*until = context.now + NSEC_PER_DAY;
	if (until_text)
		result = parse_time(until_text, false, &context, until, reason);
	*from = midnight(&(struct command_context){TYPE_RTC, nsec_min(context.now, *until), zones},
			 -DAYS_BACK);
	if (result == 0 && from_text)
		result = parse_time(from_text, true, &context, from, reason);
	if (!until_text)
		*until = nsec_max(*until, *from + NSEC_PER_DAY);
	if (result == 0 && (*from >= *until || *until - *from > RANGE_MAX))
		return reason_set(reason, ERANGE, "--until must be after --from, by at most %s",
				  format_span(RANGE_MAX).text);
	return result;
}

enum ctl_status ctl_timeline(int argc, char *argv[])
{
	const char *from_text = NULL;
	const char *until_text = NULL;
	bool as_json = false;
	char mount[PATH_MAX];
	struct zonedb *zones;
	struct reason reason;
	nsec_t from;
	nsec_t until;

	for (int i = 1; i < argc; i++) {
		if (strcmp(argv[i], "--json") == 0) {
			as_json = true;
		} else if (!ctl_take_option(argv, &i, "--from", &from_text) &&
			   !ctl_take_option(argv, &i, "--until", &until_text)) {
			log_message(LOG_ERR, "timeline does not take %s",
				    format_quote(argv[i]).text);
			return CTL_USAGE;
		}
	}
	if (zonedb_open(&zones, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}

	const bool is_usage = choose_range(from_text, until_text, zonedb_source(zones), &from,
					   &until, &reason) < 0;
	int result = is_usage ? -EINVAL : client_find_mount(mount, &reason);

	if (result == 0 &&
	    (result = show_timeline(mount, zonedb_source(zones), from, until, as_json)) < 0)
		reason_set(&reason, -result, "cannot read the history: %s", strerror(-result));
	zonedb_close(zones);
	if (result < 0)
		log_message(LOG_ERR, "%s", reason.text);
	return is_usage ? CTL_USAGE : result < 0 ? CTL_FAILED : CTL_DONE;
}
