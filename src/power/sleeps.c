#include "sleeps.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "os/battery.h"
#include "os/clock.h"
#include "os/file.h"
#include "text/format.h"
#include "text/sanitize.h"

/* By this long after a resume the kernel has counted the suspend. */
#define SETTLE_TIME (500 * NSEC_PER_MSEC)
#define HEADER "start\tend\tkind\tcause\tawake\tkept_awake_by\tbattery_start\tbattery_end\n"

enum {
	UNKNOWN = -1,
	LINE_SIZE = 2 * ALARM_PATH_SIZE + 192,
	PAGE_FULL = 32768,
};

/* The fields of a stored line. */
enum column {
	COLUMN_START,
	COLUMN_END,
	COLUMN_KIND,
	COLUMN_CAUSE,
	COLUMN_AWAKE,
	COLUMN_KEEPER,
	COLUMN_BATTERY_START,
	COLUMN_BATTERY_END,
	COLUMN_CAUSE_OWNER,
	COLUMN_KEEPER_OWNER,
	COLUMN_COUNT,
};

struct stored_line {
	char text[LINE_SIZE];
};

static const struct saved_field record_fields[] = {
	SAVED(struct sleep_record, kind),
	SAVED(struct sleep_record, start),
	SAVED(struct sleep_record, end),
	SAVED_STRUCT(struct sleep_record, cause, owned_name_fields),
	SAVED(struct sleep_record, battery_start),
	SAVED(struct sleep_record, battery_end),
	SAVED_END,
};

static const struct saved_field sleeps_fields[] = {
	SAVED_STRUCT(struct sleeps, last, record_fields),
	SAVED(struct sleeps, woke),
	SAVED_STRUCT(struct sleeps, next, record_fields),
	SAVED(struct sleeps, suspends),
	SAVED_END,
};

static const struct handover_kind sleeps_kind = {
	HANDOVER_SLEEPS, .item_offset = offsetof(struct sleeps, item), .fields = sleeps_fields};

/* Lines */

static struct formatted format_number(int64_t number)
{
	struct formatted text = {"-"};

	if (number >= 0)
		snprintf(text.text, sizeof(text.text), "%" PRId64, number);
	return text;
}

static struct owned_name clean_name(struct owned_name name)
{
	sanitize_text(name.text);
	return name.text[0] ? name : (struct owned_name){.text = "-"};
}

static struct stored_line format_line(const struct sleep_record *record)
{
	const enum sleep_kind kind = record->kind == SLEEP_EITHER ? SLEEP_SUSPEND : record->kind;
	struct stored_line line = {""};

	if (kind != SLEEP_NONE)
		snprintf(line.text, sizeof(line.text),
			 "%.20s\t%.20s\t%s\t%s\t%.20s\t%s\t%.3s\t%.3s\t%.10s\t%.10s\n",
			 format_number(record->start).text, format_number(record->end).text,
			 kind == SLEEP_POWEROFF ? "off" : sleep_kind_name(kind),
			 clean_name(record->cause).text, format_number(record->awake).text,
			 clean_name(record->keeper).text, format_number(record->battery_start).text,
			 format_number(record->battery_end).text,
			 format_number(record->cause.is_alarm ? (int64_t)record->cause.owner
							      : UNKNOWN)
				 .text,
			 format_number(record->keeper.is_alarm ? (int64_t)record->keeper.owner
							       : UNKNOWN)
				 .text);
	return line;
}

/* Cuts up a line that has no newline. Returns false if it is damaged. */
static bool split_line(char *line, const char *fields[COLUMN_COUNT])
{
	for (enum column column = 0; column < COLUMN_COUNT; column++)
		fields[column] = strsep(&line, "\t");
	return fields[COLUMN_COUNT - 1] && !line;
}

static int64_t parse_number(const char *text)
{
	return text[0] == '-' ? UNKNOWN : strtoll(text, NULL, 10);
}

static struct owned_name parse_name(const char *text, const char *owner)
{
	struct owned_name name = {.owner = (uid_t)parse_number(owner), .is_alarm = owner[0] != '-'};

	snprintf(name.text, sizeof(name.text), "%s", text);
	return name;
}

static struct sleep_record parse_line(char *line)
{
	const char *fields[COLUMN_COUNT];

	if (!split_line(line, fields))
		return (struct sleep_record){.kind = SLEEP_NONE};
	return (struct sleep_record){
		strcmp(fields[COLUMN_KIND], "off") == 0         ? SLEEP_POWEROFF
		: strcmp(fields[COLUMN_KIND], "hibernate") == 0 ? SLEEP_HIBERNATE
								: SLEEP_SUSPEND,
		parse_number(fields[COLUMN_START]),
		parse_number(fields[COLUMN_END]),
		parse_name(fields[COLUMN_CAUSE], fields[COLUMN_CAUSE_OWNER]),
		parse_number(fields[COLUMN_AWAKE]),
		parse_name(fields[COLUMN_KEEPER], fields[COLUMN_KEEPER_OWNER]),
		parse_number(fields[COLUMN_BATTERY_START]),
		parse_number(fields[COLUMN_BATTERY_END]),
	};
}

