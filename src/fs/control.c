#include "fs/control.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "fs/node.h"
#include "os/clock.h"
#include "text/format.h"
#include "text/line.h"

struct order {
	fuse_req_t request;
	fuse_ino_t inode;
	size_t size;
	bool interrupted;
};

static void on_done(void *context, int result, const char *cause)
{
	struct order *order = context;

	if (order->interrupted) {
		fuse_reply_err(order->request, EINTR);
	} else if (result < 0) {
		caller_refuse(order->request, order->inode, NULL, result, cause);
	} else {
		loop_settle(fs_of(order->request)->loop);
		fuse_reply_write(order->request, order->size);
	}
	free(order);
}

/* Whoever gave the notice will not go on to sleep. */
static void on_notice_interrupted(fuse_req_t request, void *context)
{
	struct machine *machine = fs_of(request)->machine;

	((struct order *)context)->interrupted = true;
	machine->give_notice(machine, SLEEP_NONE, (struct completion){0});
}

static int give_notice(struct fs *fs, const char *text, struct order *order, struct reason *reason)
{
	for (enum sleep_kind kind = SLEEP_NONE; kind <= SLEEP_POWEROFF; kind++) {
		if (strcasecmp(text, sleep_kind_name(kind)) != 0)
			continue;
		if (fuse_req_interrupted(order->request))
			return reason_set(reason, EINTR, "the write was interrupted");
		fuse_req_interrupt_func(order->request, on_notice_interrupted, order);
		fs->machine->give_notice(fs->machine, kind, (struct completion){on_done, order});
		return 0;
	}
	return reason_set(reason, EINVAL,
			  "%s is no notice; write suspend, hibernate, poweroff or resume",
			  format_quote(text).text);
}

static int set_zone(struct fs *fs, const char *text, struct order *order, struct reason *reason)
{
	const struct zone *zone = fs->zones->find(fs->zones->context, text);

	if (!zone)
		return reason_set(
			reason, EINVAL,
			"%s is not in the zone database; write a name such as Europe/Berlin",
			format_quote(text).text);
	fs->machine->set_zone(fs->machine, zone, (struct completion){on_done, order});
	return 0;
}

static int set_time(struct fs *fs, const char *text, struct order *order, struct reason *reason)
{
	const struct command_context context = {TYPE_RTC, clock_read(BASE_WALL), fs->zones};
	struct command command;
	const int result = command_parse(text, strlen(text), &context, &command, reason);

	if (result < 0)
		return result;

	const struct options *options = &command.options;
	const bool is_time = command.verb == VERB_SET && !command.period && !command.calendar &&
			     !command.label && options->window == SPAN_DEFAULT &&
			     options->stale == SPAN_DEFAULT;
	const nsec_t time =
		nsec_add(command.when.value, command.when.kind == WHEN_RELATIVE ? context.now : 0);

	command_finish(&command);
	if (!is_time)
		return reason_set(reason, EINVAL, "write only a time, such as 2027-01-05 07:30");
	fs->machine->set_time(fs->machine, time, (struct completion){on_done, order});
	return 0;
}

/* Leaves `line` empty if the write has only blanks and comments. */
static int find_line(const char *bytes, size_t size, struct line *line, struct reason *reason)
{
	line->text[0] = '\0';
	for (size_t at = 0; at < size;) {
		const char *newline = memchr(bytes + at, '\n', size - at);
		const size_t length = newline ? (size_t)(newline - bytes) - at : size - at;
		struct line next;
		const int result = line_clean(bytes + at, length, &next, reason);

		if (result < 0)
			return result;
		if (next.text[0] && line->text[0])
			return reason_set(reason, EINVAL, "this file takes one line at a time");
		if (next.text[0])
			*line = next;
		at += length + 1;
	}
	return 0;
}

void control_write(struct handle *handle, fuse_req_t request, const char *bytes, size_t size)
{
	struct order *order = malloc(sizeof(*order));
	struct reason reason;
	struct line line;

	if (!order) {
		fuse_reply_err(request, ENOMEM);
		return;
	}
	*order = (struct order){request, handle->inode, size, false};

	int result = find_line(bytes, size, &line, &reason);
	const bool first = !handle->written;

	handle->written = true;
	if (result == 0 && !line.text[0] && first && !memchr(bytes, '#', size))
		result = reason_set(&reason, EINVAL, "the line is empty (is a variable unset?)");
	else if (result == 0 && !line.text[0])
		on_done(order, 0, NULL);
	else if (result == 0 && handle->inode == INODE_POWER)
		result = give_notice(handle->fs, line.text, order, &reason);
	else if (result == 0 && handle->inode == INODE_TIMEZONE)
		result = set_zone(handle->fs, line.text, order, &reason);
	else if (result == 0)
		result = set_time(handle->fs, line.text, order, &reason);
	if (result < 0)
		on_done(order, result, reason.text);
}
