/* The runner's main loop, its signals, and its connection to the mount. */
#include "jobs/runner.h"

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "client/client.h"
#include "directory.h"
#include "jobs/records.h"
#include "os/log.h"
#include "shared.h"

static void on_signal(void *context)
{
	struct runner *runner = context;
	struct signalfd_siginfo signal;

	if (read(runner->signals.fd, &signal, sizeof(signal)) < 0)
		return;
	if (signal.ssi_signo == SIGHUP) {
		runner->update_is_due = true;
	} else if (signal.ssi_signo == SIGUSR1) {
		runner->stopping = true;
		directory_stop_runs(runner);
	} else {
		runner->exits = true;
	}
}

/* An update frees jobs, so it waits until the loop's turn is over. */
static void on_update_due(void *context)
{
	struct runner *runner = context;

	runner->update_is_due = true;
}

static int watch_signals(struct runner *runner)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGUSR1);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	/* The kernel reaps the monitors. The end of a run shows on the run's FIFO. */
	signal(SIGCHLD, SIG_IGN);

	const int fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);

	return fd < 0 ? -errno : loop_watch(&runner->loop, &runner->signals, fd, EPOLLIN);
}

/* Closes the alarms on the dead mount, and watches the mount table for the next mount. */
static void disconnect(struct runner *runner)
{
	runner->connected = false;
	directory_close_alarms(runner);
	if (runner->mount_table.fd >= 0)
		return;

	const int fd = open("/proc/self/mounts", O_RDONLY | O_CLOEXEC);

	if (fd >= 0 && loop_watch(&runner->loop, &runner->mount_table, fd, EPOLLPRI) < 0)
		close(fd);
}

static void wait_for_mount(struct runner *runner, const struct reason *why)
{
	if (!runner->has_logged_waiting)
		log_message(LOG_INFO, "waiting for the mount: %s", why->text);
	runner->has_logged_waiting = true;
	/* Without /proc there is no notice of a new mount, so poll for it. */
	if (runner->mount_table.fd < 0)
		runner_update_within(runner, NSEC_PER_SEC);
}

/* Having no mount yet is no failure: the result is 0, and the runner stays disconnected. */
static int connect_to_mount(struct runner *runner, struct reason *reason)
{
	const bool is_first = !runner->mount[0];
	char mount[PATH_MAX];
	int result = is_first ? client_find_mount(mount, reason)
			      : client_check_mount(runner->mount, reason);

	if (result < 0) {
		wait_for_mount(runner, reason);
		return 0;
	}
	if (is_first) {
		result = records_open(mount, runner->directory, runner->records, reason);
		if (result < 0)
			return result;
		memcpy(runner->mount, mount, sizeof(mount));
		directory_add_recorded_jobs(runner);
	}
	loop_close(&runner->loop, &runner->mount_table);
	runner->has_logged_waiting = false;
	runner->connected = true;
	return 0;
}

static int update(struct runner *runner, struct reason *reason)
{
	const bool was_connected =
		runner->connected && client_check_mount(runner->mount, reason) == 0;

	runner->update_is_due = false;
	if (!was_connected) {
		disconnect(runner);

		const int result = connect_to_mount(runner, reason);

		if (!runner->connected)
			return result;
	}
	directory_update(runner);
	if (!was_connected && runner->connected)
		log_message(LOG_INFO, "running the jobs in %s, with their alarms on %s",
			    runner->directory, runner->mount);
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

static int start(struct runner *runner, struct reason *reason)
{
	const struct callback update_due = {on_update_due, runner};

	runner->signals = (struct watch){.fd = -1, .ready = {on_signal, runner}};
	runner->mount_table = (struct watch){.fd = -1, .ready = update_due};
	runner->update_is_due = true;
	choose_prefix(runner);
	runner->file_limit = client_raise_file_limit();

	int result = loop_init(&runner->loop);

	if (result == 0)
		result = watch_signals(runner);
	if (result == 0)
		result = timer_init(&runner->update_timer, &runner->loop, BASE_MONOTONIC,
				    TIMER_PLAIN, update_due);
	if (result == 0)
		result = directory_init(runner);
	return result < 0 ? reason_set(reason, -result, "cannot start: %s", strerror(-result)) : 0;
}

static bool is_done(struct runner *runner)
{
	return runner->exits || (runner->stopping && !directory_has_running_job(runner));
}

int runner_main(const char *directory, struct reason *reason)
{
	struct runner runner = {0};
	int result = directory_choose(directory, runner.directory, reason);

	if (result == 0)
		result = start(&runner, reason);
	if (result < 0)
		return result;
	while (result == 0 && !is_done(&runner)) {
		if (runner.update_is_due && !runner.stopping)
			result = update(&runner, reason);
		if (result == 0)
			loop_turn(&runner.loop);
	}
	directory_finish(&runner);
	return result;
}