/* Sleeps */

static int64_t whole_seconds(nsec_t time)
{
	return nsec_floor(time + NSEC_PER_SEC / 2, NSEC_PER_SEC);
}

static struct sleep_record new_record(enum sleep_kind kind, int64_t start, int64_t battery)
{
	return (struct sleep_record){kind,
				     start,
				     UNKNOWN,
				     .awake = UNKNOWN,
				     .battery_start = battery,
				     .battery_end = UNKNOWN};
}

/* `last` as it is if the next sleep begins now. */
static struct sleep_record close_last(const struct sleeps *sleeps)
{
	struct sleep_record last = sleeps->last;

	last.awake = whole_seconds(clock_read(BASE_MONOTONIC) - sleeps->woke);
	last.keeper = keepers_longest(&sleeps->keepers);
	return last;
}

/*
 * The tail is "#BOOT_ID WOKE", and a line each for `last` and `next`, which may be empty. If the
 * machine never comes back from `next`, the daemon of the next boot finishes both.
 */
static void save(struct sleeps *sleeps)
{
	const struct sleep_record last = sleeps->next.kind ? close_last(sleeps) : sleeps->last;
	char tail[3 * LINE_SIZE];

	snprintf(tail, sizeof(tail), "#%s %" PRId64 "\n%s%s", sleeps->boot_id, sleeps->woke,
		 last.kind ? format_line(&last).text : "\n", format_line(&sleeps->next).text);
	sleep_log_save(&sleeps->log, tail);
	handover_touch(&sleeps->item, &sleeps_kind);
}

/* logind does not say how the machine slept, but the kernel counts suspends only. */
static void settle_kind(struct sleeps *sleeps)
{
	if (sleeps->last.kind != SLEEP_EITHER)
		return;

	const bool is_suspend = sleeps->suspends < 0 || wakeup_count_suspends() > sleeps->suspends;

	sleeps->last.kind = is_suspend ? SLEEP_SUSPEND : SLEEP_HIBERNATE;
	sleeps->suspends += is_suspend && sleeps->suspends >= 0;
	timer_arm(&sleeps->settle, NSEC_NEVER);
}

static void on_settled(void *context)
{
	settle_kind(context);
	save(context);
}

/* Finishes the line of `last`, and has `ended` take its place. */
static void end_sleep(struct sleeps *sleeps, struct sleep_record last, struct sleep_record ended)
{
	if (last.kind != SLEEP_NONE)
		sleep_log_add(&sleeps->log, format_line(&last).text, clock_read(BASE_WALL));
	ended.battery_end = battery_read().percent;
	sleeps->last = ended;
	sleeps->next.kind = SLEEP_NONE;
	keepers_clear(&sleeps->keepers);
}

void sleeps_follow_notice(struct sleeps *sleeps, enum sleep_kind kind)
{
	if (kind == sleeps->next.kind)
		return;
	settle_kind(sleeps);
	sleeps->suspends = wakeup_count_suspends();
	sleeps->next = new_record(kind, whole_seconds(clock_read(BASE_WALL)),
				  kind ? battery_read().percent : UNKNOWN);
	/* A notice that is withdrawn has left a sleep in the file that never began. */
	save(sleeps);
}

void sleeps_on_resume(struct sleeps *sleeps, const struct owned_name *cause, nsec_t slept)
{
	const struct moment now = clock_moment();
	const bool is_noticed = sleeps->next.kind != SLEEP_NONE;
	const bool is_told =
		is_noticed && sleeps->next.kind == SLEEP_HIBERNATE && sleeps->suspends < 0;
	/* Suspend-then-hibernate goes on at once, so its battery is the one of a moment ago. */
	const bool goes_on =
		sleeps->last.kind && now.on[BASE_MONOTONIC] - sleeps->woke < NSEC_PER_MIN;
	struct sleep_record ended = new_record(is_told ? SLEEP_HIBERNATE : SLEEP_EITHER,
					       whole_seconds(now.on[BASE_WALL] - slept),
					       is_noticed ? sleeps->next.battery_start
					       : goes_on  ? sleeps->last.battery_end
							  : UNKNOWN);

	settle_kind(sleeps);
	ended.end = whole_seconds(now.on[BASE_WALL]);
	ended.cause = *cause;
	end_sleep(sleeps, close_last(sleeps), ended);
	sleeps->woke = now.on[BASE_MONOTONIC];
	timer_arm_after(&sleeps->settle, SETTLE_TIME);
	handover_touch(&sleeps->item, &sleeps_kind);
}

static int64_t boot_time(void)
{
	const struct moment now = clock_moment();

	return whole_seconds(now.on[BASE_WALL] - now.on[BASE_BOOT]);
}

