#include "fs/alarm_write.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/alarm_policy.h"
#include "fs/node.h"
#include "fs/request.h"
#include "fs/stream.h"
#include "os/clock.h"
#include "os/log.h"
#include "state/image.h"
#include "text/line.h"

enum {
	WRITE_MAX = 16384,
	COMMANDS_MAX = 64,
	/* In all the calendars of a write, so that it costs no more than one line can. */
	SCHEDULES_MAX = PATTERN_UNION_MAX,
	COSTLY_OPEN_LINES_MAX = 2, /* for each user; see limit_costly_lines() */
};

struct write {
	struct alarm_file *file;
	fuse_req_t request;
	size_t size;
	nsec_t now;
	bool ends_stored_line; /* it continues a line that is stored but not in effect */
	struct open_line line; /* the write's own last line, if that has no newline */
	uint32_t schedules;
	size_t count;
	struct command commands[];
};

static void stop_storing(struct open_line *line)
{
	open_command_end(&line->stored);
	if (line->costly.next)
		list_remove(&line->costly);
}

static void drop_line(struct open_line *line)
{
	stop_storing(line);
	command_finish(&line->command);
	free(line->text);
	*line = (struct open_line){0};
}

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

static void refuse(struct alarm_file *file, fuse_req_t request, int result, const char *reason)
{
	const struct handle *handle = &file->reader.handle;

	if (handle->created)
		alarm_file_withdraw(handle->fs, handle->alarm);
	caller_refuse(request, handle->inode, NULL, result, reason);
}

static void refuse_write(struct write *write, int result, const char *reason)
{
	const struct handle *handle = &write->file->reader.handle;

	/*
	 * The unfinished line that this write continued is in the store. It is dropped too, so
	 * store the alarm as it really is.
	 */
	if (write->ends_stored_line)
		store_save(handle->fs->store, handle->alarm);
	handle_touch(&write->file->reader.handle);
	refuse(write->file, write->request, result, reason);
	free_write(write);
}

static void apply(struct alarm_file *file, struct command *command, nsec_t now)
{
	struct handle *handle = &file->reader.handle;

	handle_touch(handle);
	if (command->verb == VERB_HOLD) {
		if (!file->holds)
			engine_add_holder(handle->fs->engine, handle->alarm, handle->caller.uid);
		file->holds = true;
		return;
	}
	if (command->warning && !command->changes_nothing && log_is_allowed(handle->account))
		log_message(LOG_WARNING, "%s: %s", node_path(handle->fs, handle->inode, NULL).text,
			    command->warning);
	handle->alarm->provisional = false;
	image_touch(handle->alarm);
	reader_rewind(&file->reader);
	engine_apply(handle->fs->engine, handle->alarm, command, now);
}

/* Until an accepted line takes effect, the store adds it to whatever else happens to the alarm. */
static void keep_line_stored(struct alarm_file *file)
{
	const struct handle *handle = &file->reader.handle;
	struct open_line *line = &file->line;
	const enum verb verb = line->command.verb;

	if (verb == VERB_NONE)
		return;
	open_command_begin(&handle->fs->store->open_commands, &line->stored, handle->alarm,
			   &line->command, line->written_at);
	if (!line->in_effect &&
	    (line->command.calendar || verb == VERB_SKIP || verb == VERB_RESUME))
		list_append(&handle->fs->costly_lines, &line->costly);
}

/*
 * Each save and each takeover goes through the open lines again, and one that sets or moves through
 * a calendar can take milliseconds. So beyond a few, a user's oldest takes effect as at a close.
 */
static void limit_costly_lines(const struct alarm_file *writer)
{
	const struct handle *handle = &writer->reader.handle;
	struct alarm_file *oldest = NULL;
	size_t count = 0;

	list_for_each (link, &handle->fs->costly_lines) {
		struct alarm_file *file = container_of(link, struct alarm_file, line.costly);

		if (file != writer && file->reader.handle.account == handle->account &&
		    count++ == 0)
			oldest = file;
	}
	if (count < COSTLY_OPEN_LINES_MAX || handle->caller.uid == 0)
		return;
	alarm_file_flush(&oldest->reader.handle);
	stop_storing(&oldest->line);
}

