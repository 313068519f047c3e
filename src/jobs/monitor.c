/* The monitor of one run, from its checks to the record of its end. */
#include "monitor.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/display.h"
#include "helpers.h"
#include "jobs/control.h"
#include "launch.h"
#include "os/log.h"
#include "os/process.h"
#include "shared.h"
#include "tries.h"

/* How long a monitor whose job has died of a signal waits for a signal of its own. */
#define OWN_SIGNAL_WAIT (500 * NSEC_PER_MSEC)

enum {
	FIFO_FD = STDERR_FILENO + 1,
	CLIENT_FD,
};

struct monitor {
	const struct monitor_task *task;
	struct job_file file;
	struct run_record record;
	struct supervision supervision;
	struct alarm_path alarm;
	int alarm_fd;
	int records_fd;
	bool collects;
	struct output output;
};

/* The alarm */

static int open_alarm(struct monitor *monitor)
{
	struct stat status;

	if (!monitor->task->alarm)
		return 0;
	monitor->alarm = *monitor->task->alarm;
	monitor->alarm_fd = open(monitor->alarm.text, O_WRONLY | O_CLOEXEC);
	if (monitor->alarm_fd < 0 || fstat(monitor->alarm_fd, &status) < 0)
		return -errno;
	return status.st_ino == monitor->task->alarm_inode ? 0 : -ESTALE;
}

/*
 * After a run: the job may have been renamed meanwhile, and the daemon restarted. Returns a new
 * descriptor of the alarm, or -1.
 */
static int reopen_alarm(struct monitor *monitor)
{
	struct formatted link;
	char path[PATH_MAX] = "";
	struct stat status;

	snprintf(link.text, sizeof(link.text), "/proc/self/fd/%d", monitor->alarm_fd);
	if (readlink(link.text, path, sizeof(path) - 1) > 0 &&
	    strncmp(path, monitor->alarm.text, monitor->alarm.mount_length + 1) == 0 &&
	    access(path, F_OK) == 0)
		memcpy(monitor->alarm.text, path, sizeof(path));

	const int fd = open(monitor->alarm.text, O_WRONLY | O_CLOEXEC);

	if (fd < 0 || (fstat(fd, &status) == 0 && status.st_uid == geteuid()))
		return fd;
	close(fd);
	return -1;
}

static void hold_alarm(const struct monitor *monitor)
{
	struct reason reason;

	if (monitor->alarm_fd >= 0 &&
	    client_write(&monitor->alarm, monitor->alarm_fd, "hold", &reason) < 0)
		log_message(LOG_WARNING, "cannot hold the machine awake: %s", reason.text);
}

static void collect_fire(struct monitor *monitor)
{
	const struct formatted line = client_collect_line(monitor->task->fires.collected);
	struct reason unused;

	if (monitor->collects &&
	    client_write(&monitor->alarm, monitor->alarm_fd, line.text, &unused) == 0)
		monitor->collects = false;
}

/* The record */

static int write_record(const struct monitor *monitor)
{
	const struct alarm_path *alarm = monitor->task->alarm;
	/* Only the alarms of the wall clock outlive a power cut. */
	const bool flushes = alarm && type_table[alarm->type].base == BASE_WALL;

	return monitor->records_fd < 0
		       ? monitor->records_fd
		       : run_record_write(monitor->records_fd, &monitor->record, flushes);
}

/* The last result is not in the history if its monitor was killed, or was of release 0.2.0. */
static void keep_last_result(const struct monitor *monitor)
{
	history_add(monitor->records_fd, &monitor->task->record.last, "", 0);
}

static void begin_result(struct monitor *monitor)
{
	monitor->record.last = (struct run_result){
		.due = monitor->task->fires.wall_due,
		.start = clock_read(BASE_WALL),
		.try = monitor->task->fires.try,
	};
	if (monitor->task->kind != TASK_MANUAL)
		monitor->record.fires.waiting_for[0] = '\0';
}