/* A board with no RTC battery boots with a wrong clock, and only later learns when that was. */
void sleeps_on_step(struct sleeps *sleeps)
{
	if (sleeps->last.kind != SLEEP_POWEROFF || sleeps->last.end == boot_time())
		return;
	sleeps->last.end = boot_time();
	save(sleeps);
}

/* Goes on from the tail that an earlier daemon has stored. */
static void follow_tail(struct sleeps *sleeps, char *tail, const struct owned_name *boot)
{
	const char *boot_id = strsep(&tail, " ");
	const char *woke = strsep(&tail, "\n");
	const struct sleep_record last = parse_line(strsep(&tail, "\n"));
	const struct sleep_record next = parse_line(strsep(&tail, "\n"));

	if (woke && boot_id[0] == '#' && strcmp(boot_id + 1, sleeps->boot_id) == 0) {
		sleeps->last = last;
		sleeps->woke = parse_number(woke);
		return;
	}

	/* With no `next` the power was cut, at a time that is not known. */
	struct sleep_record off = new_record(SLEEP_POWEROFF, next.kind ? next.start : UNKNOWN,
					     next.kind ? next.battery_start : UNKNOWN);

	off.end = boot_time();
	off.cause = *boot;
	end_sleep(sleeps, last, off);
}

int sleeps_init(struct sleeps *sleeps, struct loop *loop, const char *directory,
		const struct owned_name *boot)
{
	*sleeps = (struct sleeps){.suspends = wakeup_count_suspends()};
	file_read_line("/proc/sys/kernel/random/boot_id", sleeps->boot_id, sizeof(sleeps->boot_id));
	keepers_init(&sleeps->keepers);

	int result = sleep_log_init(&sleeps->log, loop, directory);

	if (result == 0)
		result = timer_init(&sleeps->settle, loop, BASE_MONOTONIC, TIMER_PLAIN,
				    (struct callback){on_settled, sleeps});
	if (result < 0)
		return result;

	const bool has_tail =
		!handover_restore(&sleeps->item, &sleeps_kind) && sleeps->log.tail.bytes;

	if (has_tail)
		follow_tail(sleeps, (char *)sleeps->log.tail.bytes, boot);
	sleeps->last.awake = sleeps->next.awake = UNKNOWN;
	sleeps->last.keeper = (struct owned_name){0};
	if (has_tail)
		save(sleeps);
	if (sleeps->last.kind == SLEEP_EITHER)
		timer_arm_after(&sleeps->settle, SETTLE_TIME);
	handover_touch(&sleeps->item, &sleeps_kind);
	return 0;
}

void sleeps_finish(struct sleeps *sleeps)
{
	sleeps->next.kind = SLEEP_NONE;
	sleeps_follow_notice(sleeps, SLEEP_POWEROFF);
	timer_finish(&sleeps->settle);
	sleep_log_finish(&sleeps->log);
}

/* Reading */

static void show_line(char *line, uid_t reader, struct buffer *page)
{
	const char *fields[COLUMN_COUNT];

	sanitize_lines(line);
	if (!split_line(line, fields))
		return;
	for (enum column column = 0; column <= COLUMN_BATTERY_END; column++) {
		const char *owner = column == COLUMN_CAUSE    ? fields[COLUMN_CAUSE_OWNER]
				    : column == COLUMN_KEEPER ? fields[COLUMN_KEEPER_OWNER]
							      : "-";
		const bool is_hidden =
			reader != 0 && owner[0] != '-' && parse_number(owner) != reader;
		const char *text = is_hidden ? "alarm" : fields[column];

		buffer_append(page, text, strlen(text));
		buffer_append(page, column == COLUMN_BATTERY_END ? "\n" : "\t", 1);
	}
}

/* Position 0 is the header, and the bytes of the finished lines follow from 1 on. */
void sleeps_read(const struct sleeps *sleeps, uid_t reader, int64_t *position, struct buffer *page)
{
	const struct sleep_log *log = &sleeps->log;
	struct stored_line line;

	if (*position == HISTORY_END)
		return;
	if (*position == 0)
		buffer_append(page, HEADER, strlen(HEADER));

	size_t offset = (size_t)nsec_max(0, *position - 1 - log->dropped);

	while (offset < log->lines.length && page->length < PAGE_FULL) {
		const char *start = (const char *)log->lines.bytes + offset;
		const char *end = memchr(start, '\n', log->lines.length - offset);

		snprintf(line.text, sizeof(line.text), "%.*s", (int)(end - start), start);
		show_line(line.text, reader, page);
		offset += (size_t)(end - start) + 1;
	}
	*position = 1 + log->dropped + (int64_t)offset;
	if (offset < log->lines.length)
		return;
	line = format_line(&sleeps->last);
	line.text[strcspn(line.text, "\n")] = '\0';
	show_line(line.text, reader, page);
	*position = HISTORY_END;
}
