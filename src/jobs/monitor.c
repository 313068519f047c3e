/* The monitor of one run, from its hold on the alarm to the record of its end. */
#include "monitor.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/display.h"
#include "launch.h"
#include "os/log.h"
#include "os/process.h"
#include "shared.h"
#include "text/unicode.h"
#include "tree.h"

/*
 * From the runner's request to stop until SIGTERM. The job may be what began the shutdown, and be
 * about to finish by itself.
 */
#define TERM_DELAY (2 * NSEC_PER_SEC)
/* From SIGTERM until SIGKILL. */
#define KILL_DELAY (20 * NSEC_PER_SEC)
/* How long a monitor whose job has died of a signal waits for a signal of its own. */
#define OWN_SIGNAL_WAIT (500 * NSEC_PER_MSEC)
/* The pauses between two searches of /proc for processes that have yet to end. */
#define SEARCH_PAUSE_MIN (20 * NSEC_PER_MSEC)
#define SEARCH_PAUSE_MAX (2 * NSEC_PER_SEC)

enum {
	OUTPUT_LINE_MAX = 1536,
	SIGNAL_EXIT_BASE = 128, /* a shell exits with this plus the signal that ended its child */
	FIFO_FD = STDERR_FILENO + 1,
};

/* What a monitor polls. */
enum monitor_source {
	SOURCE_SIGNALS,
	SOURCE_RUNNER,
	SOURCE_OUTPUT,
	SOURCE_COUNT,
};

struct monitor {
	struct monitor_task task;
	struct pollfd sources[SOURCE_COUNT];
	int records_fd;
	int alarm_fd;
	pid_t job; /* 0 once that process has ended */
	int wait_status;
	bool has_children;
	bool stop_requested; /* by the runner */
	bool is_signalled;   /* the monitor has had SIGTERM or SIGINT */
	nsec_t deadline;     /* monotonic: when the job is to be ended */
	size_t line_length;  /* of the job's output since the last line that was logged */
	char line[OUTPUT_LINE_MAX + UTF8_LENGTH_MAX - 1];
};

/* The job's output */

static void log_line(struct monitor *monitor)
{
	size_t length = monitor->line_length;

	if (length > 0 && monitor->line[length - 1] == '\r')
		length--;
	log_message(LOG_INFO, "%.*s", (int)length, monitor->line);
	monitor->line_length = 0;
}

/* Logs what one read of the job's output gives, and returns how many bytes that was. */
static ssize_t relay_output(struct monitor *monitor)
{
	char bytes[PIPE_BUF];
	const ssize_t length = read(monitor->sources[SOURCE_OUTPUT].fd, bytes, sizeof(bytes));

	for (ssize_t i = 0; i < length; i++) {
		/* A long line is split between two characters, and not within one. */
		const size_t limit =
			unicode_is_continuation(bytes[i]) ? sizeof(monitor->line) : OUTPUT_LINE_MAX;

		if (bytes[i] == '\n' || monitor->line_length >= limit)
			log_line(monitor);
		if (bytes[i] != '\n')
			monitor->line[monitor->line_length++] = (char)(bytes[i] ? bytes[i] : '?');
	}
	if (length <= 0)
		monitor->sources[SOURCE_OUTPUT].fd = -1;
	return length;
}

/* Logs only what is in the pipe already: a process that the job left behind may write for ever. */
static void drain_output(struct monitor *monitor)
{
	int left = 0;

	ioctl(monitor->sources[SOURCE_OUTPUT].fd, FIONREAD, &left);
	while (left > 0 && monitor->sources[SOURCE_OUTPUT].fd >= 0)
		left -= (int)relay_output(monitor);
	if (monitor->line_length > 0)
		log_line(monitor);
}

/* Waiting */

static void read_signals(struct monitor *monitor)
{
	struct signalfd_siginfo signal;
	int status;
	pid_t child;

	while (read(monitor->sources[SOURCE_SIGNALS].fd, &signal, sizeof(signal)) > 0)
		monitor->is_signalled |= signal.ssi_signo != SIGCHLD;
	while ((child = waitpid(-1, &status, WNOHANG)) > 0) {
		if (child == monitor->job) {
			monitor->wait_status = status;
			monitor->job = 0;
		}
	}
	monitor->has_children = child == 0;
}

static void read_stop_request(struct monitor *monitor)
{
	char byte;

	monitor->sources[SOURCE_RUNNER].fd = -1;
	monitor->stop_requested = read(FIFO_FD, &byte, 1) == 1;
	if (monitor->stop_requested)
		monitor->deadline = clock_read(BASE_MONOTONIC) + TERM_DELAY;
}

