/* The two processes of a run: the monitor, and its child up to the exec of the job's file. */
#include "monitor.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/display.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "os/process.h"
#include "text/unicode.h"
#include "trust.h"

/*
 * From the runner's request to stop until SIGTERM. The job may be what began the shutdown, and be
 * about to finish by itself.
 */
#define TERM_DELAY (2 * NSEC_PER_SEC)
/* From SIGTERM until SIGKILL. */
#define KILL_DELAY (20 * NSEC_PER_SEC)

enum {
	OUTPUT_LINE_MAX = 1536,
	EXIT_NOT_RUN = 126,     /* as a shell exits for a file that it cannot execute */
	SIGNAL_EXIT_BASE = 128, /* a shell exits with this plus the signal that ended its child */
	OWN_SIGNAL_WAIT_MS = 500,
	BUSY_TRIES = 100,
	BUSY_PAUSE_MS = 100,
};

/* The descriptors that a monitor takes over from the runner. */
enum {
	FIFO_FD = STDERR_FILENO + 1,
	HOLD_FD,
	FIRST_FREE_FD,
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
	pid_t job; /* also the id of the job's process group; 0 once that process has ended */
	int wait_status;
	bool stop_requested; /* by the runner */
	bool terminated;     /* the job has had SIGTERM */
	nsec_t deadline;     /* for the next signal to the job, on the monotonic clock */
	size_t line_length;  /* of the job's output since the last line that was logged */
	char line[OUTPUT_LINE_MAX + UTF8_LENGTH_MAX - 1];
};

/* What process_start() passes to the monitor, and to the job's process. */
struct child {
	const struct monitor_task *task;
	int fd; /* the monitor's end of the FIFO, or the job's end of the pipe for its output */
};

/* The job's process */

static void set_environment(const struct monitor_task *task)
{
	const struct passwd *user = getenv("HOME") ? NULL : getpwuid(geteuid());
	char text[PATH_MAX];

	if (user)
		setenv("HOME", user->pw_dir, 1);
	setenv("PATH", "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", 0);
	setenv("ALARM", task->alarm->text, 1);
	alarm_path_mount(task->alarm, text);
	setenv("ALARM_DIR", text, 1);
	setenv("ALARM_DUE", format_seconds(task->record.due).text, 1);
	snprintf(text, sizeof(text), "%" PRId64, task->record.count);
	setenv("ALARM_COUNT", text, 1);
	setenv("ALARM_LATE", format_seconds(task->record.late).text, 1);
	setenv("ALARM_LABEL", task->record.label, 1);
}

