/* Formats an alarm's fields, and serves them as extended attributes, which are read-only. */
#include "fields.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "../handlers.h"
#include "../request/connection.h"
#include "../user/names.h"
#include "node.h"
#include "os/clock.h"
#include "text/format.h"

#define XATTR_PREFIX "user.alarm."

const char *const field_names[FIELD_COUNT] = {
	"type", "name", "state",  "due",   "next", "repeat", "waiters", "owner", "label",
	"line", "left", "window", "stale", "hold", "lead",   "random",  "count", "then",
};

static const char *const state_names[] = {
	[STATE_IDLE] = "idle",       [STATE_ARMED] = "armed",   [STATE_PENDING] = "pending",
	[STATE_SNOOZED] = "snoozed", [STATE_MISSED] = "missed", [STATE_PAUSED] = "paused",
};

static const char *const then_names[] = {
	[0] = "-",
	[THEN_SLEEP] = "sleep",
	[THEN_REMOVE] = "remove",
	[THEN_SLEEP | THEN_REMOVE] = "sleep,remove",
};

static size_t put(char text[FIELD_SIZE], const char *value)
{
	const size_t length = strnlen(value, FIELD_SIZE - 1);

	memcpy(text, value, length);
	text[length] = '\0';
	return length;
}

__attribute__((format(printf, 2, 3))) static void append(char text[FIELD_SIZE], const char *format,
							 ...)
{
	const size_t used = strlen(text);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text + used, FIELD_SIZE - used, format, arguments);
	va_end(arguments);
}

static void append_local_time(char text[FIELD_SIZE], local_t local)
{
	const int64_t days = nsec_floor(local, NSEC_PER_DAY);
	const nsec_t time = local - days * NSEC_PER_DAY;

	append(text, "%s %02d:%02d:%s%s", format_date(days).text, (int)(time / NSEC_PER_HOUR),
	       (int)(time / NSEC_PER_MIN % 60), time % NSEC_PER_MIN < 10 * NSEC_PER_SEC ? "0" : "",
	       format_seconds_short(time % NSEC_PER_MIN).text);
}

/*
 * The database's format 1 did not store the line that set an alarm. This makes up a line that sets
 * the same, or "-" if nothing is set.
 */
static size_t compose_line(char text[FIELD_SIZE], const struct alarm *alarm)
{
	const struct timing *timing = &alarm->timing;
	const struct options *options = &timing->options;
	nsec_t first = timing->anchor;

	if (first == 0)
		first = timing->due != NSEC_NEVER ? timing->due : timing_shown_due(timing);
	text[0] = '\0';
	if (timing->calendar)
		append(text, "every %s", calendar_text(timing->calendar));
	else if (timing->anchored)
		append_local_time(text, timing->local);
	else if (first != NSEC_NEVER)
		append(text, "@%s", format_seconds_short(first).text);
	else
		return put(text, "-");
	if (timing->period)
		append(text, " every %s", format_span(timing->period).text);
	if (options->window)
		append(text, " window=%s", format_span(options->window).text);
	if (options->stale != NSEC_NEVER)
		append(text, " stale=%s", format_span(options->stale).text);
	if (type_table[alarm->type].wakes)
		append(text, " hold=%s", format_span(options->hold).text);
	if (options->lead)
		append(text, " lead=%s", format_span(options->lead).text);
	if (timing->label)
		append(text, " label=%s", timing->label);
	return strlen(text);
}

size_t field_format(char text[FIELD_SIZE], enum field field, const struct alarm *alarm,
		    const struct zone *zone, const struct moment *now)
{
	const struct type_info *type = &type_table[alarm->type];
	const struct timing *timing = &alarm->timing;
	const struct options *options = &timing->options;
	nsec_t time;

	switch (field) {
	case FIELD_TYPE:
		return put(text, type->name);
	case FIELD_NAME:
		return put(text, alarm->name);
	case FIELD_STATE:
		return put(text, state_names[timing_state(timing)]);
	case FIELD_DUE:
		time = timing_shown_due(timing);
		return put(text, time == NSEC_NEVER ? "-" : format_seconds(time).text);
	case FIELD_NEXT:
		time = moment_convert(now, timing_earliest(timing), type->base, BASE_WALL);
		return put(text, time >= NSEC_LIMIT ? "-" : format_local(time, zone).text);
	case FIELD_REPEAT:
		if (timing->calendar)
			return put(text, calendar_text(timing->calendar));
		return put(text, timing->period ? format_span(timing->period).text : "-");
	case FIELD_WAITERS:
		return (size_t)snprintf(text, FIELD_SIZE, "%lu", (unsigned long)alarm->waiters);
	case FIELD_OWNER:
		return put(text, user_name(alarm->account));
	case FIELD_LINE:
		return timing->line ? put(text, timing->line) : compose_line(text, alarm);
	case FIELD_LEFT:
		time = timing_left(timing, now->on[type->base]);
		return put(text, time == NSEC_NEVER ? "-" : format_seconds(time).text);
	case FIELD_WINDOW:
		return put(text, format_span(options->window).text);
	case FIELD_STALE:
		return put(text, format_span(options->stale).text);
	case FIELD_HOLD:
		return put(text, type->wakes ? format_span(options->hold).text : "-");
	case FIELD_LEAD:
		return put(text, type->powers_on ? format_span(options->lead).text : "-");
	case FIELD_RANDOM:
		return put(text, format_span(options->random).text);
	case FIELD_OCCURRENCES:
		return options->count
			       ? (size_t)snprintf(text, FIELD_SIZE, "%" PRIu32, options->count)
			       : put(text, "-");
	case FIELD_THEN:
		return put(text, then_names[options->then]);
	case FIELD_LABEL:
	case FIELD_COUNT:
		break;
	}
	return put(text, timing->label ? timing->label : "");
}