/* Handles the next event. Returns false if the monotonic time `until` has come. */
static bool await_event(struct monitor *monitor, nsec_t until)
{
	const nsec_t left = nsec_max(0, nsec_sub(until, clock_read(BASE_MONOTONIC)));
	const struct timespec timeout = clock_timespec(left);

	if (ppoll(monitor->sources, SOURCE_COUNT, until == NSEC_NEVER ? NULL : &timeout, NULL) >
	    0) {
		if (monitor->sources[SOURCE_OUTPUT].revents)
			relay_output(monitor);
		if (monitor->sources[SOURCE_RUNNER].revents)
			read_stop_request(monitor);
		if (monitor->sources[SOURCE_SIGNALS].revents)
			read_signals(monitor);
	}
	return left > 0;
}

/*
 * Gives each process of the tree SIGTERM and the whole grace, and then SIGKILL. Returns only when
 * none is left, so that no run ever starts beside one of them.
 */
static void end_tree(struct monitor *monitor, struct tree tree)
{
	const nsec_t kill_at = clock_read(BASE_MONOTONIC) + KILL_DELAY;
	/*
	 * The end of the monitor's own descendants shows in waitpid(2). Others must be searched
	 * for.
	 */
	const bool is_own = !tree.run;
	bool is_alive = tree_signal(&tree, SIGTERM);

	for (nsec_t pause = SEARCH_PAUSE_MIN; is_own ? monitor->has_children : is_alive;
	     pause = nsec_min(pause + pause / 2, SEARCH_PAUSE_MAX)) {
		const nsec_t now = clock_read(BASE_MONOTONIC);
		const nsec_t until = now < kill_at ? nsec_min(now + pause, kill_at) : now + pause;

		while ((!is_own || monitor->has_children) && await_event(monitor, until))
			continue;

		const bool kills = clock_read(BASE_MONOTONIC) >= kill_at;

		/* The group's id may be another's once the group's leader has been reaped. */
		if (!monitor->job)
			tree.group = 0;
		if (kills || !is_own)
			is_alive = tree_signal(&tree, kills ? SIGKILL : 0);
	}
	tree_finish(&tree);
}

/* The run */

static bool is_flushed(const struct monitor_task *task)
{
	/* Only the alarms of the wall clock outlive a power cut. */
	return type_table[task->alarm->type].base == BASE_WALL;
}

static int write_record(const struct monitor *monitor)
{
	return monitor->records_fd < 0
		       ? monitor->records_fd
		       : run_record_write(monitor->records_fd, &monitor->task.record,
					  is_flushed(&monitor->task));
}

static int hold_alarm(struct monitor *monitor)
{
	const struct monitor_task *task = &monitor->task;
	struct stat status;
	struct reason reason;

	monitor->alarm_fd = open(task->alarm->text, O_WRONLY | O_CLOEXEC);
	if (monitor->alarm_fd < 0 || fstat(monitor->alarm_fd, &status) < 0)
		return -errno;
	if (status.st_ino != task->alarm_inode)
		return -ESTALE;
	if (client_write(task->alarm, monitor->alarm_fd, "hold", &reason) < 0)
		log_message(LOG_WARNING, "cannot hold the machine awake: %s", reason.text);
	return 0;
}

static void collect_fire(struct monitor *monitor)
{
	struct monitor_task *task = &monitor->task;
	struct reason unused;

	if (task->collects &&
	    client_write(task->alarm, monitor->alarm_fd, client_collect_line(task->record.due).text,
			 &unused) == 0)
		task->collects = false;
}

/*
 * A full disk must not keep a job from running. With no record, the fire stays in the daemon until
 * the run has ended. Only a run that begins again must be recorded, since its attempts are counted.
 */
static int record_start(struct monitor *monitor)
{
	struct run_record *record = &monitor->task.record;
	const nsec_t now = clock_read(BASE_WALL);

	record->late = nsec_add(record->late, nsec_max(0, nsec_sub(now, record->start)));
	record->start = now;

	const int result = write_record(monitor);

	if (result == 0)
		collect_fire(monitor);
	else if (!monitor->task.collects || is_shortage(-result))
		return result;
	else
		log_message(LOG_WARNING, "cannot record its start and will run it anyway: %s",
			    strerror(-result));
	return 0;
}

/* Whether a stop or a shutdown ended the job, rather than the job ending or failing by itself. */
static bool was_cut_short(struct monitor *monitor)
{
	const int status = monitor->wait_status;
	const int signal =
		WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status) - SIGNAL_EXIT_BASE;
	const nsec_t until = clock_read(BASE_MONOTONIC) + OWN_SIGNAL_WAIT;

	/* At a shutdown init signals every process, and may reach the job before the monitor. */
	if (signal == SIGTERM || signal == SIGKILL || signal == SIGHUP)
		while (!monitor->is_signalled && await_event(monitor, until))
			continue;
	return monitor->job || monitor->is_signalled || (monitor->stop_requested && status != 0);
}

