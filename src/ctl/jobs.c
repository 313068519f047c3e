/* alarmctl jobs: the runner's start, its signals, and its connection to the mount. */
#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/commands.h"
#include "jobs/directory.h"
#include "jobs/job.h"
#include "os/file.h"
#include "os/log.h"
#include "text/format.h"

struct jobs_command {
	struct runner runner;
	struct watch signals;
	struct watch mounts; /* the mount table, while there is no daemon */
	bool update_is_due;
	bool wait_is_logged;
	bool exits;
};

static void on_signal(void *context)
{
	struct jobs_command *command = context;
	struct signalfd_siginfo signal;

	if (read(command->signals.fd, &signal, sizeof(signal)) < 0)
		return;
	if (signal.ssi_signo == SIGHUP) {
		command->update_is_due = true;
	} else if (signal.ssi_signo == SIGUSR1) {
		command->runner.stopping = true;
		list_for_each (link, &command->runner.jobs)
			job_stop(container_of(link, struct job, link));
	} else {
		command->exits = true;
	}
}

static void on_update_due(void *context)
{
	((struct jobs_command *)context)->update_is_due = true;
}

static int watch_signals(struct jobs_command *command)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGUSR1);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	/* The kernel reaps the monitors. Their FIFOs tell when they end. */
	signal(SIGCHLD, SIG_IGN);

	const int fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);

	return fd < 0 ? -errno : loop_watch(&command->runner.loop, &command->signals, fd, EPOLLIN);
}

/* Lets go of a mount that is dead, and watches the mount table for the next. */
static void disconnect(struct jobs_command *command)
{
	struct runner *runner = &command->runner;

	list_for_each (link, &runner->jobs)
		job_detach(container_of(link, struct job, link));
	if (command->mounts.fd >= 0)
		return;

	const int fd = open("/proc/self/mounts", O_RDONLY | O_CLOEXEC);

	if (fd >= 0 && loop_watch(&runner->loop, &command->mounts, fd, EPOLLPRI) < 0)
		close(fd);
}

/* Having no mount yet is no failure. */
static int connect_to_mount(struct jobs_command *command, struct reason *reason)
{
	struct runner *runner = &command->runner;
	char mount[PATH_MAX];

	disconnect(command);
	if ((runner->mount[0] ? client_check_mount(runner->mount, reason)
			      : client_find_mount(mount, reason)) < 0) {
		if (!command->wait_is_logged)
			log_message(LOG_INFO, "waiting for the mount: %s", reason->text);
		command->wait_is_logged = true;
		if (command->mounts.fd < 0)
			runner_update_within(runner, NSEC_PER_SEC);
		return 0;
	}
	if (!runner->mount[0]) {
		/* The lock's descriptor stays open for as long as the process lives. */
		const int lock = job_state_open(mount, runner->directory, runner->state, reason);

		if (lock < 0)
			return lock;
		memcpy(runner->mount, mount, sizeof(mount));
		job_directory_recall(runner);
	}
	loop_close(&runner->loop, &command->mounts);
	command->wait_is_logged = false;
	runner->connected = true;
	return 0;
}

static int update(struct jobs_command *command, struct reason *reason)
{
	struct runner *runner = &command->runner;
	const bool connects = !runner->connected || client_check_mount(runner->mount, reason) < 0;

	command->update_is_due = false;
	runner->connected = !connects;

	const int result = connects ? connect_to_mount(command, reason) : 0;

	if (!runner->connected)
		return result;
	job_directory_update(runner);
	if (!runner->connected)
		runner_update_within(runner, RUNNER_SETTLE_TIME);
	else if (connects)
		log_message(LOG_INFO, "running the jobs in %s, with their alarms on %s",
			    runner->directory, runner->mount);
	return 0;
}

static bool is_over(struct jobs_command *command)
{
	if (command->exits || !command->runner.stopping)
		return command->exits;
	list_for_each (link, &command->runner.jobs)
		if (job_is_running(container_of(link, struct job, link)))
			return false;
	return true;
}