static void accept_write(struct write *write)
{
	struct alarm_file *file = write->file;
	const struct handle *handle = &file->reader.handle;

	/* The kernel drops the times of a file that is written to. */
	handle->alarm->attributes_cached = false;
	for (size_t i = 0; i < write->count; i++)
		apply(file, &write->commands[i], write->now);
	drop_line(&file->line);
	file->line = write->line;
	write->line = (struct open_line){0};
	keep_line_stored(file);
	if (file->line.costly.next)
		limit_costly_lines(file);
	file->reader.handle.has_written = true;
	handle_touch(&file->reader.handle);
	/* The next thing that the writer does may be to suspend the machine. */
	if (type_table[handle->alarm->type].wakes)
		loop_run_hooks(handle->fs->loop);
	reply_write(write->request, write->size);
	free_write(write);
}

/* A file that was withdrawn comes back for a good write on a descriptor that is still open. */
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
	return policy_check_alarm_limit(handle->fs, alarm->account, reason);
}

static void on_stored(void *context, int result, const char *cause)
{
	struct write *write = context;
	struct handle *handle = &write->file->reader.handle;
	struct alarm *alarm = handle->alarm;
	struct reason reason;

	request_take_up(write->request);
	if (result < 0)
		reason_set(&reason, -result, "it could not be stored, so nothing has changed: %s",
			   cause);
	else if ((result = check_name(handle, &reason)) < 0)
		store_overrule(handle->fs->store, alarm);
	if (result < 0) {
		write->ends_stored_line = true;
		refuse_write(write, result, reason.text);
		return;
	}
	if (!alarm->named) {
		alarm->withdrawn = false;
		engine_revive(handle->fs->engine, alarm);
		image_touch(alarm);
	}
	handle->close_waits = store_is_stalled(handle->fs->store);
	accept_write(write);
}

static int parse(struct write *write, const char *text, size_t length, struct timing *timing,
		 struct command *command, struct reason *reason)
{
	const struct handle *handle = &write->file->reader.handle;
	const struct command_context context = {handle->alarm->type, write->now, handle->fs->zones};
	int result = command_parse_for(timing->line, text, length, &context, command, reason);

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
			 : policy_try(handle, write->file->may_arm, command, timing, write->now,
				      reason);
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
			parse(write, text, (size_t)(newline - text), timing, &command, reason);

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
	write->line.written_at = write->now;
	write->line.length = (size_t)(end - text);
	write->line.text = malloc(write->line.length);
	if (!write->line.text)
		return reason_set(reason, ENOMEM, "the daemon is out of memory");
	memcpy(write->line.text, text, write->line.length);
	return parse(write, text, write->line.length, timing, &write->line.command, reason);
}

/*
 * A shell closes a copy of the descriptor after each `printf ... >&3`, so a line that has taken
 * effect at a close may yet go on. It does if the two pieces make one command.
 */
static bool goes_on(const struct write *write, const struct open_line *start, const char *bytes)
{
	const struct handle *handle = &write->file->reader.handle;
	const struct command_context context = {handle->alarm->type, write->now, handle->fs->zones};
	const char *newline = memchr(bytes, '\n', write->size);
	const size_t length = newline ? (size_t)(newline - bytes) : write->size;
	char text[COMMAND_LINE_MAX];
	struct command command;
	struct reason unused;
	struct line piece;

	if (bytes[0] == '+' && start->text[0] == '+')
		return false; /* "+5m" and then "+5m" are two commands, not "+5m+5m" */
	if (start->length + length > sizeof(text) ||
	    (newline && line_clean(bytes, length, &piece, &unused) == 0 && !piece.text[0]))
		return false;
	memcpy(text, start->text, start->length);
	memcpy(text + start->length, bytes, length);
	if (command_parse(text, start->length + length, &context, &command, &unused) < 0)
		return false;
	command_finish(&command);
	return true;
}

static int parse_write(struct write *write, const char *bytes, struct timing *timing,
		       struct reason *reason)
{
	struct open_line *start = &write->file->line;
	char text[COMMAND_LINE_MAX + WRITE_MAX];
	const size_t kept = !start->in_effect || goes_on(write, start, bytes) ? start->length : 0;

	write->ends_stored_line = start->command.verb != VERB_NONE && !start->in_effect;
	if (kept)
		memcpy(text, start->text, kept);
	drop_line(start);
	if (write->size > sizeof(text) - kept || write->size > WRITE_MAX)
		return reason_set(
			reason, EMSGSIZE,
			"that write is too long; write one line of at most %d bytes, such as +5m",
			COMMAND_LINE_MAX);
	memcpy(text + kept, bytes, write->size);
	return parse_lines(write, text, kept + write->size, timing, reason);
}

