/* Gives a child its user, environment and descriptors, checks the job's file, and executes that. */
#include "launch.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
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
#include "text/scan.h"
#include "tree.h"

enum {
	BUSY_TRIES = 100,
	BUSY_PAUSE_MS = 100,
};

/* What the monitor passes to a child: either a helper, or the task for a job. */
struct launch {
	const struct helper *helper;
	const struct monitor_task *task;
	pid_t monitor;
	int output_fd;
	int error_fd; /* for the errors that the monitor returns; the exec closes it */
};

static int fail(struct reason *reason)
{
	return reason_set(reason, errno, "%s", strerror(errno));
}

/* The user */

/* As under cron, the variables that name the user are set whatever the runner was given. */
static void set_user_variables(const struct passwd *user)
{
	struct formatted number;

	snprintf(number.text, sizeof(number.text), "%lu", (unsigned long)geteuid());
	setenv("USER", user ? user->pw_name : number.text, user != NULL);
	setenv("LOGNAME", user ? user->pw_name : number.text, user != NULL);
	setenv("SHELL", "/bin/sh", 1);
	setenv("PATH", DEFAULT_PATH, 0);
	if (user)
		setenv("HOME", user->pw_dir, 0);
}

/*
 * Root's variables are not for another user, apart from those that set the language, zone and PATH.
 */
static void drop_private_variables(void)
{
	char **kept = environ;

	for (char **variable = environ; *variable; variable++) {
		const char *at = *variable;

		if (strncmp(at, "LC_", strlen("LC_")) == 0 ||
		    (scan_any_word(&at, "PATH LANG LANGUAGE TZ TZDIR") && *at == '='))
			*kept++ = *variable;
	}
	*kept = NULL;
}

static int become_user(const char *name, struct reason *reason)
{
	char runtime[PATH_MAX];
	const struct passwd *user = name[0] ? getpwnam(name) : getpwuid(geteuid());

	if (name[0] && !user)
		return reason_set(reason, ESRCH, "there is no user %s", format_quote(name).text);
	if (!user || user->pw_uid == geteuid()) {
		set_user_variables(user);
		return 0;
	}

	const uid_t uid = user->pw_uid;
	const gid_t gid = user->pw_gid;

	drop_private_variables();
	set_user_variables(user);
	snprintf(runtime, sizeof(runtime), "/run/user/%lu", (unsigned long)uid);
	if (access(runtime, F_OK) == 0)
		setenv("XDG_RUNTIME_DIR", runtime, 1);
	/* Opening /dev/stderr takes the right to open the pipe. */
	return fchown(STDOUT_FILENO, uid, gid) < 0 || initgroups(name, gid) < 0 ||
			       setgid(gid) < 0 || setuid(uid) < 0
		       ? fail(reason)
		       : 0;
}

/* The process */

static int redirect(int input_fd, int output_fd, struct reason *reason)
{
	const int input = input_fd < 0 ? open("/dev/null", O_RDONLY | O_CLOEXEC) : input_fd;

	return input < 0 || dup2(input, STDIN_FILENO) < 0 || dup2(output_fd, STDOUT_FILENO) < 0 ||
			       dup2(output_fd, STDERR_FILENO) < 0
		       ? fail(reason)
		       : 0;
}

/* Returns only on failure. A change of user must come before this. */
static int execute(const struct launch *launch, const char *path, const char *argument,
		   struct reason *reason)
{
	const char *home = getenv("HOME");

	/*
	 * If the monitor is killed, the child begins to end at once. A later monitor sees to the
	 * rest.
	 */
	prctl(PR_SET_PDEATHSIG, SIGTERM);
	if (getppid() != launch->monitor)
		raise(SIGKILL);
	if (!((home && chdir(home) == 0) || chdir("/") == 0))
		return fail(reason);
	/* ETXTBSY means that another process still has the file open for writing. */
	for (int tries = 0; tries < BUSY_TRIES; tries++) {
		execl(path, path, argument, (char *)NULL);
		if (errno != ETXTBSY)
			break;
		poll(NULL, 0, BUSY_PAUSE_MS);
		errno = ETXTBSY;
	}
	/* A script with no #! line is for sh, as under execvp(3). */
	if (errno == ENOEXEC)
		execl("/bin/sh", "sh", path, argument, (char *)NULL);
	return fail(reason);
}

