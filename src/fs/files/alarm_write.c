/*
 * A write to an alarm, which alarm_file_write() takes through these steps:
 *
 * 1. parse_write() splits it into lines and parses each. try_command() checks each command against
 *    the limits, and applies it to a draft: a copy of the alarm's timing.
 * 2. request_store() gives the draft to the store.
 * 3. on_stored() runs once that is safe, and accept_write() changes the alarm and replies.
 *
 * So an accepted write is never lost, and one that is refused at any step has changed nothing.
 */
#include "alarm.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "../tree/node.h"
#include "os/clock.h"
#include "os/log.h"
#include "text/format.h"
#include "text/line.h"

enum {
	WRITE_MAX = 16384,
	COMMANDS_MAX = 64,
	/* In all the calendars of a write, so that it costs no more than one line can. */
	SCHEDULES_MAX = PATTERN_UNION_MAX,
	/*
	 * In all of a user's calendars that are joined with "and". A takeover, and a change of the
	 * clock or the zone, go through all of those before anything fires.
	 */
	JOINED_SCHEDULES_MAX = 10000,
	COSTLY_OPEN_LINES_MAX = 2, /* for each user; see limit_costly_lines() */
};

struct write {
	struct handle *handle;
	fuse_req_t request;
	size_t size;
	struct command_context context; /* has the time of the write */
	/* The store has a change that the alarm lacks: the open line that this write replaces. */
	bool store_is_ahead;
	struct open_line line; /* the write's own last line, if that has no newline */
	uint32_t schedules;    /* see SCHEDULES_MAX */
	size_t count;
	struct command commands[]; /* of the lines that have their newline */
};

/* What the config adds to a command, and what it forbids. */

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

