#include "jobs/monitor.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/display.h"
#include "jobs/exec.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/process.h"
#include "text/unicode.h"

/* A job that is asked to stop may first finish by itself: it may be what began the shutdown. */
#define TIME_TO_FINISH (2 * NSEC_PER_SEC)
#define TIME_TO_DIE (20 * NSEC_PER_SEC)

enum {
	OUTPUT_LINE_MAX = 1536,
	SIGNAL_EXIT_BASE = 128, /* a shell exits with this plus the signal that ended its child */
	OWN_SIGNAL_WAIT_MS = 500,
	PIPE_FD = STDERR_FILENO + 1,
	HOLD_FD,
	FIRST_FREE_FD,
};

enum monitor_source {
	SOURCE_SIGNALS,
	SOURCE_RUNNER,
	SOURCE_OUTPUT,
	SOURCE_COUNT,
};

struct monitor {
	struct monitor_task task;
	struct pollfd sources[SOURCE_COUNT];
	pid_t job; /* 0 once it has ended */
	int wait_status;
	bool stop_requested;
	bool terminated; /* the job has had SIGTERM */
	nsec_t deadline; /* for the next signal to the job, on the monotonic clock */
	size_t line_length;
	char line[OUTPUT_LINE_MAX + UTF8_LENGTH_MAX - 1];
};