/* An alarm does not hold its warning, since few have one. Parsing its line again finds it. */
static void reply_warning(fuse_req_t request, const struct alarm *alarm, size_t size)
{
	const struct command_context context = {alarm->type, clock_read_type(alarm->type),
						fs_of(request)->zones};
	const char *line = alarm->timing.line;
	struct command command = {0};
	struct reason unused;

	if (line && command_parse(line, strlen(line), &context, &command, &unused) == 0 &&
	    command.warning)
		reply_xattr(request, command.warning, strlen(command.warning), size);
	else
		reply_error(request, ENODATA);
	command_finish(&command);
}

static void reply_fired(fuse_req_t request, const struct alarm *alarm, size_t size)
{
	const struct formatted due = format_seconds(alarm->timing.fire.due);

	if (alarm->timing.fire.due)
		reply_xattr(request, due.text, strlen(due.text), size);
	else
		reply_error(request, ENODATA);
}

/* All that decides when the alarm will fire, but for a calendar. `alarmctl` plans from it. */
static void reply_series(fuse_req_t request, const struct timing *timing, size_t size)
{
	const struct options *options = &timing->options;
	char text[FIELD_SIZE] = "";

	append(text,
	       "due=%" PRId64 "\ndelay=%" PRId64 "\nsnooze=%" PRId64 "\nperiod=%" PRId64
	       "\nstart=%" PRId64 "\nuntil=%" PRId64 "\n",
	       timing->due, timing->delay, timing->snooze, timing->period, timing->start,
	       timing->until);
	append(text,
	       "consumed=%" PRIu32 "\nseed=%" PRIu32 "\ncount=%" PRIu32 "\nwindow=%" PRId64
	       "\nlead=%" PRId64 "\nrandom=%" PRId64 "\n",
	       timing->consumed, timing->seed, options->count, options->window, options->lead,
	       options->random);
	reply_xattr(request, text, strlen(text), size);
}

static void reply_field(fuse_req_t request, struct alarm *alarm, enum field field, size_t size)
{
	struct fs *fs = fs_of(request);
	char text[FIELD_SIZE];

	if (field == FIELD_OWNER && !user_name_is_known(fs, alarm->account)) {
		user_name_await(request);
		return;
	}

	const struct moment now = clock_moment();

	engine_refresh(fs->engine, alarm, now.on[type_table[alarm->type].base]);
	reply_xattr(request, text, field_format(text, field, alarm, fs->zones->local, &now), size);
}

/* The kernel lets only those who may read a file ask for its "user." attributes. */
void op_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t size)
{
	struct alarm *alarm = node_alarm(fs_of(request), inode);
	enum field field = 0;

	if (node_refuse_if_freed(request, inode))
		return;
	if (!alarm || strncmp(name, XATTR_PREFIX, strlen(XATTR_PREFIX)) != 0) {
		reply_error(request, ENODATA);
		return;
	}
	name += strlen(XATTR_PREFIX);
	while (field < FIELD_COUNT && strcmp(name, field_names[field]) != 0)
		field++;
	if (field < FIELD_COUNT)
		reply_field(request, alarm, field, size);
	else if (strcmp(name, "warning") == 0)
		reply_warning(request, alarm, size);
	else if (strcmp(name, "series") == 0)
		reply_series(request, &alarm->timing, size);
	else if (strcmp(name, "fired") == 0)
		reply_fired(request, alarm, size);
	else
		reply_error(request, ENODATA);
}

void op_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size)
{
	char names[FIELD_SIZE] = "";
	size_t length = 0;

	for (enum field field = 0; node_is_alarm(inode) && field < FIELD_COUNT; field++)
		length += 1 + (size_t)snprintf(names + length, sizeof(names) - length,
					       XATTR_PREFIX "%s", field_names[field]);
	reply_xattr(request, names, length, size);
}
