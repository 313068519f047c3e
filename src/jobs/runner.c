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
#include "jobs/file.h"
#include "machine.h"
#include "os/file.h"
#include "os/log.h"
#include "os/zonedb.h"
#include "shared.h"
#include "tree.h"

static void on_signal(void *context)
{
	struct runner *runner = context;
	struct signalfd_siginfo signal;

	if (read(runner->signals.fd, &signal, sizeof(signal)) < 0)
		return;
	if (signal.ssi_signo == SIGHUP) {
		runner->needs_scan = true;
		runner->has_changed = true;
		runner->update_is_due = true;
	} else if (signal.ssi_signo == SIGURG) {
		runner->is_asked = true;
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

static void on_mounts_changed(void *context)
{
	struct runner *runner = context;

	machine_note_change(runner);
	if (runner->connected && runner->has_records && !runner->awaits_mount)
		return;
	runner->needs_scan = true;
	runner->update_is_due = true;
}

static void on_request(void *context)
{
	struct runner *runner = context;
	char name[NAME_MAX + 1];
	enum request_kind kind;
	int client = control_accept(runner->requests.fd, &kind, name);

	if (client >= 0 && (kind == REQUEST_RUN || kind == REQUEST_STOP))
		directory_take_request(runner, kind, name, client);
	else if (client >= 0)
		control_refuse(&client, "the runner is older than this alarmctl; restart it");
}

static void watch_requests(struct runner *runner)
{
	const int fd = control_listen();
	const int result = fd < 0 ? fd : loop_watch(&runner->loop, &runner->requests, fd, EPOLLIN);

	if (result < 0)
		log_message(LOG_WARNING, "'alarmctl run' and 'stop' will not work: %s",
			    strerror(-result));
}

static int watch_signals(struct runner *runner)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGURG);
	sigaddset(&signals, SIGUSR1);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	/* The kernel reaps the monitors. The end of a run shows on the run's FIFO. */
	signal(SIGCHLD, SIG_IGN);

	const int fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);

	return fd < 0 ? -errno : loop_watch(&runner->loop, &runner->signals, fd, EPOLLIN);
}

/* Returns whether the table was opened by this call, and so has missed the changes until now. */
static bool watch_mount_table(struct runner *runner)
{
	if (runner->mount_table.fd >= 0)
		return false;

	const int fd = open("/proc/self/mounts", O_RDONLY | O_CLOEXEC);

	if (fd >= 0 && loop_watch(&runner->loop, &runner->mount_table, fd, EPOLLPRI) < 0)
		close(fd);
	return runner->mount_table.fd >= 0;
}

static void wait_for_mount(struct runner *runner, int result, const struct reason *why)
{
	if (!runner->has_logged_waiting)
		log_message(LOG_INFO, "waiting for the mount: %s", why->text);
	runner->has_logged_waiting = true;
	/* Without /proc there is no notice of a new mount, nor is there any of a shortage's end. */
	if (runner->mount_table.fd < 0 || is_shortage(-result))
		runner_update_within(runner, NSEC_PER_SEC);
}

/* Closes the alarms on a dead mount, and looks for the next. */
static void connect_to_mount(struct runner *runner)
{
	char mount[PATH_MAX];
	struct reason reason;

	directory_close_alarms(runner);
	runner->connected = false;
	machine_update(runner);
	watch_mount_table(runner);

	const int result = runner->mount[0] ? client_check_mount(runner->mount, &reason)
					    : client_find_mount(mount, &reason);

	runner->connected = result == 0;
	runner->can_peek = false;
	runner->needs_scan = true;
	if (result < 0) {
		wait_for_mount(runner, result, &reason);
		return;
	}
	if (!runner->mount[0])
		memcpy(runner->mount, mount, sizeof(mount));
	runner->has_logged_waiting = false;
}

/*
 * The records wait for the directory of jobs. Both may be in a home that is not mounted yet, where
 * new records would be hidden by the mount.
 */