static void log_line(struct monitor *monitor)
{
	size_t length = monitor->line_length;

	if (length > 0 && monitor->line[length - 1] == '\r')
		length--;
	log_message(LOG_INFO, "%s: %.*s", monitor->task.key.name, (int)length, monitor->line);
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

/* Logs what is in the pipe now. A process that the job has left behind may write more. */
static void drain_output(struct monitor *monitor)
{
	int left = 0;

	ioctl(monitor->sources[SOURCE_OUTPUT].fd, FIONREAD, &left);
	while (left > 0 && monitor->sources[SOURCE_OUTPUT].fd >= 0)
		left -= (int)relay_output(monitor);
	if (monitor->line_length > 0)
		log_line(monitor);
}

/* Sends SIGTERM the first time, and then SIGKILL. */
static void end_job(struct monitor *monitor)
{
	if (monitor->job)
		kill(-monitor->job, monitor->terminated ? SIGKILL : SIGTERM);
	monitor->deadline =
		monitor->terminated ? NSEC_NEVER : clock_read(BASE_MONOTONIC) + TIME_TO_DIE;
	monitor->terminated = true;
}

static void read_signals(struct monitor *monitor)
{
	struct signalfd_siginfo signal;

	while (read(monitor->sources[SOURCE_SIGNALS].fd, &signal, sizeof(signal)) > 0)
		if (signal.ssi_signo != SIGCHLD && !monitor->terminated)
			end_job(monitor);
	if (monitor->job && waitpid(monitor->job, &monitor->wait_status, WNOHANG) > 0) {
		/* What is left of a job that was cut short would overlap its next run. */
		if (monitor->terminated)
			kill(-monitor->job, SIGKILL);
		monitor->job = 0;
	}
}

static void read_stop_request(struct monitor *monitor)
{
	char byte;

	monitor->sources[SOURCE_RUNNER].fd = -1;
	monitor->stop_requested = read(PIPE_FD, &byte, 1) == 1;
	if (monitor->stop_requested && !monitor->terminated)
		monitor->deadline = clock_read(BASE_MONOTONIC) + TIME_TO_FINISH;
}

static void wait_for_job(struct monitor *monitor)
{
	while (monitor->job) {
		const nsec_t left = nsec_sub(monitor->deadline, clock_read(BASE_MONOTONIC));

		if (left <= 0) {
			end_job(monitor);
			continue;
		}
		if (poll(monitor->sources, SOURCE_COUNT,
			 left == NSEC_NEVER ? -1 : (int)nsec_ceil(left, NSEC_PER_MSEC)) <= 0)
			continue;
		if (monitor->sources[SOURCE_OUTPUT].revents)
			relay_output(monitor);
		if (monitor->sources[SOURCE_RUNNER].revents)
			read_stop_request(monitor);
		if (monitor->sources[SOURCE_SIGNALS].revents)
			read_signals(monitor);
	}
}

/* Tells a run that a shutdown ended, which is to be repeated, from one that failed by itself. */
static bool was_cut_short(struct monitor *monitor)
{
	const struct run_record *run = &monitor->task.run;
	const int signal = run->signal ? run->signal : run->exit_status - SIGNAL_EXIT_BASE;

	/* An init that signals every process may have reached the job before it reaches us. */
	if (!monitor->terminated && (signal == SIGTERM || signal == SIGKILL || signal == SIGHUP) &&
	    poll(&monitor->sources[SOURCE_SIGNALS], 1, OWN_SIGNAL_WAIT_MS) > 0)
		read_signals(monitor);
	return monitor->terminated || (monitor->stop_requested && monitor->wait_status != 0);
}

static void record_end(struct monitor *monitor, nsec_t duration)
{
	const struct job_key key = monitor->task.key;
	struct run_record *run = &monitor->task.run;
	const int status = monitor->wait_status;

	run->duration = duration;
	run->signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
	run->exit_status = WIFEXITED(status) ? WEXITSTATUS(status) : 0;
	if (was_cut_short(monitor)) {
		log_message(LOG_WARNING, "%s: cut short after %s; it will run again", key.name,
			    display_span(duration).text);
		return;
	}
	run->finished = true;

	const int result = run_record_write(key, run);

	/* The record of its start, if it stayed, would have the job run again. */
	if (result < 0) {
		log_message(LOG_ERR, "%s: cannot record its end: %s", key.name, strerror(-result));
		run_record_remove(key);
	}
	run_record_flush(key);
	if (run->signal)
		log_message(LOG_ERR, "%s: killed by signal %d (%s) after %s", key.name, run->signal,
			    strsignal(run->signal), display_span(duration).text);
	else
		log_message(run->exit_status ? LOG_ERR : LOG_INFO,
			    "%s: exited with status %d after %s", key.name, run->exit_status,
			    display_span(duration).text);
}

/*
 * Moves the two descriptors that a monitor needs to fixed numbers, and closes the runner's others.
 */
static void keep_descriptors(int pipe_fd, int hold_fd)
{
	const int pipe_copy = fcntl(pipe_fd, F_DUPFD, FIRST_FREE_FD);
	const int hold_copy = fcntl(hold_fd < 0 ? STDIN_FILENO : hold_fd, F_DUPFD, FIRST_FREE_FD);

	dup3(pipe_copy, PIPE_FD, O_CLOEXEC);
	dup3(hold_copy, HOLD_FD, O_CLOEXEC);
	process_close_from(FIRST_FREE_FD);
}

static int spawn_job(struct monitor *monitor, const sigset_t *signals)
{
	const int signal_fd = signalfd(-1, signals, SFD_NONBLOCK | SFD_CLOEXEC);
	int output[2];

	if (signal_fd < 0 || pipe2(output, O_CLOEXEC) < 0)
		return -errno;
	monitor->job = fork();
	if (monitor->job < 0)
		return -errno;
	if (monitor->job == 0)
		job_exec(&monitor->task, output[1]);
	setpgid(monitor->job, monitor->job);
	close(output[1]);
	monitor->sources[SOURCE_SIGNALS] = (struct pollfd){.fd = signal_fd, .events = POLLIN};
	monitor->sources[SOURCE_RUNNER] = (struct pollfd){.fd = PIPE_FD, .events = POLLIN};
	monitor->sources[SOURCE_OUTPUT] = (struct pollfd){.fd = output[0], .events = POLLIN};
	return 0;
}

static void run_monitor(const struct monitor_task *task, int pipe_fd)
{
	struct monitor monitor = {.task = *task, .deadline = NSEC_NEVER};
	const nsec_t start = clock_read(BASE_BOOT);
	sigset_t signals;

	setsid();
	prctl(PR_SET_NAME, "alarmctl-run");
	keep_descriptors(pipe_fd, task->hold_fd);
	sigemptyset(&signals);
	sigaddset(&signals, SIGCHLD);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGCHLD, SIG_DFL);

	const int result = spawn_job(&monitor, &signals);

	if (result < 0) {
		log_message(LOG_ERR, "%s: cannot start it: %s", task->key.name, strerror(-result));
		return;
	}
	log_message(LOG_INFO, "%s: started%s", task->key.name,
		    task->run.attempt > 1 ? " again, since its last run was cut short" : "");
	/*
	 * The record first, so that a power cut finds the fire there or still in the daemon's
	 * store. Then the alarm, so that it does not repeat a fire whose run has finished.
	 */
	run_record_flush(task->key);
	if (task->hold_fd >= 0 && type_table[task->alarm->type].base == BASE_WALL)
		fsync(HOLD_FD);
	wait_for_job(&monitor);
	drain_output(&monitor);
	record_end(&monitor, clock_read(BASE_BOOT) - start);
	close(PIPE_FD);
	close(HOLD_FD);

	/* The run is over, but a process that it left behind would die of a pipe with no reader. */
	sigprocmask(SIG_UNBLOCK, &signals, NULL);
	while (monitor.sources[SOURCE_OUTPUT].fd >= 0)
		relay_output(&monitor);
	drain_output(&monitor);
}

int monitor_start(const struct monitor_task *task)
{
	int ends[2];
	const int result = run_pipe_create(task->key, ends);

	if (result < 0)
		return result;

	const pid_t monitor = fork();
	const int error = errno;

	if (monitor == 0) {
		run_monitor(task, ends[0]);
		_exit(0);
	}
	close(ends[0]);
	if (monitor > 0)
		return ends[1];
	close(ends[1]);
	return -error;
}
