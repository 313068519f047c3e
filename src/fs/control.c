#include "fs/control.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "fs/node.h"
#include "fs/request.h"
#include "os/clock.h"
#include "os/process.h"
#include "text/format.h"
#include "text/line.h"

#define WRITER_CHECK_STEP (50 * NSEC_PER_MSEC)

/* A parsed write. Of the last three members, only the one for its file is set. */
struct control_request {
	fuse_req_t request;
	fuse_ino_t inode;
	size_t size;
	nsec_t deadline; /* see request_deadline() */
	bool interrupted;
	enum sleep_kind notice;
	const struct zone *zone;
	nsec_t time;
};

static void on_done(void *context, int result, const char *cause)
{
	struct control_request *control = context;
	struct fs *fs = fs_of(control->request);

	request_take_up(control->request);
	if (control == fs->notice) {
		fs->notice = NULL;
		timer_arm(&fs->notice_check, NSEC_NEVER);
	}
	if (control->interrupted) {
		reply_error(control->request, EINTR);
	} else if (result < 0) {
		caller_refuse(control->request, control->inode, NULL, result, cause);
	} else {
		loop_run_hooks(fs->loop);
		reply_write(control->request, control->size);
	}
	free(control);
}

/*
 * Shells do not try a write again, so a child that exits meanwhile must not fail the notice. The
 * kernel tells only of the first signal: from then on we have to look. A write that has reached its
 * deadline is interrupted too.
 */
static void check_writer(void *context)
{
	struct fs *fs = context;

	if (clock_read(BASE_MONOTONIC) < fs->notice->deadline &&
	    !process_has_pending_signal(fuse_req_ctx(fs->notice->request)->pid)) {
		timer_arm_after(&fs->notice_check, WRITER_CHECK_STEP);
		return;
	}
	fs->notice->interrupted = true;
	power_give_notice(fs->power, SLEEP_NONE, (struct completion){0});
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

static void execute(struct fs *fs, const struct control_request *understood)
{
	struct power *power = fs->power;
	struct control_request *control = malloc(sizeof(*control));
	const struct completion completion = {on_done, control};

	if (!control) {
		reply_error(understood->request, ENOMEM);
		return;
	}
	*control = *understood;
	request_keep(control->request);
	if (control->inode == INODE_POWER) {
		fs->notice = control;
		control->deadline = request_deadline(fs);
		timer_arm(&fs->notice_check, control->deadline);
		fuse_req_interrupt_func(control->request, on_notice_interrupted, &fs->notice_check);
		power_give_notice(power, control->notice, completion);
	} else if (control->inode == INODE_TIMEZONE) {
		power_set_zone(power, control->zone, completion);
	} else {
		power_set_time(power, control->time, completion);
	}
}

static int read_notice(const char *text, struct control_request *control, struct reason *reason)
{
	for (control->notice = SLEEP_NONE; control->notice <= SLEEP_POWEROFF; control->notice++)
		if (strcasecmp(text, sleep_kind_name(control->notice)) == 0)
			return 0;
	return reason_set(reason, EINVAL,
			  "%s is no notice; write suspend, hibernate, poweroff or resume",
			  format_quote(text).text);
}

static int read_zone(const struct fs *fs, const char *text, struct control_request *control,
		     struct reason *reason)
{
	control->zone = fs->zones->find(fs->zones->context, text);
	if (control->zone)
		return 0;
	return reason_set(reason, EINVAL,
			  "%s is not in the zone database; write a name such as Europe/Berlin",
			  format_quote(text).text);
}

static int read_time(const struct fs *fs, const char *text, struct control_request *control,
		     struct reason *reason)
{
	const struct command_context context = {TYPE_RTC, clock_read(BASE_WALL), fs->zones};

	return command_parse_clock(text, &context, &control->time, reason);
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
	struct control_request control = {request, handle->inode, .size = size};
	struct reason reason;
	struct line line;
	int result = find_line(bytes, size, &line, &reason);

	if (result == 0 && !line.text[0])
		result = handle_check_blank(handle, bytes, size, &reason);
	else if (result == 0 && handle->inode == INODE_POWER)
		result = read_notice(line.text, &control, &reason);
	else if (result == 0 && handle->inode == INODE_TIMEZONE)
		result = read_zone(handle->fs, line.text, &control, &reason);
	else if (result == 0)
		result = read_time(handle->fs, line.text, &control, &reason);
	handle->has_written |= result == 0;
	handle_touch(handle);
	if (result < 0)
		caller_refuse(request, handle->inode, NULL, result, reason.text);
	else if (line.text[0])
		execute(handle->fs, &control);
	else
		reply_write(request, size);
}
