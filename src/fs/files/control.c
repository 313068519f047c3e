/*
 * Root's writes to `power`, `timezone` and `time/rtc`. Each takes one line, with or without a
 * newline, and returns when power/ has done what it asks.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "../tree/node.h"
#include "kinds.h"
#include "os/clock.h"
#include "os/process.h"
#include "text/format.h"
#include "text/line.h"
#include "text/scan.h"
#include "text/span.h"

#define WRITER_CHECK_STEP (50 * NSEC_PER_MSEC)

/* A write that power/ is working on. */
struct control_request {
	fuse_req_t request;
	fuse_ino_t inode;
	size_t size;
	nsec_t deadline; /* of a write to `power`; see request_deadline() */
	bool interrupted;
};

/* A write to `power` gives notice of a sleep, and waits until the machine may sleep. */
struct sleep_notice {
	struct control_request *write; /* NULL if none waits */
	struct timer check;            /* runs check_writer() */
};

static void on_done(void *context, int result, const char *cause)
{
	struct control_request *control = context;
	struct sleep_notice *notice = fs_of(control->request)->sleep_notice;

	request_continue(control->request);
	if (control == notice->write) {
		notice->write = NULL;
		timer_arm(&notice->check, NSEC_NEVER);
	}
	if (control->interrupted)
		reply_error(control->request, EINTR);
	else if (result < 0)
		refuse_request(control->request, control->inode, NULL, result, cause);
	else
		reply_write(control->request, control->size);
	free(control);
}

/*
 * Withdraws the notice if its writer has been told to stop, or the write has reached its deadline.
 * FUSE_INTERRUPT alone is not enough: it also comes for the SIGCHLD of a shell, and shells do not
 * try a write again. And the kernel sends it only for the first signal, so from then on this polls.
 */
static void check_writer(void *context)
{
	const struct fs *fs = context;
	struct sleep_notice *notice = fs->sleep_notice;

	if (clock_read(BASE_MONOTONIC) < notice->write->deadline &&
	    !process_has_pending_signal(fuse_req_ctx(notice->write->request)->pid)) {
		timer_arm_after(&notice->check, WRITER_CHECK_STEP);
		return;
	}
	notice->write->interrupted = true;
	power_give_notice(fs->power, SLEEP_NONE, 0, (struct completion){0});
}

static void on_notice_interrupted(fuse_req_t request, void *check)
{
	(void)request;
	timer_arm(check, 0);
}

int control_files_init(struct fs *fs)
{
	fs->sleep_notice = calloc(1, sizeof(*fs->sleep_notice));
	if (!fs->sleep_notice)
		return -ENOMEM;
	return timer_init(&fs->sleep_notice->check, fs->loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){check_writer, fs});
}

void control_files_finish(struct fs *fs)
{
	timer_finish(&fs->sleep_notice->check);
	free(fs->sleep_notice);
}

/* The id of the alarm TYPE/NAME, or 0. */
static alarm_id_t find_alarm(const struct fs *fs, const char *path)
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const char *at = path;
		const struct alarm *alarm =
			scan_text(&at, type_table[type].name) && scan_char(&at, '/')
				? table_find(&fs->engine->tables[type], at)
				: NULL;

		if (alarm)
			return alarm->id;
	}
	return 0;
}

/* Each of these four either fails with a reason, or has on_done() called, perhaps at once. */

static int give_notice(struct fs *fs, struct control_request *control, const char *text,
		       struct reason *reason)
{
	struct sleep_notice *notice = fs->sleep_notice;
	enum sleep_kind kind = SLEEP_NONE;
	const char *at = text;

	while (kind <= SLEEP_POWEROFF && !scan_word(&at, sleep_kind_name(kind)))
		kind++;
	if (kind > SLEEP_POWEROFF || (*at && !scan_text(&at, " except "))) {
		reason_set(reason, EINVAL,
			   "%s is no notice; write suspend, hibernate, poweroff or resume",
			   format_quote(text).text);
		return -EINVAL;
	}
	notice->write = control;
	control->deadline = request_deadline(control->request);
	timer_arm(&notice->check, control->deadline);
	fuse_req_interrupt_func(control->request, on_notice_interrupted, &notice->check);
	power_give_notice(fs->power, kind, find_alarm(fs, at),
			  (struct completion){on_done, control});
	return 0;
}

/* A result besides a negative errno, and 0 for a request that on_done() is to finish. */
enum {
	DONE_AT_ONCE = 1
};

static int write_power(struct fs *fs, struct control_request *control, const char *text,
		       struct reason *reason)
{
	const char *at = text;
	question_id_t question;
	nsec_t delay = NSEC_NEVER;

	if (scan_text(&at, "answer ") && scan_whole(&at, &question)) {
		power_answer(fs->power, fuse_req_ctx(control->request)->pid, question,
			     scan_past_spaces(at));
	} else if (scan_text(&at, "hibernate-after ")) {
		if (!scan_equals(at, "never") && span_parse(at, &delay, reason) < 0)
			return -EINVAL;
		power_plan_hibernation(fs->power, delay);
	} else {
		return give_notice(fs, control, text, reason);
	}
	return DONE_AT_ONCE;
}

static int set_zone(struct fs *fs, struct control_request *control, const char *text,
		    struct reason *reason)
{
	const struct zone *zone = fs->zones->find(fs->zones->context, text);

	if (!zone) {
		reason_set(reason, EINVAL,
			   "%s is not in the zone database; write a name such as Europe/Berlin",
			   format_quote(text).text);
		return -EINVAL;
	}
	power_set_zone(fs->power, zone, (struct completion){on_done, control});
	return 0;
}

static int set_time(struct fs *fs, struct control_request *control, const char *text,
		    struct reason *reason)
{
	const struct command_context context = {TYPE_RTC, clock_read(BASE_WALL), fs->zones};
	nsec_t time;
	const int result = command_parse_clock(text, &context, &time, reason);

	if (result < 0)
		return result;
	power_set_time(fs->power, time, (struct completion){on_done, control});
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
	struct control_request *control = malloc(sizeof(*control));
	struct reason reason;
	struct line line;
	int result = find_line(bytes, size, &line, &reason);

	if (!control) {
		reply_error(request, ENOMEM);
		return;
	}
	*control = (struct control_request){request, handle->inode, .size = size};
	request_make_pending(request);
	if (result == 0 && !line.text[0])
		result = handle_check_blank(handle, bytes, size, &reason);
	else if (result == 0 && handle->inode == INODE_POWER)
		result = write_power(handle->fs, control, line.text, &reason);
	else if (result == 0 && handle->inode == INODE_TIMEZONE)
		result = set_zone(handle->fs, control, line.text, &reason);
	else if (result == 0)
		result = set_time(handle->fs, control, line.text, &reason);
	handle->has_written |= result >= 0;
	handle_touch(handle);
	if (result != 0 || !line.text[0])
		on_done(control, result < 0 ? result : 0, reason.text);
}
