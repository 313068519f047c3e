#include "jobs/job.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "client/display.h"
#include "jobs/monitor.h"
#include "os/log.h"

enum {
	/* A job that itself brings the machine down must not do so at every boot. */
	ATTEMPTS_MAX = 5,
	FIRES_A_RUN_MAX = 8,
};

struct job_key job_key(const struct job *job)
{
	return (struct job_key){JOB_STATE_OPENED, job->name};
}

void job_file_path(const struct job *job, char path[PATH_MAX])
{
	if (snprintf(path, PATH_MAX, "%s/%s", job->runner->directory, job->name) >= PATH_MAX)
		path[0] = '\0';
}

void job_alarm_path(const struct job *job, enum alarm_type type, struct alarm_path *path)
{
	char name[2 * (NAME_MAX + 1)];

	snprintf(name, sizeof(name), "%s%s", job->runner->prefix, job->name);
	client_path(path, job->runner->mount, type, name);
}

bool job_is_running(const struct job *job)
{
	return job->run.fd >= 0;
}

bool job_is_attached(const struct job *job)
{
	struct alarm_path path;
	struct stat status;

	if (job->alarm.fd < 0)
		return false;
	job_alarm_path(job, job->type, &path);
	return stat(path.text, &status) == 0 && status.st_ino == job->alarm_inode &&
	       status.st_uid == geteuid();
}

static void release_hold(struct job *job)
{
	if (job->hold_fd >= 0)
		close(job->hold_fd);
	job->hold_fd = -1;
}

/*
 * The old hold is let go only after the new one is taken, so that the machine cannot sleep between.
 */
static void renew_hold(struct job *job)
{
	struct alarm_path path;
	struct reason reason;

	job_alarm_path(job, job->type, &path);

	const int fd = open(path.text, O_WRONLY | O_CLOEXEC);
	const int result = fd < 0 ? reason_set(&reason, errno, "%s", strerror(errno))
				  : client_write(&path, fd, "hold", &reason);

	if (result < 0 && result != -ENOENT)
		log_message(LOG_WARNING, "%s: cannot hold the machine awake: %s", job->name,
			    reason.text);
	if (fd >= 0) {
		release_hold(job);
		job->hold_fd = fd;
	}
}

void job_detach(struct job *job)
{
	loop_close(&job->runner->loop, &job->alarm);
	release_hold(job);
}