static void record_end(struct monitor *monitor, const char *output, size_t length)
{
	const int result = write_record(monitor);

	/* If the record of the start stayed, the run would look cut short, and be repeated. */
	if (result < 0 && monitor->record.last.finished) {
		log_message(LOG_ERR, "cannot record its end: %s", strerror(-result));
		run_record_remove(monitor->records_fd);
	}
	if (monitor->record.last.finished)
		collect_fire(monitor);
	history_add(monitor->records_fd, &monitor->record.last, output, length);
}

/* The notice */

static void send_notice(struct monitor *monitor, const struct job_notice *notice, bool is_last_try)
{
	struct run_record *record = &monitor->record;
	const nsec_t noticed = helpers_notify(&monitor->supervision, &monitor->file.settings,
					      notice, is_last_try, record->noticed);

	if (noticed == record->noticed)
		return;
	record->noticed = noticed;
	write_record(monitor);
}

static void notify_of_result(struct monitor *monitor, const char *text, size_t length)
{
	const struct run_record *record = &monitor->record;
	const struct formatted reason =
		run_describe(&record->last, run_outcome(&record->last, false));
	const struct job_notice notice = {
		monitor->task->name,
		record->last.due,
		run_status(&record->last),
		reason.text,
		record->fires.label,
		text,
		length,
	};

	if (!supervise_is_stopped(&monitor->supervision))
		send_notice(monitor, &notice, !record->fires.retry_at);
}

static void notify_of_fault(struct monitor *monitor)
{
	char text[PATH_MAX + REASON_SIZE + 3];
	struct job_notice notice = {monitor->task->name,
				    clock_read(BASE_WALL),
				    EXIT_NOT_RUN,
				    "cannot run",
				    "",
				    text,
				    0};

	notice.length = (size_t)snprintf(text, sizeof(text), "%s: %s\n", monitor->task->file.path,
					 monitor->task->fault);
	send_notice(monitor, &notice, true);
}

/* A run that does not begin */

static void record_wait(struct monitor *monitor, const char why[WAITING_FOR_SIZE])
{
	const struct job_settings *settings = &monitor->file.settings;
	const struct run_fires *old = &monitor->task->record.fires;
	struct run_fires *fires = &monitor->record.fires;
	/*
	 * What a check says may change at each asking, as a percentage does. That is worth no
	 * write.
	 */
	const bool is_new = strncmp(old->waiting_for, why, strcspn(why, ":") + 1) != 0;

	if (!is_new && !monitor->collects && fires->boot == old->boot)
		return;
	memcpy(fires->waiting_for, why, WAITING_FOR_SIZE);
	if (is_new)
		log_message(LOG_INFO, "waits for %s", why);
	if (write_record(monitor) < 0)
		return;
	collect_fire(monitor);
	/* In a queue the machine stays awake, so only a wait for a check needs to wake it. */
	if (monitor->task->kind == TASK_RUN && type_table[monitor->alarm.type].wakes &&
	    !fires->retry_at && fires->wakes < settings->retry_count &&
	    tries_snooze(&monitor->alarm, monitor->alarm_fd, fires,
			 settings->retries[fires->wakes])) {
		fires->wakes++;
		write_record(monitor);
	}
}

static void wait_in_queue(struct monitor *monitor)
{
	char why[WAITING_FOR_SIZE];

	snprintf(why, sizeof(why), "queue %.200s", monitor->file.settings.queue);
	record_wait(monitor, why);
}

