#include "fs/control.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "fs/node.h"
#include "os/clock.h"
#include "os/process.h"
#include "text/format.h"
#include "text/line.h"

#define WRITER_CHECK_STEP (50 * NSEC_PER_MSEC)

/* A write that has been understood. Which of the last three counts depends on the file. */
struct order {
	fuse_req_t request;
	fuse_ino_t inode;
	size_t size;
	bool interrupted;
	enum sleep_kind notice;
	const struct zone *zone;
	nsec_t time;
};

static void on_done(void *context, int result, const char *cause)
{
	struct order *order = context;
	struct fs *fs = fs_of(order->request);

	if (order == fs->notice) {
		fs->notice = NULL;
		timer_arm(&fs->notice_check, NSEC_NEVER);
	}
	if (order->interrupted) {
		fuse_reply_err(order->request, EINTR);
	} else if (result < 0) {
		caller_refuse(order->request, order->inode, NULL, result, cause);
	} else {
		loop_settle(fs->loop);
		fuse_reply_write(order->request, order->size);
	}
	free(order);
}

/*
 * Shells do not try a write again, so a child that exits meanwhile must not fail the notice. The
 * kernel tells only of the first signal: from then on we have to look.
 */
static void check_writer(void *context)
{
	struct fs *fs = context;

	if (!process_is_asked_to_stop(fuse_req_ctx(fs->notice->request)->pid)) {
		timer_arm_after(&fs->notice_check, WRITER_CHECK_STEP);
		return;
	}
	fs->notice->interrupted = true;
	fs->machine->give_notice(fs->machine, SLEEP_NONE, (struct completion){0});
}

static void on_notice_interrupted(fuse_req_t request, void *context)
{
	(void)request;
	timer_arm(context, 0);
}

int control_init(struct fs *fs)
{
	return timer_init(&fs->notice_check, fs->loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){check_writer, fs});
}

static void carry_out(struct fs *fs, const struct order *understood)
{
	struct machine *machine = fs->machine;
	struct order *order = malloc(sizeof(*order));
	const struct completion completion = {on_done, order};

	if (!order) {
		fuse_reply_err(understood->request, ENOMEM);
		return;
	}
	*order = *understood;
	if (order->inode == INODE_POWER) {
		fs->notice = order;
		fuse_req_interrupt_func(order->request, on_notice_interrupted, &fs->notice_check);
		machine->give_notice(machine, order->notice, completion);
	} else if (order->inode == INODE_TIMEZONE) {
		machine->set_zone(machine, order->zone, completion);
	} else {
		machine->set_time(machine, order->time, completion);
	}
}

static int read_notice(const char *text, struct order *order, struct reason *reason)
{
	for (order->notice = SLEEP_NONE; order->notice <= SLEEP_POWEROFF; order->notice++)
		if (strcasecmp(text, sleep_kind_name(order->notice)) == 0)
			return 0;
	return reason_set(reason, EINVAL,
			  "%s is no notice; write suspend, hibernate, poweroff or resume",
			  format_quote(text).text);
}

static int read_zone(const struct fs *fs, const char *text, struct order *order,
		     struct reason *reason)
{
	order->zone = fs->zones->find(fs->zones->context, text);
	if (order->zone)
		return 0;
	return reason_set(reason, EINVAL,
			  "%s is not in the zone database; write a name such as Europe/Berlin",
			  format_quote(text).text);
}

static int read_time(const struct fs *fs, const char *text, struct order *order,
		     struct reason *reason)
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

	order->time =
		nsec_add(command.when.value, command.when.kind == WHEN_RELATIVE ? context.now : 0);
	command_finish(&command);
	return is_time ? 0
		       : reason_set(reason, EINVAL, "write only a time, such as 2027-01-05 07:30");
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
	struct order order = {request, handle->inode, .size = size};
	struct reason reason;
	struct line line;
	int result = find_line(bytes, size, &line, &reason);

	if (result == 0 && !line.text[0])
		result = handle_check_blank(handle, bytes, size, &reason);
	else if (result == 0 && handle->inode == INODE_POWER)
		result = read_notice(line.text, &order, &reason);
	else if (result == 0 && handle->inode == INODE_TIMEZONE)
		result = read_zone(handle->fs, line.text, &order, &reason);
	else if (result == 0)
		result = read_time(handle->fs, line.text, &order, &reason);
	handle->written |= result == 0;
	if (result < 0)
		caller_refuse(request, handle->inode, NULL, result, reason.text);
	else if (line.text[0])
		carry_out(handle->fs, &order);
	else
		fuse_reply_write(request, size);
}
