/*
 * alarmctl wait: waits for the first of several alarms to fire. No read here blocks. The process
 * sleeps in epoll_wait(), which collects no fire and does not hinder a suspend. It reads one alarm
 * at a time, so it collects only the fire that it reports.
 */
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/client.h"
#include "commands.h"
#include "os/log.h"
#include "os/timer.h"
#include "text/format.h"
#include "text/sanitize.h"
#include "text/span.h"

struct waiter {
	struct loop loop;
	struct timer timeout;
	bool is_over;
	enum ctl_status status;
};

struct awaited_alarm {
	struct waiter *waiter;
	struct watch watch;
	char *name; /* TYPE/NAME */
};

/* The first status counts: later callbacks of the same turn do not change it. */
static void end_wait(struct waiter *waiter, enum ctl_status status)
{
	if (!waiter->is_over)
		waiter->status = status;
	waiter->is_over = true;
}

static enum ctl_status report_error(const char *name, int error)
{
	if (error == ECANCELED) {
		log_message(LOG_ERR, "%s was cancelled or removed, or its series has ended", name);
		return CTL_CANCELLED;
	}
	if (error == ETIME) {
		log_message(LOG_ERR, "%s was missed: nobody collected its fire in time", name);
		return CTL_MISSED;
	}
	if (error == ENOENT)
		log_message(LOG_ERR, "there is no alarm %s; set it, or make it with touch", name);
	else
		log_message(LOG_ERR, "cannot wait for %s: %s", name, strerror(error));
	return CTL_FAILED;
}

/* `line` is what the read gave: `length` bytes, of which the last is a newline. */
static enum ctl_status report_fire(const char *name, const char *line, int length)
{
	char text[PATH_MAX + CLIENT_TEXT_SIZE];

	snprintf(text, sizeof(text), "%s %.*s", name, length - 1, line);
	sanitize_lines(text);
	if (dprintf(STDOUT_FILENO, "%s\n", text) >= 0)
		return CTL_DONE;
	log_message(LOG_ERR, "cannot write the output (%s), which was: %s", strerror(errno), text);
	return CTL_FAILED;
}

static void on_ready(void *context)
{
	const struct awaited_alarm *alarm = context;
	char line[CLIENT_TEXT_SIZE];
	sigset_t all;
	sigset_t before;
	ssize_t length;

	if (alarm->waiter->is_over)
		return;
	/*
	 * A signal, such as that of timeout(1), must not end the process between collecting a fire
	 * and printing it. Once the wait is over, signals stay blocked until the exit.
	 */
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &before);
	do
		length = read(alarm->watch.fd, line, sizeof(line));
	while (length < 0 && errno == EINTR);
	if (length > 0)
		end_wait(alarm->waiter, report_fire(alarm->name, line, (int)length));
	else if (length == 0 || errno != EAGAIN)
		end_wait(alarm->waiter, report_error(alarm->name, length == 0 ? EIO : errno));
	else
		sigprocmask(SIG_SETMASK, &before, NULL);
}

static void on_timeout(void *waiter)
{
	end_wait(waiter, CTL_TIMED_OUT);
}

static enum ctl_status open_alarm(struct waiter *waiter, struct awaited_alarm *alarm,
				  const char *argument)
{
	struct alarm_path path;
	struct reason reason;
	int result = alarm_path_parse(&path, argument, &reason);

	if (result < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return result == -EINVAL ? CTL_USAGE : CTL_FAILED;
	}
	*alarm = (struct awaited_alarm){
		waiter, {.fd = -1, .ready = {on_ready, alarm}}, strdup(alarm_path_name(&path))};

	const int fd = alarm->name ? open(path.text, O_RDONLY | O_NONBLOCK | O_CLOEXEC) : -1;

	result = fd < 0 ? -errno : loop_watch(&waiter->loop, &alarm->watch, fd, EPOLLIN | EPOLLET);
	return result < 0 ? report_error(alarm_path_name(&path), -result) : CTL_DONE;
}

/* The timeout includes the time that the machine is asleep, but does not wake it. */
static int start_loop(struct waiter *waiter, nsec_t timeout)
{
	int result = loop_init(&waiter->loop);

	client_raise_file_limit();
	if (result == 0)
		result = timer_init(&waiter->timeout, &waiter->loop, BASE_BOOT, TIMER_PLAIN,
				    (struct callback){on_timeout, waiter});
	if (result == 0)
		timer_arm_after(&waiter->timeout, timeout);
	return result;
}

static enum ctl_status wait_for_first(char *arguments[], size_t count, nsec_t timeout)
{
	struct waiter waiter = {0};
	struct awaited_alarm *alarms = calloc(count, sizeof(*alarms));
	const int result = alarms ? start_loop(&waiter, timeout) : -ENOMEM;

	if (result < 0) {
		free(alarms);
		return report_error(arguments[0], -result);
	}
	for (size_t i = 0; i < count && !waiter.is_over; i++) {
		const enum ctl_status status = open_alarm(&waiter, &alarms[i], arguments[i]);

		if (status != CTL_DONE)
			end_wait(&waiter, status);
	}
	/* Read each alarm before the loop runs, so that even --timeout 0 finds a pending fire. */
	for (size_t i = 0; i < count && !waiter.is_over; i++)
		on_ready(&alarms[i]);
	while (!waiter.is_over)
		loop_turn(&waiter.loop);
	for (size_t i = 0; i < count; i++)
		free(alarms[i].name);
	free(alarms);
	return waiter.status;
}

enum ctl_status ctl_wait(int argc, char *argv[])
{
	static const struct option options[] = {{"timeout", required_argument, NULL, 't'}, {0}};
	nsec_t timeout = NSEC_NEVER;
	struct reason reason;

	for (int option; (option = getopt_long(argc, argv, ":t:", options, NULL)) != -1;) {
		if (option == ':')
			reason_set(&reason, EINVAL, "--timeout needs a span, such as 30s");
		else if (option != 't')
			reason_set(&reason, EINVAL, "wait has no option %s",
				   format_quote(argv[optind - 1]).text);
		else if (span_parse(optarg + (optarg[0] == '+'), &timeout, &reason) == 0)
			continue;
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_USAGE;
	}
	if (optind == argc) {
		log_message(LOG_ERR, "wait needs an alarm, as in: wait rtc/tea");
		return CTL_USAGE;
	}
	if ((fcntl(STDOUT_FILENO, F_GETFL) & O_ACCMODE) == O_RDONLY) {
		log_message(LOG_ERR,
			    "the standard output is closed, so a fire could not be reported");
		return CTL_FAILED;
	}
	return wait_for_first(argv + optind, (size_t)(argc - optind), timeout);
}