static void record_end(struct monitor *monitor)
{
	struct run_record *record = &monitor->task.record;
	const struct formatted duration = display_span(record->duration);
	const int status = monitor->wait_status;

	record->finished = true;
	record->signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
	record->exit_status = WIFEXITED(status) ? WEXITSTATUS(status) : 0;

	const int result = write_record(monitor);

	/* If the record of the start stayed, the run would look cut short, and be repeated. */
	if (result < 0) {
		log_message(LOG_ERR, "cannot record its end: %s", strerror(-result));
		run_record_remove(monitor->records_fd);
	}
	collect_fire(monitor);
	if (record->signal)
		log_message(LOG_ERR, "killed by signal %d (%s) after %s", record->signal,
			    strsignal(record->signal), duration.text);
	else
		log_message(record->exit_status ? LOG_ERR : LOG_INFO,
			    "exited with status %d after %s", record->exit_status, duration.text);
}

/* Returns a negative errno if the job could not be started. */
static int run_job(struct monitor *monitor)
{
	struct run_record *record = &monitor->task.record;
	const nsec_t start = clock_read(BASE_BOOT);
	const pid_t job = launch_job(&monitor->task, &monitor->sources[SOURCE_OUTPUT].fd);

	if (job == -ECANCELED) {
		collect_fire(monitor);
		*record = monitor->task.last;
		if (record->count == 0 || write_record(monitor) < 0)
			run_record_remove(monitor->records_fd);
		return 0;
	}
	if (job < 0) {
		record->attempt--;
		record->cut_short = true;
		write_record(monitor);
		return job;
	}
	monitor->job = job;
	monitor->has_children = true;
	log_message(LOG_INFO, "started%s",
		    record->attempt > 1 ? " again, since its last run was cut short" : "");
	while (monitor->job && !monitor->is_signalled && await_event(monitor, monitor->deadline))
		continue;
	record->duration = clock_read(BASE_BOOT) - start;
	record->cut_short = was_cut_short(monitor);
	if (record->cut_short)
		end_tree(monitor, (struct tree){.group = monitor->job});
	drain_output(monitor);
	if (!record->cut_short) {
		record_end(monitor);
		return 0;
	}
	write_record(monitor);
	log_message(LOG_WARNING, "cut short after %s; it will run again",
		    display_span(record->duration).text);
	return 0;
}

/* Returns a negative errno if the job could not be started. The runner then tries again. */
static int monitor_run(struct monitor *monitor)
{
	const struct monitor_task *task = &monitor->task;
	int result = task->file.path ? hold_alarm(monitor) : 0;

	if (result < 0)
		return result;
	if (task->file.path)
		monitor->records_fd = records_open_job(task->name);
	if (task->sweeps)
		end_tree(monitor, (struct tree){.run = task->record.id});
	await_event(monitor, 0);
	if (!task->file.path || monitor->stop_requested || monitor->is_signalled)
		return 0;
	result = record_start(monitor);
	return result < 0 ? result : run_job(monitor);
}

/* The main function of the monitor. Nobody reads its exit status. */
static int monitor_main(const void *context)
{
	const struct monitor_task *task = context;
	struct monitor monitor = {.task = *task, .alarm_fd = -1, .deadline = NSEC_NEVER};
	sigset_t signals;

	dup3(task->fifo_fd, FIFO_FD, O_CLOEXEC);
	process_close_from(FIFO_FD + 1);
	prctl(PR_SET_NAME, "alarmctl-run");
	prctl(PR_SET_CHILD_SUBREAPER, 1);
	log_set_job(task->name);
	sigemptyset(&signals);
	sigaddset(&signals, SIGCHLD);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGCHLD, SIG_DFL);

	const int signal_fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);

	monitor.sources[SOURCE_SIGNALS] = (struct pollfd){.fd = signal_fd, .events = POLLIN};
	monitor.sources[SOURCE_RUNNER] = (struct pollfd){.fd = FIFO_FD, .events = POLLIN};
	monitor.sources[SOURCE_OUTPUT] = (struct pollfd){.fd = -1, .events = POLLIN};

	const int result = signal_fd < 0 ? -errno : monitor_run(&monitor);

	if (result < 0)
		log_message(LOG_ERR, "cannot start it yet: %s", strerror(-result));
	close(FIFO_FD);
	close(monitor.alarm_fd);

	/* The run is over, but a process that it left behind would get SIGPIPE with no reader. */
	signal(SIGCHLD, SIG_IGN);
	sigprocmask(SIG_UNBLOCK, &signals, NULL);
	while (monitor.sources[SOURCE_OUTPUT].fd >= 0)
		relay_output(&monitor);
	drain_output(&monitor);
	log_drain();
	return 0;
}

int monitor_start(const struct monitor_task *task)
{
	const pid_t monitor = process_start(&(struct process_options){
		.function = monitor_main,
		.context = task,
		.group = PROCESS_NEW_SESSION,
	});

	return monitor < 0 ? monitor : 0;
}