static int open_records(struct runner *runner, struct reason *reason)
{
	char last_boot[PATH_MAX];

	if (!directory_watch(runner)) {
		runner->missed_directory = true;
		return 0;
	}

	const int result = records_open(runner->mount, runner->directory, runner->records, reason);

	runner->has_records = result == 0;
	if (result < 0)
		return result;
	watch_requests(runner);
	directory_add_recorded_jobs(runner);
	records_read_note(NOTE_BOOT, last_boot);
	/* A directory that is new since the boot has only jobs that were added later. */
	runner->boot_is_due = strcmp(last_boot, runner->boot_id) != 0 &&
			      (last_boot[0] || !runner->missed_directory);
	return 0;
}

static int update(struct runner *runner, struct reason *reason)
{
	const bool was_connected =
		runner->connected && client_check_mount(runner->mount, reason) == 0;

	runner->update_is_due = false;
	if (!was_connected)
		connect_to_mount(runner);
	if (!runner->connected)
		return 0;

	const int result = runner->has_records ? 0 : open_records(runner, reason);

	if (result < 0)
		return result;
	if (runner->has_records)
		directory_update(runner);
	if (runner->has_records && runner->connected && !runner->is_missing &&
	    !runner->boot_is_noted) {
		records_write_note(NOTE_BOOT, runner->boot_id);
		runner->boot_is_noted = true;
		runner->boot_is_due = false;
	}
	machine_update(runner);
	/* Otherwise the runner would wake for each mount that is made on the machine. */
	if (runner->has_records && !runner->awaits_mount && !runner->has_waiting) {
		loop_close(&runner->loop, &runner->mount_table);
	} else if (watch_mount_table(runner) && (!runner->has_records || runner->awaits_mount)) {
		runner->needs_scan = true;
		runner_update_within(runner, RUNNER_SETTLE_TIME);
	}
	if (!was_connected && runner->connected)
		log_message(LOG_INFO, "running the jobs in %s, with their alarms on %s",
			    runner->directory, runner->mount);
	return 0;
}

static void choose_prefix(struct runner *runner)
{
	const struct passwd *user = geteuid() == 0 ? NULL : getpwuid(geteuid());

	runner->knows_user = user || geteuid() == 0;
	if (user)
		snprintf(runner->prefix, sizeof(runner->prefix), "%s.", user->pw_name);
	else if (!runner->knows_user)
		snprintf(runner->prefix, sizeof(runner->prefix), "%lu.", (unsigned long)geteuid());
}

static int start(struct runner *runner, struct reason *reason)
{
	runner->signals = (struct watch){.fd = -1, .ready = {on_signal, runner}};
	runner->mount_table = (struct watch){.fd = -1, .ready = {on_mounts_changed, runner}};
	runner->update_is_due = true;
	runner->requests = (struct watch){.fd = -1, .ready = {on_request, runner}};
	file_read_line("/proc/sys/kernel/random/boot_id", runner->boot_id, sizeof(runner->boot_id));
	runner->boot = records_digest(runner->boot_id, strlen(runner->boot_id));
	machine_init(runner, directory_on_event);
	choose_prefix(runner);
	tree_untag();
	runner->file_limit = client_raise_file_limit();

	int result = loop_init(&runner->loop);

	if (result == 0)
		result = watch_signals(runner);
	if (result == 0)
		result = timer_init(&runner->update_timer, &runner->loop, BASE_MONOTONIC,
				    TIMER_PLAIN, (struct callback){on_update_due, runner});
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
	struct zonedb *zones = NULL;
	struct reason unused;
	int result = job_directory_choose(directory, runner.directory, reason);

	if (result == 0)
		result = start(&runner, reason);
	if (result < 0)
		return result;
	/* The zones are only for warnings, so the runner does without if TZ is bad. */
	if (zonedb_open(&zones, &unused) == 0)
		runner.zones = zonedb_source(zones);
	while (result == 0 && !is_done(&runner)) {
		if (runner.update_is_due && !runner.stopping)
			result = update(&runner, reason);
		if (result == 0)
			loop_turn(&runner.loop);
	}
	directory_finish(&runner);
	if (runner.zones)
		zonedb_close(zones);
	return result;
}