static int set_up_process(const struct monitor_task *task, int output_fd)
{
	const char *home = getenv("HOME");
	const int null = open("/dev/null", O_RDONLY | O_CLOEXEC);

	/* If the job outlived its monitor, the run would look over, and a second could start. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	setrlimit(RLIMIT_NOFILE, &task->file_limit);
	if (dup2(output_fd, STDOUT_FILENO) < 0 || dup2(output_fd, STDERR_FILENO) < 0 || null < 0 ||
	    dup2(null, STDIN_FILENO) < 0)
		return -errno;
	return (home && chdir(home) == 0) || chdir("/") == 0 ? 0 : -errno;
}

/* Returns only on failure, with the errno. */
static int execute(const char *file)
{
	/* ETXTBSY means that another process still has the file open for writing. */
	for (int tries = 0; tries < BUSY_TRIES; tries++) {
		execl(file, file, (char *)NULL);
		if (errno != ETXTBSY)
			break;
		poll(NULL, 0, BUSY_PAUSE_MS);
		errno = ETXTBSY;
	}
	/* A script with no #! line is for sh, as under execvp(3). */
	if (errno == ENOEXEC)
		execl("/bin/sh", "sh", file, (char *)NULL);
	return errno;
}

/* ENOENT for a file that exists means that the interpreter in its #! line was not found. */
static void explain_exec_failure(const char *file, int error, struct reason *reason)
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

/* The main function of the job's process. Returns only if the job may not or cannot be run. */
static int job_main(const void *context)
{
	const struct child *child = context;
	const struct monitor_task *task = child->task;
	struct reason reason;

	set_environment(task);

	const int result = set_up_process(task, child->fd);

	if (result < 0)
		reason_set(&reason, -result, "%s", strerror(-result));
	else if (trust_check_program(task->file, &reason) == 0)
		explain_exec_failure(task->file, execute(task->file), &reason);
	dprintf(child->fd, "cannot run %s: %s\n", task->file, reason.text);
	return EXIT_NOT_RUN;
}

/* The job's output */

static void log_line(struct monitor *monitor)
{
	size_t length = monitor->line_length;

	if (length > 0 && monitor->line[length - 1] == '\r')
		length--;
	log_message(LOG_INFO, "%s: %.*s", monitor->task.name, (int)length, monitor->line);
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

/* The monitor */

/* Sends the job's process group SIGTERM at the first call, and SIGKILL at the second. */
static void end_job(struct monitor *monitor)
{
	if (monitor->job)
		kill(-monitor->job, monitor->terminated ? SIGKILL : SIGTERM);
	monitor->deadline =
		monitor->terminated ? NSEC_NEVER : clock_read(BASE_MONOTONIC) + KILL_DELAY;
	monitor->terminated = true;
}

static void read_signals(struct monitor *monitor)
{
	struct signalfd_siginfo signal;

	while (read(monitor->sources[SOURCE_SIGNALS].fd, &signal, sizeof(signal)) > 0)
		if (signal.ssi_signo != SIGCHLD && !monitor->terminated)
			end_job(monitor);
	if (monitor->job && waitpid(monitor->job, &monitor->wait_status, WNOHANG) > 0) {
		/* Processes left from a run that was cut short would overlap the next run. */
		if (monitor->terminated)
			kill(-monitor->job, SIGKILL);
		monitor->job = 0;
	}
}

static void read_stop_request(struct monitor *monitor)
{
	char byte;

	monitor->sources[SOURCE_RUNNER].fd = -1;
	monitor->stop_requested = read(FIFO_FD, &byte, 1) == 1;
	if (monitor->stop_requested && !monitor->terminated)
		monitor->deadline = clock_read(BASE_MONOTONIC) + TERM_DELAY;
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

/* Whether a stop or a shutdown ended the job, rather than the job ending or failing by itself. */
static bool was_cut_short(struct monitor *monitor)
{
	const struct run_record *record = &monitor->task.record;
	const int signal = record->signal ? record->signal : record->exit_status - SIGNAL_EXIT_BASE;

	/* At a shutdown init signals every process, and may reach the job before the monitor. */
	if (!monitor->terminated && (signal == SIGTERM || signal == SIGKILL || signal == SIGHUP) &&
	    poll(&monitor->sources[SOURCE_SIGNALS], 1, OWN_SIGNAL_WAIT_MS) > 0)
		read_signals(monitor);
	return monitor->terminated || (monitor->stop_requested && monitor->wait_status != 0);
}

static void record_end(struct monitor *monitor, nsec_t duration)
{
	const char *name = monitor->task.name;
	struct run_record *record = &monitor->task.record;
	const int status = monitor->wait_status;

	record->duration = duration;
	record->signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
	record->exit_status = WIFEXITED(status) ? WEXITSTATUS(status) : 0;
	if (was_cut_short(monitor)) {
		log_message(LOG_WARNING, "%s: cut short after %s; it will run again", name,
			    display_span(duration).text);
		return;
	}
	record->finished = true;

	const int result = run_record_write(name, record);

	/* If the record of the start stayed, the run would look cut short, and be repeated. */
	if (result < 0) {
		log_message(LOG_ERR, "%s: cannot record its end: %s", name, strerror(-result));
		run_record_remove(name);
	}
	run_record_flush(name);
	if (record->signal)
		log_message(LOG_ERR, "%s: killed by signal %d (%s) after %s", name, record->signal,
			    strsignal(record->signal), display_span(duration).text);
	else
		log_message(record->exit_status ? LOG_ERR : LOG_INFO,
			    "%s: exited with status %d after %s", name, record->exit_status,
			    display_span(duration).text);
}

/* Moves the FIFO and the hold to their fixed numbers, and closes the runner's other descriptors. */
static void take_descriptors(int fifo_fd, int hold_fd)
{
	const int fifo_copy = fcntl(fifo_fd, F_DUPFD, FIRST_FREE_FD);
	const int hold_copy = fcntl(hold_fd < 0 ? STDIN_FILENO : hold_fd, F_DUPFD, FIRST_FREE_FD);

	dup3(fifo_copy, FIFO_FD, O_CLOEXEC);
	dup3(hold_copy, HOLD_FD, O_CLOEXEC);
	process_close_from(FIRST_FREE_FD);
}

static int start_job(struct monitor *monitor, const sigset_t *signals)
{
	const int signal_fd = signalfd(-1, signals, SFD_NONBLOCK | SFD_CLOEXEC);
	int output[2];

	if (signal_fd < 0 || pipe2(output, O_CLOEXEC) < 0)
		return -errno;
	monitor->job = process_start(&(struct process_options){
		.function = job_main,
		.context = &(struct child){&monitor->task, output[1]},
		.group = PROCESS_NEW_GROUP,
		.resets_signals = true,
	});
	if (monitor->job < 0)
		return monitor->job;
	close(output[1]);
	monitor->sources[SOURCE_SIGNALS] = (struct pollfd){.fd = signal_fd, .events = POLLIN};
	monitor->sources[SOURCE_RUNNER] = (struct pollfd){.fd = FIFO_FD, .events = POLLIN};
	monitor->sources[SOURCE_OUTPUT] = (struct pollfd){.fd = output[0], .events = POLLIN};
	return 0;
}

/*
 * Flushes the record of the start first, so that a power cut finds the fire either there or still
 * in the daemon's store. Then flushes the alarm, so that the daemon does not deliver the fire again
 * after the run has finished. Only the alarms of the wall clock outlive a power cut.
 */
static void flush_start(const struct monitor_task *task)
{
	run_record_flush(task->name);
	if (task->hold_fd >= 0 && type_table[task->alarm->type].base == BASE_WALL)
		fsync(HOLD_FD);
}

/* The main function of the monitor. Nobody reads its exit status. */
static int monitor_main(const void *context)
{
	const struct child *child = context;
	const struct monitor_task *task = child->task;
	struct monitor monitor = {.task = *task, .deadline = NSEC_NEVER};
	const nsec_t start = clock_read(BASE_BOOT);
	sigset_t signals;

	prctl(PR_SET_NAME, "alarmctl-run");
	take_descriptors(child->fd, task->hold_fd);
	sigemptyset(&signals);
	sigaddset(&signals, SIGCHLD);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGCHLD, SIG_DFL);

	const int result = start_job(&monitor, &signals);

	if (result < 0) {
		log_message(LOG_ERR, "%s: cannot start it: %s", task->name, strerror(-result));
		return 0;
	}
	log_message(LOG_INFO, "%s: started%s", task->name,
		    task->record.attempt > 1 ? " again, since its last run was cut short" : "");
	flush_start(task);
	wait_for_job(&monitor);
	drain_output(&monitor);
	record_end(&monitor, clock_read(BASE_BOOT) - start);
	close(FIFO_FD);
	close(HOLD_FD);

	/* The run is over, but a process that it left behind would get SIGPIPE with no reader. */
	sigprocmask(SIG_UNBLOCK, &signals, NULL);
	while (monitor.sources[SOURCE_OUTPUT].fd >= 0)
		relay_output(&monitor);
	drain_output(&monitor);
	return 0;
}

int monitor_start(const struct monitor_task *task)
{
	int ends[2];
	const int result = run_fifo_create(task->name, ends);

	if (result < 0)
		return result;

	const pid_t monitor = process_start(&(struct process_options){
		.function = monitor_main,
		.context = &(struct child){task, ends[0]},
		.group = PROCESS_NEW_SESSION,
	});

	close(ends[0]);
	if (monitor > 0)
		return ends[1];
	close(ends[1]);
	return monitor;
}