static int check_arming(struct handle *handle, struct reason *reason)
{
	struct fs *fs = handle->fs;

	if (!alarm_file_of(handle)->may_arm)
		return explain_may_not_wake(fs, reason);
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

static int check_limits(struct handle *handle, const struct command *command, struct reason *reason)
{
	const struct config *config = handle->fs->config;
	const bool sets = command->verb == VERB_SET;
	const bool arms = sets || command->verb == VERB_SNOOZE || command->verb == VERB_RESUME;
	int result = arms ? check_arming(handle, reason) : 0;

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

/* Early in boot the kernel may have no random bytes yet, and the server must not wait for them. */
static uint32_t draw_seed(void)
{
	uint32_t seed;

	if (getrandom(&seed, sizeof(seed), GRND_NONBLOCK) != (ssize_t)sizeof(seed))
		seed = (uint32_t)clock_read(BASE_BOOT);
	return seed;
}

/* Fills in the defaults, checks the command against the limits, and applies it to `timing`. */
static int try_command(struct handle *handle, struct command *command, struct timing *timing,
		       nsec_t now, struct reason *reason)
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

	const int result = check_limits(handle, command, reason);

	if (result < 0)
		return result;
	if (applied < 0)
		return explain_failure(command, reason);
	*timing = trial;
	return 0;
}

/* Parsing. */

/* Parses one line into `command`, and tries that on `timing`. */
static int parse_line(struct write *write, const char *text, size_t length, struct timing *timing,
		      struct command *command, struct reason *reason)
{
	int result =
		command_parse_for(timing->line, text, length, &write->context, command, reason);

	if (result < 0) {
		*command = (struct command){0};
		return result;
	}
	write->schedules += calendar_schedules(command->calendar);
	result = write->schedules > SCHEDULES_MAX
			 ? reason_set(reason, EMSGSIZE,
				      "the calendars in that write have over %d schedules; write "
				      "only the last, which replaces the others",
				      SCHEDULES_MAX)
			 : try_command(write->handle, command, timing, write->context.now, reason);
	if (result < 0)
		command_finish(command);
	return result;
}

static int parse_lines(struct write *write, const char *text, size_t length, struct timing *timing,
		       struct reason *reason)
{
	const char *end = text + length;

	for (const char *newline; (newline = memchr(text, '\n', (size_t)(end - text)));
	     text = newline + 1) {
		struct command command;
		const int result =
			parse_line(write, text, (size_t)(newline - text), timing, &command, reason);

		if (result < 0)
			return result;
		if (command.verb == VERB_NONE)
			continue;
		if (write->count == COMMANDS_MAX) {
			command_finish(&command);
			return reason_set(reason, EMSGSIZE,
					  "that is over %d commands in one write; write one line, "
					  "such as +5m",
					  COMMANDS_MAX);
		}
		write->commands[write->count++] = command;
	}
	if (text == end)
		return 0;
	write->line.written_at = write->context.now;
	buffer_append(&write->line.text, text, (size_t)(end - text));
	if (write->line.text.failed)
		return reason_set(reason, ENOMEM, "the daemon is out of memory");
	return parse_line(write, text, write->line.text.length, timing, &write->line.command,
			  reason);
}

/*
 * A shell closes a copy of the descriptor after each `printf ... >&3`, so a line that has taken
 * effect at a close may yet be continued. It is, if the two pieces make one command.
 */
static bool continues_line(const struct write *write, const struct buffer *start, const char *bytes)
{
	const char *newline = memchr(bytes, '\n', write->size);
	const size_t length = newline ? (size_t)(newline - bytes) : write->size;
	char text[COMMAND_LINE_MAX];
	struct command command;
	struct reason unused;
	struct line piece;

	if (bytes[0] == '+' && start->bytes[0] == '+')
		return false; /* "+5m" and then "+5m" are two commands, not "+5m+5m" */
	if (start->length + length > sizeof(text) ||
	    (newline && line_clean(bytes, length, &piece, &unused) == 0 && !piece.text[0]))
		return false;
	memcpy(text, start->bytes, start->length);
	memcpy(text + start->length, bytes, length);
	if (command_parse(text, start->length + length, &write->context, &command, &unused) < 0)
		return false;
	command_finish(&command);
	return true;
}

static void stop_storing(struct open_line *line)
{
	store_drop_open_command(&line->stored);
	if (line->costly.next)
		list_remove(&line->costly);
}

static void drop_line(struct open_line *line)
{
	stop_storing(line);
	command_finish(&line->command);
	buffer_finish(&line->text);
	*line = (struct open_line){0};
}

/* Parses the file's open line, if the write continues that, together with the write's own bytes. */
static int parse_write(struct write *write, const char *bytes, struct timing *timing,
		       struct reason *reason)
{
	struct open_line *start = &alarm_file_of(write->handle)->line;
	char text[COMMAND_LINE_MAX + WRITE_MAX];
	const size_t carried = !start->in_effect || continues_line(write, &start->text, bytes)
				       ? start->text.length
				       : 0;

	write->store_is_ahead = start->command.verb != VERB_NONE && !start->in_effect;
	if (carried)
		memcpy(text, start->text.bytes, carried);
	drop_line(start);
	if (write->size > sizeof(text) - carried || write->size > WRITE_MAX)
		return reason_set(
			reason, EMSGSIZE,
			"that write is too long; write one line of at most %d bytes, such as +5m",
			COMMAND_LINE_MAX);
	memcpy(text + carried, bytes, write->size);
	return parse_lines(write, text, carried + write->size, timing, reason);
}

/* The open line, from the write that is accepted until it takes effect. */

/* The command `collect`: collects the fires that were due at `due` or before. */
static void collect_until(struct fs *fs, struct alarm *alarm, nsec_t due, nsec_t now)
{
	struct notification notification = notification_of(alarm);

	notification.fire = timing_fires_until(&alarm->timing, due);
	if (notification.fire.count)
		readers_save_line(&alarm->readers, &notification);
	/* This comes first, since the end of a series takes its readers off the list. */
	readers_drop_peeked(&alarm->readers, due);
	if (notification.fire.count)
		engine_collect_recorded(fs->engine, alarm, notification.fire, now);
}

/* Changes the alarm by a command that has been tried and stored. */
static void apply_command(struct handle *handle, struct command *command, nsec_t now)
{
	struct alarm_file *file = alarm_file_of(handle);

	handle_touch(handle);
	if (command->verb == VERB_HOLD) {
		if (!file->holds)
			engine_add_holder(handle->fs->engine, handle->alarm, handle->caller.uid);
		file->holds = true;
		return;
	}
	if (command->verb == VERB_COLLECT) {
		collect_until(handle->fs, handle->alarm, command->when.value, now);
		return;
	}
	if (command->warning && !command->changes_nothing && log_is_allowed(handle->account))
		log_message(LOG_WARNING, "%s: %s", node_path(handle->fs, handle->inode, NULL).text,
			    command->warning);
	handle->alarm->provisional = false;
	store_touch_alarm(handle->alarm);
	reader_rewind(&file->reader);
	engine_apply(handle->fs->engine, handle->alarm, command, now);
}

/* Until the open line takes effect, the store applies it to whatever it stores of the alarm. */
static void start_storing(struct handle *handle)
{
	struct open_line *line = &alarm_file_of(handle)->line;
	const enum verb verb = line->command.verb;

	if (verb == VERB_NONE)
		return;
	store_add_open_command(handle->fs->store, &line->stored, handle->alarm, &line->command,
			       line->written_at);
	if (!line->in_effect &&
	    (line->command.calendar || verb == VERB_SKIP || verb == VERB_RESUME))
		list_append(&handle->fs->costly_lines, &line->costly);
}

/* Shells ignore what close(2) returns, so the line was stored at its write. This cannot fail. */
void open_line_apply(struct handle *handle)
{
	struct open_line *line = &alarm_file_of(handle)->line;
	struct alarm *alarm = handle->alarm;

	if (line->command.verb == VERB_NONE || line->in_effect ||
	    !(alarm->named || line->command.verb == VERB_HOLD))
		return;
	line->in_effect = true;
	stop_storing(line);
	apply_command(handle, &line->command, clock_read_type(alarm->type));
	if (line->command.verb != VERB_HOLD)
		store_save(handle->fs->store, alarm);
	/* A later write could continue the line and apply it again, which would skip twice. */
	if (line->command.verb == VERB_SKIP)
		drop_line(line);
}

void open_line_drop(struct handle *handle)
{
	drop_line(&alarm_file_of(handle)->line);
}

void open_line_end(struct handle *handle)
{
	open_line_apply(handle);
	open_line_drop(handle);
}

void open_line_restored(struct handle *handle)
{
	struct open_line *line = &alarm_file_of(handle)->line;
	struct timing timing = handle->alarm->timing;
	struct write write = {
		handle, .context = {handle->alarm->type, line->written_at, handle->fs->zones}};
	struct reason unused;

	if (line->text.length > 0 && !line->in_effect &&
	    parse_line(&write, (const char *)line->text.bytes, line->text.length, &timing,
		       &line->command, &unused) < 0)
		drop_line(line);
	start_storing(handle);
}

/*
 * Each save and each takeover applies the open lines again, and a *costly* one, which sets or moves
 * through a calendar, can take milliseconds. So beyond a few, a user's oldest takes effect, as at a
 * close.
 */
static void limit_costly_lines(const struct handle *writer)
{
	struct handle *oldest = NULL;
	size_t count = 0;

	list_for_each (link, &writer->fs->costly_lines) {
		struct handle *handle =
			&container_of(link, struct alarm_file, line.costly)->reader.handle;

		if (handle != writer && handle->account == writer->account && count++ == 0)
			oldest = handle;
	}
	if (count < COSTLY_OPEN_LINES_MAX || writer->caller.uid == 0)
		return;
	open_line_apply(oldest);
	stop_storing(&alarm_file_of(oldest)->line);
}

/* Storing a write, and accepting or refusing it. */

static void free_write(struct write *write)
{
	for (size_t i = 0; i < write->count; i++)
		command_finish(&write->commands[i]);
	drop_line(&write->line);
	free(write);
}

void alarm_file_withdraw(struct fs *fs, struct alarm *alarm)
{
	if (!alarm->provisional || !alarm->named)
		return;
	alarm->withdrawn = true;
	engine_remove(fs->engine, alarm);
}

static void refuse(const struct handle *handle, fuse_req_t request, int result, const char *reason)
{
	if (handle->created)
		alarm_file_withdraw(handle->fs, handle->alarm);
	refuse_request(request, handle->inode, NULL, result, reason);
}

static void refuse_write(struct write *write, int result, const char *reason)
{
	/* The open line is dropped with the write, so store the alarm as it really is. */
	if (write->store_is_ahead)
		store_save(write->handle->fs->store, write->handle->alarm);
	handle_touch(write->handle);
	refuse(write->handle, write->request, result, reason);
	free_write(write);
}

static void accept_write(struct write *write)
{
	struct handle *handle = write->handle;
	struct open_line *line = &alarm_file_of(handle)->line;

	/* The kernel drops the cached times of a file that is written to. */
	handle->alarm->attributes_cached = false;
	for (size_t i = 0; i < write->count; i++)
		apply_command(handle, &write->commands[i], write->context.now);
	drop_line(line);
	*line = write->line;
	write->line = (struct open_line){0};
	start_storing(handle);
	if (line->costly.next)
		limit_costly_lines(handle);
	handle->has_written = true;
	handle_touch(handle);
	/* The loop arms the timers and sets the RTC before it sends this; see os/loop.h. */
	reply_write(write->request, write->size);
	free_write(write);
}

/*
 * Checks that the alarm still has its name, or can have it back: a withdrawn alarm returns for a
 * good write on a descriptor that is still open.
 */
static int check_name(const struct handle *handle, struct reason *reason)
{
	const struct alarm *alarm = handle->alarm;

	if (node_inode(alarm) != handle->inode)
		return reason_set(reason, ENOENT,
				  "this alarm has been replaced; open its name again");
	if (alarm->named)
		return 0;
	if (!alarm->withdrawn || table_find(&handle->fs->engine->tables[alarm->type], alarm->name))
		return reason_set(reason, ENOENT,
				  "this alarm has been removed; open its name again");
	return limit_check_alarms(handle->fs, alarm->account, reason);
}

static void on_stored(void *context, int result, const char *cause)
{
	struct write *write = context;
	struct handle *handle = write->handle;
	struct alarm *alarm = handle->alarm;
	struct reason reason;

	request_continue(write->request);
	if (result < 0)
		reason_set(&reason, -result, "it could not be stored, so nothing has changed: %s",
			   cause);
	else if ((result = check_name(handle, &reason)) < 0)
		store_revert(handle->fs->store, alarm);
	if (result < 0) {
		write->store_is_ahead = true;
		refuse_write(write, result, reason.text);
		return;
	}
	if (!alarm->named) {
		alarm->withdrawn = false;
		engine_revive(handle->fs->engine, alarm);
		store_touch_alarm(alarm);
	}
	handle->close_waits = store_is_stalled(handle->fs->store);
	accept_write(write);
}

/* Whether the write has no other command than `verb`. */
static bool has_only(const struct write *write, enum verb verb)
{
	for (size_t i = 0; i < write->count; i++)
		if (write->commands[i].verb != verb)
			return false;
	return write->line.command.verb == VERB_NONE || write->line.command.verb == verb;
}

static bool needs_storing(const struct write *write)
{
	const struct command *last = &write->line.command;

	if (has_only(write, VERB_HOLD) || has_only(write, VERB_COLLECT))
		return false;
	for (size_t i = 0; i < write->count; i++)
		if (!write->commands[i].changes_nothing)
			return true;
	return write->handle->alarm->provisional || write->store_is_ahead ||
	       (last->verb != VERB_NONE && !last->changes_nothing);
}

void alarm_file_write(struct handle *handle, fuse_req_t request, const char *bytes, size_t size)
{
	const size_t most_commands = size < COMMANDS_MAX ? size : COMMANDS_MAX;
	struct write *write = malloc(sizeof(*write) + most_commands * sizeof(struct command));
	struct alarm *alarm = handle->alarm;
	struct reason reason;

	if (!write) {
		refuse(handle, request, -ENOMEM, "the daemon is out of memory");
		return;
	}
	*write = (struct write){
		handle, request, size,
		.context = {alarm->type, clock_read_type(alarm->type), handle->fs->zones}};
	request_make_pending(request);
	engine_refresh(handle->fs->engine, alarm, write->context.now);
	/*
	 * If that delivered a fire, send it first: the draft has the fire as collected, and the
	 * store must not learn so before the reader has it.
	 */
	if (connection_has_unsent(handle->fs)) {
		connection_send(handle->fs);
		request_continue(request);
	}

	struct draft draft = draft_of(alarm);
	int result = parse_write(write, bytes, &draft.timing, &reason);

	if (result == 0 && has_only(write, VERB_NONE))
		result = handle_check_blank(handle, bytes, size, &reason);
	else if (result == 0 && !(alarm->self_removed && has_only(write, VERB_HOLD)))
		result = check_name(handle, &reason);
	draft.removed = false;
	if (result < 0)
		refuse_write(write, result, reason.text);
	else if (!needs_storing(write))
		accept_write(write);
	else
		request_store(request, &draft, 1, type_table[alarm->type].powers_on,
			      (struct completion){on_stored, write});
}
