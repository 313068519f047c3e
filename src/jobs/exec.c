#include "jobs/exec.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "jobs/trust.h"
#include "os/file.h"
#include "text/format.h"

enum {
	EXIT_NOT_RUN = 126,
	BUSY_TRIES = 100,
	BUSY_PAUSE_MS = 100,
};

static void set_environment(const struct monitor_task *task)
{
	const struct passwd *user = getenv("HOME") ? NULL : getpwuid(geteuid());
	char text[PATH_MAX];

	if (user)
		setenv("HOME", user->pw_dir, 1);
	setenv("PATH", "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", 0);
	setenv("ALARM", task->alarm->text, 1);
	snprintf(text, sizeof(text), "%.*s", (int)task->alarm->mount_length, task->alarm->text);
	setenv("ALARM_DIR", text, 1);
	setenv("ALARM_DUE", format_seconds(task->run.due).text, 1);
	snprintf(text, sizeof(text), "%" PRId64, task->run.count);
	setenv("ALARM_COUNT", text, 1);
	setenv("ALARM_LATE", format_seconds(task->run.late).text, 1);
	setenv("ALARM_LABEL", task->run.label, 1);
}

static int set_up_process(const struct monitor_task *task, int output_fd)
{
	const char *home = getenv("HOME");
	const int null = open("/dev/null", O_RDONLY | O_CLOEXEC);
	sigset_t none;

	/* A job that outlived its monitor could be started a second time beside itself. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	setpgid(0, 0);
	for (int number = 1; number < NSIG; number++)
		signal(number, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	setrlimit(RLIMIT_NOFILE, &task->file_limit);
	if (dup2(output_fd, STDOUT_FILENO) < 0 || dup2(output_fd, STDERR_FILENO) < 0 || null < 0 ||
	    dup2(null, STDIN_FILENO) < 0)
		return -errno;
	return (home && chdir(home) == 0) || chdir("/") == 0 ? 0 : -errno;
}

/* Returns only on failure, with the errno. */
static int execute(const char *file)
{
	/* The file is busy while somebody is still writing it. */
	for (int tries = 0; tries < BUSY_TRIES; tries++) {
		execl(file, file, (char *)NULL);
		if (errno != ETXTBSY)
			break;
		poll(NULL, 0, BUSY_PAUSE_MS);
		errno = ETXTBSY;
	}
	if (errno == ENOEXEC)
		execl("/bin/sh", "sh", file, (char *)NULL);
	return errno;
}

static void explain_failure(const char *file, int error, struct reason *reason)
{
	char first[PATH_MAX];

	if (error != ENOENT || file_read_line(file, first, sizeof(first)) < 0)
		reason_set(reason, error, "%s", strerror(error));
	else if (strchr(first, '\r'))
		reason_set(reason, error,
			   "its #! line ends in a carriage return; save it with LF line ends");
	else
		reason_set(reason, error, "the interpreter in %s is missing",
			   format_quote(first).text);
}

_Noreturn void job_exec(const struct monitor_task *task, int output_fd)
{
	struct reason reason;

	set_environment(task);

	const int result = set_up_process(task, output_fd);

	if (result < 0)
		reason_set(&reason, -result, "%s", strerror(-result));
	else if (trust_check_program(task->file, &reason) == 0)
		explain_failure(task->file, execute(task->file), &reason);
	dprintf(output_fd, "cannot run %s: %s\n", task->file, reason.text);
	_exit(EXIT_NOT_RUN);
}