/* For a run that has lapsed, or is stopped before it begins. */
static void give_up(struct monitor *monitor, enum run_reason reason)
{
	struct run_record *record = &monitor->record;
	const char *file = monitor->task->file.path;
	char text[2 * WAITING_FOR_SIZE] = "";

	if (!record->fires.is_owed && !record->fires.retry_at &&
	    record->last.reason != REASON_STOPPED)
		control_note(monitor->output.client_fd, file && access(file, F_OK) == 0
								? "there was nothing to stop"
								: "it is removed");
	collect_fire(monitor);
	if (monitor->alarm_fd >= 0)
		tries_end_snooze(&monitor->alarm, monitor->alarm_fd, &record->fires);
	if (!record->fires.is_owed) {
		write_record(monitor);
		return;
	}
	if (record->fires.waiting_for[0])
		snprintf(text, sizeof(text), "it was waiting for %s\n", record->fires.waiting_for);
	log_message(reason == REASON_LAPSED ? LOG_ERR : LOG_INFO, "%s before it began%s%.*s",
		    run_reason_name(reason), text[0] ? "; " : "", (int)strcspn(text, "\n"), text);
	keep_last_result(monitor);
	begin_result(monitor);
	record->last.finished = true;
	record->last.exit_status = NO_EXIT_STATUS;
	record->last.reason = reason;
	record->fires.is_owed = false;
	record_end(monitor, text, strlen(text));
	if (reason == REASON_LAPSED)
		notify_of_result(monitor, text, strlen(text));
}

/* The run */

/*
 * A full disk must not keep a job from running. With no record, the fire stays in the daemon until
 * the run has ended. Only a run that begins again must be recorded, since its attempts are counted.
 */
static int record_start(struct monitor *monitor)
{
	const bool is_manual = monitor->task->kind == TASK_MANUAL;
	struct run_fires *fires = &monitor->record.fires;

	begin_result(monitor);
	if (!is_manual) {
		tries_end_snooze(&monitor->alarm, monitor->alarm_fd, fires);
		fires->attempt++;
	}

	const int result = write_record(monitor);

	if (result == 0)
		collect_fire(monitor);
	else if (!(monitor->collects || is_manual) || is_shortage(-result))
		return result;
	else
		log_message(LOG_WARNING, "cannot record its start and will run it anyway: %s",
			    strerror(-result));
	return 0;
}

/* Whether a stop or a shutdown ended the job, rather than the job ending or failing by itself. */
static bool was_cut_short(struct supervision *supervision)
{
	const int status = supervision->wait_status;
	const int signal =
		WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status) - SIGNAL_EXIT_BASE;
	const nsec_t until = clock_read(BASE_MONOTONIC) + OWN_SIGNAL_WAIT;

	/* At a shutdown init signals every process, and may reach the job before the monitor. */
	if (signal == SIGTERM || signal == SIGKILL || signal == SIGHUP)
		while (!supervision->is_signalled && supervise_turn(supervision, until))
			continue;
	return supervision->is_signalled || (supervision->runner_stops && status != 0);
}

/*
 * Waits for the job, ends it if need be, and fills in the result. `start` is on the boot clock.
 * Returns whether all of the job is gone.
 */
static bool await_job(struct monitor *monitor, pid_t job, nsec_t start)
{
	struct supervision *supervision = &monitor->supervision;
	struct run_result *result = &monitor->record.last;
	bool is_gone = true;

	if (supervise_child(supervision, job, monitor->file.settings.timeout))
		result->cut_short = was_cut_short(supervision);
	else if (supervision->user_stops)
		result->reason = REASON_STOPPED;
	else if (clock_read(BASE_MONOTONIC) < supervision->stop_at)
		result->reason = REASON_TIMED_OUT;
	else
		result->cut_short = true;
	result->duration = clock_read(BASE_BOOT) - start;
	if (result->cut_short || result->reason)
		is_gone = supervise_end_tree(
			supervision, (struct tree){.group = supervision->child}, result->cut_short);
	output_drain(&monitor->output);
	result->finished = !result->cut_short;

	const int status = supervision->child ? SIGKILL : supervision->wait_status;

	result->signal = result->finished && WIFSIGNALED(status) ? WTERMSIG(status) : 0;
	result->exit_status = result->finished && WIFEXITED(status) ? WEXITSTATUS(status) : 0;
	return is_gone;
}

