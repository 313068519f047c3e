#include "helpers.h"

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "launch.h"
#include "os/log.h"
#include "programs.h"

#define CHECK_LIMIT (10 * NSEC_PER_SEC)
#define NOTIFIER_LIMIT (60 * NSEC_PER_SEC)
/* Between the due times of two failures that get a notice. A daily job gets one each day. */
#define NOTICE_PERIOD (NSEC_PER_DAY - NSEC_PER_MIN)

/* Any failure but those that a shell and most programs keep for errors. */
static bool is_plain_no(int status)
{
	return WIFEXITED(status) && WEXITSTATUS(status) != 2 && WEXITSTATUS(status) < EXIT_NOT_RUN;
}

/*
 * Runs a program to its end, and gives its first line as the reason. Fails unless it exits with 0:
 * with -ENODATA if it has only said no.
 */
static int run_helper(struct supervision *supervision, const struct helper *helper, nsec_t limit,
		      struct reason *reason)
{
	static struct output output;
	struct output *const of_job = supervision->output;

	output_init(&output, false);

	const pid_t child = launch_helper(helper, &output.fd);

	if (child < 0)
		return reason_set(reason, -child, "cannot run it: %s", strerror(-child));
	supervision->output = &output;

	const bool has_ended = supervise_child(supervision, child, limit);
	const int status = supervision->wait_status;

	if (!has_ended)
		kill(-child, SIGKILL);
	output_drain(&output);
	if (output.fd >= 0)
		close(output.fd);
	supervision->output = of_job;
	if (!has_ended)
		return reason_set(reason, ETIMEDOUT, "it gave no answer in %s",
				  format_span(limit).text);

	const int error = status == 0 ? 0 : is_plain_no(status) ? ENODATA : EIO;
	const char *newline = memchr(output.bytes, '\n', output.length);
	const size_t length = newline ? (size_t)(newline - output.bytes) : output.length;

	if (length > 0)
		return reason_set(reason, error, "%.*s", (int)length, output.bytes);
	return reason_set(reason, error, "it ended with %s %d",
			  WIFEXITED(status) ? "status" : "signal",
			  WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status));
}

int helpers_ask_check(struct supervision *supervision, const char *word, struct reason *reason)
{
	char path[PATH_MAX];
	struct helper helper = {path, .input_fd = -1};
	const int result = check_find(word, path, &helper.argument, reason);

	return result < 0 ? result : run_helper(supervision, &helper, CHECK_LIMIT, reason);
}

bool helpers_ask_checks(struct supervision *supervision, const struct job_settings *settings,
			char why[WAITING_FOR_SIZE])
{
	struct reason reason;

	for (const char *word = settings->needs; *word; word += strlen(word) + 1) {
		if (helpers_ask_check(supervision, word, &reason) == 0)
			continue;
		reason_set(&reason, 0, "%s: %s", word, reason.text);

		size_t length = strnlen(reason.text, WAITING_FOR_SIZE - 1);

		while (length > 0 && unicode_is_continuation(reason.text[length]))
			length--;
		snprintf(why, WAITING_FOR_SIZE, "%.*s", (int)length, reason.text);
		return false;
	}
	return true;
}

static void set_variables(const struct job_settings *settings, const struct job_notice *notice)
{
	const struct passwd *user = getpwuid(geteuid());
	const char *owner = settings->user[0] ? settings->user : user ? user->pw_name : "root";
	struct formatted status;

	snprintf(status.text, sizeof(status.text), "%d", notice->status);
	setenv("ALARM_JOB", notice->job, 1);
	setenv("ALARM_STATUS", status.text, 1);
	setenv("ALARM_REASON", notice->reason, 1);
	setenv("ALARM_LABEL", notice->label, 1);
	setenv("ALARM_TO", settings->addresses[0] ? settings->addresses : owner, 1);
}

/* Returns whether the notifier has taken the notice. */
static bool run_notifier(struct supervision *supervision, const struct job_settings *settings,
			 const struct job_notice *notice, const char *kind)
{
	char path[PATH_MAX];
	const struct helper helper = {path, .input_fd = memfd_create("notice", MFD_CLOEXEC)};
	struct reason reason;
	int result =
		helper.input_fd < 0 || pwrite(helper.input_fd, notice->text, notice->length, 0) < 0
			? reason_set(&reason, errno, "%s", strerror(errno))
			: notifier_find(path, &reason);

	set_variables(settings, notice);
	setenv("ALARM_RESULT", kind, 1);
	if (result == 0)
		result = run_helper(supervision, &helper, NOTIFIER_LIMIT, &reason);
	if (helper.input_fd >= 0)
		close(helper.input_fd);
	if (result < 0)
		log_message(LOG_WARNING, "cannot send its notice: %s", reason.text);
	return result == 0;
}

nsec_t helpers_notify(struct supervision *supervision, const struct job_settings *settings,
		      const struct job_notice *notice, bool is_last_try, nsec_t noticed)
{
	const bool is_news = !noticed || llabs(nsec_sub(notice->due, noticed)) >= NOTICE_PERIOD;

	if (settings->notify == NOTIFY_NEVER)
		return notice->status ? noticed : 0;
	if (notice->status && is_last_try && is_news)
		return run_notifier(supervision, settings, notice, "failed") ? notice->due
									     : noticed;
	if (!notice->status && noticed)
		return run_notifier(supervision, settings, notice, "recovered") ? 0 : noticed;
	if (settings->notify == NOTIFY_OUTPUT && notice->length > 0)
		run_notifier(supervision, settings, notice, "output");
	return noticed;
}