static size_t count_lines(const char *bytes, size_t size)
{
	size_t count = 0;

	for (size_t i = 0; i < size && i < WRITE_MAX && count < COMMANDS_MAX; i++)
		count += bytes[i] == '\n';
	return count;
}

/* Whether the write has no other command than `verb`. */
static bool is_all(const struct write *write, enum verb verb)
{
	for (size_t i = 0; i < write->count; i++)
		if (write->commands[i].verb != verb)
			return false;
	return write->line.command.verb == VERB_NONE || write->line.command.verb == verb;
}

static bool needs_storing(const struct write *write)
{
	const struct alarm *alarm = write->file->reader.handle.alarm;
	const struct command *last = &write->line.command;

	if (is_all(write, VERB_HOLD))
		return false;
	for (size_t i = 0; i < write->count; i++)
		if (!write->commands[i].changes_nothing)
			return true;
	return alarm->provisional || write->ends_stored_line ||
	       (last->verb != VERB_NONE && !last->changes_nothing);
}

void alarm_file_write(struct handle *handle, fuse_req_t request, const char *bytes, size_t size)
{
	struct alarm_file *file = container_of(handle, struct alarm_file, reader.handle);
	struct write *write =
		malloc(sizeof(*write) + count_lines(bytes, size) * sizeof(struct command));
	struct alarm *alarm = handle->alarm;
	struct reason reason;

	if (!write) {
		refuse(file, request, -ENOMEM, "the daemon is out of memory");
		return;
	}
	*write = (struct write){file, request, size, .now = clock_read_type(alarm->type)};
	request_keep(request);
	engine_refresh(handle->fs->engine, alarm, write->now);
	/* The store must not learn that a fire was collected before its reader has it. */
	if (handle->fs->replies.length > 0) {
		replies_send(handle->fs, stream_take_back);
		request_take_up(request);
	}

	struct draft draft = draft_of(alarm);
	int result = parse_write(write, bytes, &draft.timing, &reason);

	if (result == 0 && is_all(write, VERB_NONE))
		result = handle_check_blank(handle, bytes, size, &reason);
	else if (result == 0 && !(alarm->self_removed && is_all(write, VERB_HOLD)))
		result = check_name(handle, &reason);
	draft.removed = false;
	if (result < 0)
		refuse_write(write, result, reason.text);
	else if (!needs_storing(write))
		accept_write(write);
	else
		request_commit(request, &draft, 1, type_table[alarm->type].powers_on,
			       (struct completion){on_stored, write});
}

/*
 * Shells ignore what close(2) says, so the line was stored as it was written, and cannot fail now.
 */
void alarm_file_flush(struct handle *handle)
{
	struct alarm_file *file = container_of(handle, struct alarm_file, reader.handle);
	struct open_line *line = &file->line;
	struct alarm *alarm = handle->alarm;

	if (line->command.verb == VERB_NONE || line->in_effect ||
	    !(alarm->named || line->command.verb == VERB_HOLD))
		return;
	line->in_effect = true;
	stop_storing(line);
	apply(file, &line->command, clock_read_type(alarm->type));
	if (line->command.verb != VERB_HOLD)
		store_save(handle->fs->store, alarm);
	loop_run_hooks(handle->fs->loop);
	/* A later write could continue the line and apply it again, which would skip twice. */
	if (line->command.verb == VERB_SKIP)
		drop_line(line);
}

void alarm_file_drop_line(struct handle *handle)
{
	drop_line(&container_of(handle, struct alarm_file, reader.handle)->line);
}

void alarm_file_end_line(struct handle *handle)
{
	alarm_file_flush(handle);
	alarm_file_drop_line(handle);
}

void alarm_file_pack_line(const struct alarm_file *file, struct buffer *pack)
{
	pack_bytes(pack, file->line.text, file->line.length);
	pack_number(pack, file->line.written_at);
	pack_number(pack, file->line.in_effect);
}

void alarm_file_unpack_line(struct alarm_file *file, struct unpack *unpack)
{
	struct open_line *line = &file->line;
	struct timing timing = file->reader.handle.alarm->timing;
	struct reason unused;

	line->text = unpack_copy(unpack, &line->length);
	line->written_at = unpack_number(unpack);
	line->in_effect = unpack_number(unpack);
	if (line->text && !line->in_effect &&
	    parse(&(struct write){file, .now = line->written_at}, line->text, line->length, &timing,
		  &line->command, &unused) < 0)
		drop_line(line);
	keep_line_stored(file);
}