static void log_end(const struct monitor *monitor)
{
	const struct run_result *result = &monitor->record.last;
	const struct formatted duration = display_span(result->duration);

	if (result->cut_short)
		log_message(LOG_WARNING, "cut short after %s%s", duration.text,
			    monitor->task->kind == TASK_MANUAL ? "" : "; it will run again");
	else if (result->reason)
		log_message(LOG_ERR, "%s after %s", run_reason_name(result->reason), duration.text);
	else if (result->signal)
		log_message(LOG_ERR, "killed by signal %d (%s) after %s", result->signal,
			    strsignal(result->signal), duration.text);
	else
		log_message(result->exit_status ? LOG_ERR : LOG_INFO,
			    "exited with status %d after %s", result->exit_status, duration.text);
}

/* Returns the span until the next try, or 0 if there is none. */
static nsec_t set_next_try(struct monitor *monitor)
{
	const struct job_settings *settings = &monitor->file.settings;
	struct run_fires *fires = &monitor->record.fires;

	if (fires->try < 1 || fires->try > settings->retry_count || monitor->supervision.user_stops)
		return 0;

	const nsec_t span = settings->retries[fires->try - 1];
	const int fd = reopen_alarm(monitor);

	if (fd < 0)
		return 0;

	const bool is_set =
		!(fires->boot == monitor->task->boot && tries_are_dropped(&monitor->alarm)) &&
		tries_snooze(&monitor->alarm, fd, fires, span);

	close(fd);
	return is_set ? span : 0;
}

static void finish_run(struct monitor *monitor)
{
	struct run_record *record = &monitor->record;
	const enum run_outcome outcome = run_outcome(&record->last, false);
	const bool ends_try = monitor->task->kind == TASK_RUN && record->last.finished;
	const nsec_t retry = ends_try && outcome == RUN_FAILED ? set_next_try(monitor) : 0;
	size_t length;
	const char *output = output_tail(&monitor->output, &length);

	record->fires.is_owed &= !ends_try;
	if (outcome == RUN_OK)
		record->last_success = record->last.start;
	record_end(monitor, output, length);
	log_end(monitor);
	if (retry)
		log_message(LOG_INFO, "try %" PRId64 " is in %s", record->fires.try + 1,
			    format_span(retry).text);
	if (ends_try)
		notify_of_result(monitor, output, length);
}

/* Puts the record right for a job that launch_job() has not started. */
static int undo_start(struct monitor *monitor, int error)
{
	struct run_record *record = &monitor->record;

	if (error == -ECANCELED || monitor->task->kind == TASK_MANUAL) {
		collect_fire(monitor);
		*record = monitor->task->record;
		if ((record->fires.count == 0 && !record->last.start) || write_record(monitor) < 0)
			run_record_remove(monitor->records_fd);
		return error == -ECANCELED ? 0 : error;
	}
	record->last = monitor->task->record.last;
	record->fires.attempt--;
	write_record(monitor);
	return error;
}

static int run_job(struct monitor *monitor)
{
	const struct monitor_task *task = monitor->task;
	const int result = record_start(monitor);

	if (result < 0)
		return result;

	/* On a busy machine the job may be far along before launch_job() returns. */
	const nsec_t start = clock_read(BASE_BOOT);
	const pid_t job = launch_job(task, &monitor->output.fd);

	if (job < 0)
		return undo_start(monitor, job);
	control_answer(monitor->output.client_fd, ANSWER_OUTPUT, "", 0);
	if (task->kind == TASK_MANUAL)
		log_message(LOG_INFO, "started by hand");
	else if (task->fires.attempt > 0)
		log_message(LOG_INFO, "started again, since its last run was cut short");
	else if (task->fires.try > 1)
		log_message(LOG_INFO, "started for try %" PRId64, task->fires.try);
	else
		log_message(LOG_INFO, "started");
	keep_last_result(monitor);

	const bool is_gone = await_job(monitor, job, start);

	finish_run(monitor);
	if (!is_gone) {
		log_message(
			LOG_ERR,
			"a process of its run is stuck in the kernel; the next run waits for that");
		supervise_end_tree(&monitor->supervision, (struct tree){0}, true);
	}
	return 0;
}