static void set_number(const char *variable, int64_t number)
{
	struct formatted value;

	snprintf(value.text, sizeof(value.text), "%" PRId64, number);
	setenv(variable, value.text, 1);
}

static void set_fire_variables(const struct monitor_task *task)
{
	const struct run_fires *fires = &task->fires;
	const nsec_t late = nsec_max(0, nsec_sub(clock_read(BASE_WALL), fires->wall_due));
	char mount[PATH_MAX];

	alarm_path_mount(task->alarm, mount);
	setenv("ALARM", task->alarm->text, 1);
	setenv("ALARM_DIR", mount, 1);
	setenv("ALARM_DUE", format_seconds(fires->due).text, 1);
	setenv("ALARM_LATE", format_seconds(late).text, 1);
	setenv("ALARM_LABEL", fires->label, 1);
	set_number("ALARM_COUNT", fires->count);
	set_number("ALARM_TRY", fires->try);
	tree_tag(task->record.id);
}

/* Returns only on failure. */
static int execute_job(const struct launch *launch, struct reason *reason)
{
	const struct monitor_task *task = launch->task;
	struct job_file file;
	int result = job_file_read(task->file.path, &file);
	const char *line = file.schedule.line.text;

	if (task->kind == TASK_RUN && file.schedule.type != TYPE_COUNT &&
	    job_file_stamp(task->file.path) != task->file.stamp &&
	    records_digest(line, strlen(line)) != task->file.line)
		return -ECANCELED;
	if (!file.can_run)
		return reason_set(reason, file.is_masked ? EPERM : -result, "%s",
				  file.is_masked ? "it is masked" : file.fault.text);
	result = become_user(file.settings.user, reason);
	if (result < 0)
		return result;
	set_fire_variables(task);
	setrlimit(RLIMIT_NOFILE, &task->file_limit);
	return execute(launch, task->file.path, NULL, reason);
}

static int child_main(const void *context)
{
	const struct launch *launch = context;
	const struct helper *helper = launch->helper;
	const char *path = helper ? helper->path : launch->task->file.path;
	struct reason reason;
	int result = redirect(helper ? helper->input_fd : -1, launch->output_fd, &reason);

	if (helper)
		set_user_variables(getpwuid(geteuid()));
	if (result == 0)
		result = helper ? execute(launch, path, helper->argument, &reason)
				: execute_job(launch, &reason);

	/* The file was there a moment ago, so if it is away now it is being replaced. */
	const bool is_reported = result == -ECANCELED || is_shortage(-result) ||
				 (result == -ENOENT && access(path, F_OK) < 0);

	if (!is_reported || write(launch->error_fd, &result, sizeof(result)) < 0)
		dprintf(launch->output_fd, "cannot run %s: %s\n", path, reason.text);
	return EXIT_NOT_RUN;
}

static pid_t start_child(struct launch launch, int *output_fd)
{
	int output[2];
	int errors[2];
	int error = 0;

	if (pipe2(output, O_CLOEXEC) < 0)
		return -errno;

	pid_t child = pipe2(errors, O_CLOEXEC) < 0 ? -errno : 0;

	if (child == 0) {
		launch.monitor = getpid();
		launch.output_fd = output[1];
		launch.error_fd = errors[1];
		child = process_start(&(struct process_options){
			.function = child_main,
			.context = &launch,
			.group = PROCESS_NEW_GROUP,
			.resets_signals = true,
		});
		close(errors[1]);
		if (read(errors[0], &error, sizeof(error)) > 0) {
			waitpid(child, NULL, 0);
			child = error;
		}
		close(errors[0]);
	}
	close(output[1]);
	if (child < 0)
		close(output[0]);
	*output_fd = child < 0 ? -1 : output[0];
	return child;
}

pid_t launch_job(const struct monitor_task *task, int *output_fd)
{
	return start_child((struct launch){.task = task}, output_fd);
}

pid_t launch_helper(const struct helper *helper, int *output_fd)
{
	return start_child((struct launch){.helper = helper}, output_fd);
}
