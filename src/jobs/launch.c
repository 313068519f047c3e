/* Gives the job's process its environment and descriptors, checks its file, and executes that. */
#include "launch.h"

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
#include <sys/wait.h>
#include <unistd.h>

#include "jobs/file.h"
#include "os/process.h"
#include "script.h"
#include "shared.h"
#include "text/format.h"
#include "tree.h"

enum {
	EXIT_NOT_RUN = 126, /* as a shell exits for a file that it cannot execute */
	BUSY_TRIES = 100,
	BUSY_PAUSE_MS = 100,
};

/* What the monitor passes to the job's process. */
struct launch {
	const struct monitor_task *task;
	pid_t monitor;
	int output_fd;
	int error_fd; /* for the errors that launch_job() returns; the exec closes it */
};

/* As under cron, the variables that name the user are set whatever the runner was given. */
static void set_user_variables(void)
{
	const struct passwd *user = getpwuid(geteuid());
	struct formatted number;

	snprintf(number.text, sizeof(number.text), "%lu", (unsigned long)geteuid());
	setenv("USER", user ? user->pw_name : number.text, user != NULL);
	setenv("LOGNAME", user ? user->pw_name : number.text, user != NULL);
	setenv("SHELL", "/bin/sh", 1);
	if (user)
		setenv("HOME", user->pw_dir, 0);
}

static void set_environment(const struct monitor_task *task)
{
	char text[PATH_MAX];

	set_user_variables();
	setenv("PATH", DEFAULT_PATH, 0);
	setenv("ALARM", task->alarm->text, 1);
	alarm_path_mount(task->alarm, text);
	setenv("ALARM_DIR", text, 1);
	setenv("ALARM_DUE", format_seconds(task->record.due).text, 1);
	snprintf(text, sizeof(text), "%" PRId64, task->record.count);
	setenv("ALARM_COUNT", text, 1);
	setenv("ALARM_LATE", format_seconds(task->record.late).text, 1);
	setenv("ALARM_LABEL", task->record.label, 1);
	tree_tag(task->record.id);
}

static int set_up_process(const struct launch *launch, struct reason *reason)
{
	const char *home = getenv("HOME");
	const int null = open("/dev/null", O_RDONLY | O_CLOEXEC);

	/*
	 * If the monitor is killed, the job begins to end at once. A later monitor sees to the
	 * rest.
	 */
	prctl(PR_SET_PDEATHSIG, SIGTERM);
	if (getppid() != launch->monitor)
		raise(SIGKILL);
	if (null < 0 || dup2(null, STDIN_FILENO) < 0 ||
	    dup2(launch->output_fd, STDOUT_FILENO) < 0 ||
	    dup2(launch->output_fd, STDERR_FILENO) < 0 ||
	    !((home && chdir(home) == 0) || chdir("/") == 0))
		return reason_set(reason, errno, "%s", strerror(errno));
	return 0;
}

/* Returns only on failure. */
static int execute(const struct monitor_task *task, struct reason *reason)
{
	struct job_file file;
	const int result = job_file_read(task->file.path, &file);

	const char *line = file.schedule.line.text;

	if (file.schedule.type != TYPE_COUNT &&
	    job_file_stamp(task->file.path) != task->file.stamp &&
	    records_digest(line, strlen(line)) != task->file.line)
		return -ECANCELED;
	if (!file.can_run)
		return reason_set(reason, file.is_masked ? EPERM : -result, "%s",
				  file.is_masked ? "it is masked" : file.fault.text);
	setrlimit(RLIMIT_NOFILE, &task->file_limit);
	/* ETXTBSY means that another process still has the file open for writing. */
	for (int tries = 0; tries < BUSY_TRIES; tries++) {
		execl(task->file.path, task->file.path, (char *)NULL);
		if (errno != ETXTBSY)
			break;
		poll(NULL, 0, BUSY_PAUSE_MS);
		errno = ETXTBSY;
	}
	/* A script with no #! line is for sh, as under execvp(3). */
	if (errno == ENOEXEC)
		execl("/bin/sh", "sh", task->file.path, (char *)NULL);
	return reason_set(reason, errno, "%s", strerror(errno));
}

static int job_main(const void *context)
{
	const struct launch *launch = context;
	const char *file = launch->task->file.path;
	struct reason reason;

	set_environment(launch->task);

	int result = set_up_process(launch, &reason);

	if (result == 0)
		result = execute(launch->task, &reason);

	/* The file was there at the fire, so if it is away now it is being replaced. */
	const bool is_reported = result == -ECANCELED || is_shortage(-result) ||
				 (result == -ENOENT && access(file, F_OK) < 0);

	if (!is_reported || write(launch->error_fd, &result, sizeof(result)) < 0)
		dprintf(launch->output_fd, "cannot run %s: %s\n", file, reason.text);
	return EXIT_NOT_RUN;
}

pid_t launch_job(const struct monitor_task *task, int *output_fd)
{
	int output[2];
	int errors[2];
	int error = 0;

	if (pipe2(output, O_CLOEXEC) < 0)
		return -errno;

	const bool has_pipes = pipe2(errors, O_CLOEXEC) == 0;
	pid_t job =
		!has_pipes
			? -errno
			: process_start(&(struct process_options){
				  .function = job_main,
				  .context = &(struct launch){task, getpid(), output[1], errors[1]},
				  .group = PROCESS_NEW_GROUP,
				  .resets_signals = true,
			  });

	close(output[1]);
	if (has_pipes) {
		close(errors[1]);
		if (read(errors[0], &error, sizeof(error)) > 0) {
			waitpid(job, NULL, 0);
			job = error;
		}
		close(errors[0]);
	}
	if (job < 0)
		close(output[0]);
	*output_fd = job < 0 ? -1 : output[0];
	return job;
}