static int run_when_ready(struct monitor *monitor)
{
	const struct monitor_task *task = monitor->task;
	struct supervision *supervision = &monitor->supervision;
	const bool asks =
		task->kind == TASK_RUN && monitor->file.can_run && monitor->file.settings.needs[0];
	char why[WAITING_FOR_SIZE] = "";

	/* Asking again must not keep the machine awake. After a fire, the runner holds for that. */
	if (!asks)
		hold_alarm(monitor);
	if (task->sweeps)
		supervise_end_tree(supervision, (struct tree){.run = task->record.id}, true);

	const bool is_ready =
		!asks || helpers_ask_checks(supervision, &monitor->file.settings, why);

	if (task->kind == TASK_SWEEP || supervise_is_stopped(supervision))
		return 0;
	if (!is_ready) {
		record_wait(monitor, why);
		return 0;
	}
	if (asks)
		hold_alarm(monitor);
	return run_job(monitor);
}

/* Returns a negative errno if the task could not be begun. The runner then tries again. */
static int do_task(struct monitor *monitor)
{
	const struct monitor_task *task = monitor->task;
	int result = open_alarm(monitor);

	if (result < 0)
		return result;
	if (task->file.path) {
		monitor->records_fd = records_open_job(task->name);
		result = job_file_read(task->file.path, &monitor->file);
	}
	if (is_shortage(-result))
		return result;
	if (task->kind == TASK_RUN || task->kind == TASK_MANUAL || task->kind == TASK_SWEEP)
		return run_when_ready(monitor);
	hold_alarm(monitor);
	if (task->kind == TASK_WAIT)
		wait_in_queue(monitor);
	else if (task->kind == TASK_FAULT)
		notify_of_fault(monitor);
	else
		give_up(monitor, task->kind == TASK_LAPSE ? REASON_LAPSED : REASON_STOPPED);
	return 0;
}

static void answer_client(struct monitor *monitor, int result)
{
	const struct run_result *last = &monitor->record.last;
	int *client = &monitor->output.client_fd;

	if (result < 0)
		control_refuse(client, "cannot do that now: %s", strerror(-result));
	else if (monitor->task->kind == TASK_STOP)
		control_finish(client, 0);
	else if (!last->finished || last->start == monitor->task->record.last.start)
		control_refuse(client, "the run was cut short");
	if (last->reason)
		control_note(*client, run_reason_name(last->reason));
	control_finish(client, run_status(last));
}

/* The main function of the monitor. Nobody reads its exit status. */
static int monitor_main(const void *context)
{
	static struct monitor monitor;
	const struct monitor_task *task = context;

	dup3(task->fifo_fd, FIFO_FD, O_CLOEXEC);
	dup3(task->client_fd, CLIENT_FD, O_CLOEXEC);
	process_close_from(task->client_fd < 0 ? CLIENT_FD : CLIENT_FD + 1);
	prctl(PR_SET_NAME, "alarmctl-run");
	log_set_job(task->name);
	monitor.task = task;
	monitor.record = task->record;
	if (task->kind != TASK_MANUAL)
		monitor.record.fires = task->fires;
	monitor.collects = task->collects;
	monitor.alarm_fd = -1;
	output_init(&monitor.output, true);
	monitor.output.client_fd = task->client_fd < 0 ? -1 : CLIENT_FD;

	int result = supervise_init(&monitor.supervision, FIFO_FD, &monitor.output);

	if (result == 0)
		result = do_task(&monitor);
	if (result < 0)
		log_message(LOG_ERR, "cannot start it yet: %s", strerror(-result));
	close(FIFO_FD);
	close(monitor.alarm_fd);
	answer_client(&monitor, result);

	/* The run is over, but a process that it left behind would get SIGPIPE with no reader. */
	supervise_finish();
	while (monitor.output.fd >= 0)
		output_read(&monitor.output);
	output_drain(&monitor.output);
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