/* Makes the path absolute but leaves its links, which may be changed while the runner lives. */
static int choose_directory(const char *given, char directory[PATH_MAX], struct reason *reason)
{
	const char *config = getenv("XDG_CONFIG_HOME");
	const char *home = getenv("HOME");
	char resolved[PATH_MAX];
	struct stat status;
	int length;

	if (given && given[0] != '/' && file_resolve(given, resolved) == 0)
		given = resolved;
	if (given || geteuid() == 0)
		length = snprintf(directory, PATH_MAX, "%s", given ? given : "/etc/alarm.d");
	else if (config && config[0] == '/')
		length = snprintf(directory, PATH_MAX, "%s/alarm.d", config);
	else if (home && home[0] == '/')
		length = snprintf(directory, PATH_MAX, "%s/.config/alarm.d", home);
	else
		return reason_set(reason, ENOENT, "HOME is not set; set it, or name a directory");
	if (length >= PATH_MAX - NAME_MAX - 1 || directory[0] != '/')
		return reason_set(reason, ENAMETOOLONG, "cannot use the directory %s", directory);
	while (length > 1 && directory[length - 1] == '/')
		directory[--length] = '\0';
	if (stat(directory, &status) == 0 && !S_ISDIR(status.st_mode))
		return reason_set(reason, ENOTDIR, "%s is not a directory of jobs", directory);
	return 0;
}

static void choose_prefix(struct runner *runner)
{
	if (geteuid() == 0)
		return;

	const struct passwd *user = getpwuid(geteuid());

	if (user)
		snprintf(runner->prefix, sizeof(runner->prefix), "%s.", user->pw_name);
	else
		snprintf(runner->prefix, sizeof(runner->prefix), "%lu.", (unsigned long)geteuid());
}

static int start(struct jobs_command *command, struct reason *reason)
{
	struct runner *runner = &command->runner;
	const struct callback update_due = {on_update_due, command};

	command->signals = (struct watch){.fd = -1, .ready = {on_signal, command}};
	command->mounts = (struct watch){.fd = -1, .ready = update_due};
	command->update_is_due = true;
	runner->retry_delay = NSEC_PER_SEC;
	choose_prefix(runner);
	/* Each job takes a descriptor. */
	getrlimit(RLIMIT_NOFILE, &runner->file_limit);
	setrlimit(RLIMIT_NOFILE,
		  &(struct rlimit){runner->file_limit.rlim_max, runner->file_limit.rlim_max});

	int result = loop_init(&runner->loop);

	if (result == 0)
		result = watch_signals(command);
	if (result == 0)
		result = timer_init(&runner->update_timer, &runner->loop, BASE_MONOTONIC,
				    TIMER_PLAIN, update_due);
	if (result == 0)
		result = job_directory_watch(runner);
	return result < 0 ? reason_set(reason, -result, "cannot start: %s", strerror(-result)) : 0;
}

enum ctl_status ctl_jobs(int argc, char *argv[])
{
	static struct jobs_command command;
	struct reason reason;

	if (argc > 2 || (argc == 2 && (argv[1][0] == '-' || !argv[1][0]))) {
		log_message(LOG_ERR, "jobs takes one directory at most, not %s",
			    format_quote(argv[argc - 1]).text);
		return CTL_USAGE;
	}
	list_init(&command.runner.jobs);

	int result = choose_directory(argv[1], command.runner.directory, &reason);

	if (result == 0)
		result = start(&command, &reason);
	while (result == 0 && !is_over(&command)) {
		if (command.update_is_due && !command.runner.stopping)
			result = update(&command, &reason);
		if (result == 0)
			loop_turn(&command.runner.loop);
	}
	list_for_each (link, &command.runner.jobs)
		job_free(container_of(link, struct job, link));
	if (result < 0)
		log_message(LOG_ERR, "%s", reason.text);
	return result < 0 ? CTL_FAILED : CTL_DONE;
}