int job_attach(struct job *job)
{
	struct runner *runner = job->runner;
	struct alarm_path path;
	struct stat status;

	loop_close(&runner->loop, &job->alarm);
	job_alarm_path(job, job->type, &path);

	const int fd = open(path.text, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		return -errno;

	/* An alarm always polls as ready, so the loop serves the job once without a fire. */
	const int result = fstat(fd, &status) < 0
				   ? -errno
				   : loop_watch(&runner->loop, &job->alarm, fd, EPOLLIN | EPOLLET);

	if (result < 0) {
		close(fd);
		return result;
	}
	job->alarm_inode = status.st_ino;
	/* A reader is told when its alarm is removed, but not when it is renamed. */
	inotify_add_watch(runner->changes.fd, path.text, IN_MOVE_SELF | IN_ONESHOT);
	if (job_is_running(job))
		renew_hold(job);
	return 0;
}

/* Takes `due count late [label]`. A fire that is delivered twice, as after a crash, counts once. */
static void add_fire(struct run_record *run, char *line)
{
	const char *due_text = strsep(&line, " ");
	const char *count_text = strsep(&line, " ");
	const char *late_text = strsep(&line, " ");
	nsec_t due;

	if (!late_text || !display_parse_seconds(due_text, &due) ||
	    !display_parse_seconds(late_text, &run->late))
		return;
	if (run->count == 0 || due != run->due) {
		run->count += strtoll(count_text, NULL, 10);
		run->attempt = 1;
	}
	run->due = due;
	snprintf(run->label, sizeof(run->label), "%s", line ? line : "");
}

static bool is_disconnection(int error)
{
	return error == ESHUTDOWN || error == ENOTCONN || error == ECONNABORTED;
}

static void note_disconnection(struct runner *runner)
{
	runner->connected = false;
	runner_update_within(runner, RUNNER_SETTLE_TIME);
}

/* Only an open can tell: stat(2) finds a removed alarm in the kernel's cache for a moment more. */
static void reattach_if_removed(struct job *job)
{
	struct alarm_path path;

	job_alarm_path(job, job->type, &path);

	const int fd = open(path.text, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd >= 0)
		close(fd);
	if (fd >= 0 && job_is_attached(job))
		return;
	loop_close(&job->runner->loop, &job->alarm);
	runner_update_within(job->runner, RUNNER_SETTLE_TIME);
}

static void handle_read_error(struct job *job, int error)
{
	/* An alarm that was cancelled, was missed or has ended notifies us when it next fires. */
	if (error == ECANCELED)
		reattach_if_removed(job);
	else if (is_disconnection(error))
		note_disconnection(job->runner);
	if (error == EAGAIN || error == ECANCELED || error == ETIME || is_disconnection(error))
		return;
	log_message(LOG_ERR, "%s: cannot wait for its alarm: %s", job->name, strerror(error));
	job->waits_for_update = true;
	runner_update_within(job->runner, NSEC_PER_MIN);
}

/*
 * Collects fires until a read would wait. From then on the daemon counts the descriptor as a
 * waiting reader, which gets its copy of a fire that somebody else collects. Returns whether there
 * was any.
 */
static bool collect_fires(struct job *job, struct run_record *run)
{
	char line[CLIENT_TEXT_SIZE];
	unsigned int fires = 0;
	bool has_failed = false;

	while (fires < FIRES_A_RUN_MAX) {
		const ssize_t length = pread(job->alarm.fd, line, sizeof(line) - 1, 0);

		if (length < 0 && errno == EINTR)
			continue;
		/* A read gives such an error once even if the alarm has been set again since. */
		if (length < 0 && (errno == ECANCELED || errno == ETIME) && !has_failed) {
			has_failed = true;
			continue;
		}
		if (length < 0)
			handle_read_error(job, errno);
		if (length <= 0)
			break;
		line[length] = '\0';
		line[strcspn(line, "\n")] = '\0';
		add_fire(run, line);
		fires++;
	}
	return fires > 0;
}

/* Begins `run` from the last one if that was cut short, and otherwise from nothing. */
static void recall_unfinished_run(const struct job *job, struct run_record *run)
{
	if (run_record_read(job_key(job), run) < 0 || run->finished) {
		*run = (struct run_record){0};
		return;
	}
	run->attempt++;
	run->late = nsec_add(run->late, nsec_max(0, nsec_sub(clock_read(BASE_WALL), run->start)));
}

static void start_run(struct job *job, struct monitor_task *task)
{
	struct runner *runner = job->runner;

	task->hold_fd = job->hold_fd;
	task->run.start = clock_read(BASE_WALL);

	int result = run_record_write(task->key, &task->run);

	if (result < 0)
		log_message(LOG_WARNING, "%s: cannot record its start in %s: %s", job->name,
			    runner->state, strerror(-result));

	const int fd = monitor_start(task);

	job->owes_run = fd < 0;
	result = fd < 0 ? fd : loop_watch(&runner->loop, &job->run, fd, 0);
	if (result == 0)
		return;
	log_message(LOG_ERR, "%s: cannot start it: %s", job->name, strerror(-result));
	if (fd >= 0)
		close(fd);
	job->waits_for_update = true;
	runner_update_within(runner, runner->retry_delay);
}

static void run_if_due(struct job *job, const char *file, bool is_pending)
{
	struct alarm_path alarm;
	struct monitor_task task = {job_key(job), file, &alarm,
				    .file_limit = job->runner->file_limit};

	job_alarm_path(job, job->type, &alarm);

	/* Collecting ends the fire's own hold, and then=remove takes the file away: ours comes
	 * first. */
	const bool holds_first = is_pending || job->owes_run;

	if (holds_first)
		renew_hold(job);
	recall_unfinished_run(job, &task.run);
	if (!collect_fires(job, &task.run) && !job->owes_run)
		return;
	if (task.run.count == 0 || task.run.attempt > ATTEMPTS_MAX) {
		if (task.run.count > 0)
			log_message(LOG_ERR,
				    "%s: cut short %d times in a row; it waits for its next fire",
				    job->name, ATTEMPTS_MAX);
		job->owes_run = false;
		return;
	}
	if (!holds_first)
		renew_hold(job);
	start_run(job, &task);
}

void job_serve(struct job *job)
{
	struct runner *runner = job->runner;
	char file[PATH_MAX];
	char state[CLIENT_TEXT_SIZE] = "";
	struct stat status;

	job_file_path(job, file);
	job->waits_for_update = false;
	/* By the descriptor, since the path may lead to a new daemon by now. */
	if (job->alarm.fd >= 0 &&
	    fgetxattr(job->alarm.fd, "user.alarm.state", state, sizeof(state) - 1) < 0 &&
	    is_disconnection(errno))
		note_disconnection(runner);
	if (runner->connected && !runner->stopping) {
		/* An editor may be replacing the file. The fire stays in the daemon meanwhile. */
		if (!job_is_attached(job) || lstat(file, &status) < 0) {
			job->waits_for_update = true;
			runner_update_within(runner, RUNNER_SETTLE_TIME);
		} else if (!job_is_running(job)) {
			run_if_due(job, file, strcmp(state, "pending") == 0);
		}
	}
	if (!job_is_running(job))
		release_hold(job);
}

static void on_alarm(void *context)
{
	job_serve(context);
}

static void on_run_over(void *context)
{
	struct job *job = context;

	loop_close(&job->runner->loop, &job->run);
	job_serve(job);
}

void job_stop(const struct job *job)
{
	if (job_is_running(job) && write(job->run.fd, "", 1) == 1)
		log_message(LOG_INFO, "%s: stopping it", job->name);
}

struct job *job_add(struct runner *runner, const char *name)
{
	struct job *job = malloc(sizeof(*job) + strlen(name) + 1);
	struct run_record run;

	if (!job)
		return NULL;
	*job = (struct job){
		.runner = runner,
		.type = TYPE_COUNT,
		.alarm = {.fd = -1, .ready = {on_alarm, job}},
		.run = {.fd = -1, .ready = {on_run_over, job}},
		.hold_fd = -1,
	};
	memcpy(job->name, name, strlen(name) + 1);
	list_append(&runner->jobs, &job->link);

	/* A monitor records the end before it closes the FIFO, so the record is read second. */
	const int fd = run_pipe_open(job_key(job));

	if (fd < 0)
		job->owes_run = run_record_read(job_key(job), &run) == 0 && !run.finished;
	else if (loop_watch(&runner->loop, &job->run, fd, 0) == 0)
		log_message(LOG_INFO, "%s: still running", name);
	else
		close(fd);
	return job;
}

void job_free(struct job *job)
{
	job_detach(job);
	loop_close(&job->runner->loop, &job->run);
	list_remove(&job->link);
	free(job);
}
