/*
 * One job and its alarm. An update sets the alarm from the job's file and opens it. When the alarm
 * fires, the job collects the fire and starts a run.
 */
#include "job.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "file.h"
#include "os/log.h"
#include "text/sanitize.h"

enum {
	/* Fires to read for one run. A fast series could keep the runner reading for ever. */
	READS_MAX = 8
};

void job_file_path(const struct job *job, char path[PATH_MAX])
{
	if (snprintf(path, PATH_MAX, "%s/%s", job->runner->directory, job->name) >= PATH_MAX)
		path[0] = '\0';
}

/* The path that the job's alarm has, or would have, as an alarm of `type`. */
static void job_alarm_path(const struct job *job, enum alarm_type type, struct alarm_path *path)
{
	char name[2 * (NAME_MAX + 1)];

	snprintf(name, sizeof(name), "%s%s", job->runner->prefix, job->name);
	alarm_path_init(path, job->runner->mount, type, name);
}

/* The open alarm */

/* Whether the job has its alarm open, and nobody has renamed, replaced or chowned it since. */
static bool has_alarm_open(const struct job *job)
{
	struct alarm_path path;
	struct stat status;

	if (job->alarm.fd < 0)
		return false;
	job_alarm_path(job, job->type, &path);
	return stat(path.text, &status) == 0 && status.st_ino == job->alarm_inode &&
	       status.st_uid == geteuid();
}

/* Opens the alarm, which must exist, to wait for it. Returns 0 or a negative errno. */
static int open_alarm(struct job *job)
{
	struct runner *runner = job->runner;
	struct alarm_path path;
	struct stat status;

	loop_close(&runner->loop, &job->alarm);
	job_alarm_path(job, job->type, &path);

	const int fd = open(path.text, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		return -errno;

	/* An alarm always polls as ready, so check_job() is called once even with no fire. */
	const int result = fstat(fd, &status) < 0
				   ? -errno
				   : loop_watch(&runner->loop, &job->alarm, fd, EPOLLIN | EPOLLET);

	if (result < 0) {
		close(fd);
		return result;
	}
	job->alarm_inode = status.st_ino;
	/* A reader is told when its alarm is removed, but not when it is renamed. */
	inotify_add_watch(runner->inotify.fd, path.text, IN_MOVE_SELF | IN_ONESHOT);
	/* The monitor's hold may be on an alarm that was removed, or on a daemon that is gone. */
	if (run_is_under_way(&job->run))
		run_take_hold(&job->run, &path);
	return 0;
}

void job_close_alarm(struct job *job)
{
	loop_close(&job->runner->loop, &job->alarm);
	run_release_hold(&job->run);
}

/*
 * Closes an alarm that has been removed, and asks for the update that will create it again. Only
 * open(2) can tell: stat(2) finds a removed alarm in the kernel's cache for a moment more.
 */
static void close_alarm_if_removed(struct job *job)
{
	struct alarm_path path;

	job_alarm_path(job, job->type, &path);

	const int fd = open(path.text, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd >= 0)
		close(fd);
	if (fd >= 0 && has_alarm_open(job))
		return;
	loop_close(&job->runner->loop, &job->alarm);
	runner_update_within(job->runner, RUNNER_SETTLE_TIME);
}

/* From a fire to a run */

/* Has check_job() called again after the next update, which comes within `delay`. */
static void check_after_update(struct job *job, nsec_t delay)
{
	job->waits_for_update = true;
	runner_update_within(job->runner, delay);
}

static bool is_disconnection(int error)
{
	return error == ESHUTDOWN || error == ENOTCONN || error == ECONNABORTED;
}

/* After EAGAIN, ECANCELED or ETIME there is nothing to retry: epoll reports the next fire. */
static void handle_read_error(struct job *job, int error)
{
	if (error == ECANCELED) {
		close_alarm_if_removed(job);
	} else if (is_disconnection(error)) {
		runner_lose_connection(job->runner);
	} else if (error != EAGAIN && error != ETIME) {
		log_message(LOG_ERR, "%s: cannot wait for its alarm: %s", job->name,
			    strerror(error));
		check_after_update(job, NSEC_PER_MIN);
	}
}

/*
 * Collects fires into `record` until a read gives EAGAIN, and returns whether there was any. After
 * that EAGAIN the daemon counts the descriptor as a waiting reader, so the job gets its own copy of
 * a fire that another reader collects.
 */
static bool collect_fires(struct job *job, struct run_record *record)
{
	char line[CLIENT_TEXT_SIZE];
	unsigned int fires = 0;
	bool has_retried = false;

	while (fires < READS_MAX) {
		const ssize_t length = pread(job->alarm.fd, line, sizeof(line) - 1, 0);

		if (length < 0 && errno == EINTR)
			continue;
		/* A cancel or a miss is reported once, even if the alarm has been set since. */
		if (length < 0 && (errno == ECANCELED || errno == ETIME) && !has_retried) {
			has_retried = true;
			continue;
		}
		if (length < 0)
			handle_read_error(job, errno);
		if (length <= 0)
			break;
		line[length] = '\0';
		line[strcspn(line, "\n")] = '\0';
		run_add_fire(record, line);
		fires++;
	}
	return fires > 0;
}

/* `is_pending` says that the alarm is known to have a fire to collect. */
static void run_if_due(struct job *job, const char *file, bool is_pending)
{
	struct run *run = &job->run;
	const bool expects_run = is_pending || run->is_owed;
	struct alarm_path alarm;
	struct run_record record;

	job_alarm_path(job, job->type, &alarm);
	/*
	 * The hold is taken before the read, which ends the fire's own hold and, under then=remove,
	 * removes the alarm.
	 */
	if (expects_run)
		run_take_hold(run, &alarm);
	run_prepare(run, &record);
	if (!collect_fires(job, &record) && !run->is_owed)
		return;
	if (run_give_up_if_futile(run, &record))
		return;
	if (!expects_run)
		run_take_hold(run, &alarm);
	if (run_start(run, file, &alarm, &record) < 0)
		check_after_update(job, job->runner->retry_delay);
}

/*
 * Starts a run if the alarm has fired or a run is owed, unless one is under way. This is the
 * callback for an event on the alarm, and for the end of a run.
 */
static void check_job(void *context)
{
	struct job *job = context;
	struct runner *runner = job->runner;
	char file[PATH_MAX];
	char state[CLIENT_TEXT_SIZE] = "";
	struct stat status;

	job_file_path(job, file);
	job->waits_for_update = false;
	/* Ask by the descriptor, since the path may lead to a new daemon's mount. */
	if (job->alarm.fd >= 0 &&
	    fgetxattr(job->alarm.fd, "user.alarm.state", state, sizeof(state) - 1) < 0 &&
	    is_disconnection(errno))
		runner_lose_connection(runner);
	if (runner->connected && !runner->stopping) {
		/* An editor may be replacing the file. The fire stays in the daemon meanwhile. */
		if (!has_alarm_open(job) || lstat(file, &status) < 0)
			check_after_update(job, RUNNER_SETTLE_TIME);
		else if (!run_is_under_way(&job->run))
			run_if_due(job, file, strcmp(state, "pending") == 0);
	}
	if (!run_is_under_way(&job->run))
		run_release_hold(&job->run);
}

struct job *job_add(struct runner *runner, const char *name)
{
	struct job *job = malloc(sizeof(*job) + strlen(name) + 1);
	const struct callback check = {check_job, job};

	if (!job)
		return NULL;
	*job = (struct job){
		.runner = runner,
		.type = TYPE_COUNT,
		.alarm = {.fd = -1, .ready = check},
	};
	memcpy(job->name, name, strlen(name) + 1);
	list_append(&runner->jobs, &job->link);
	run_init(&job->run, runner, job->name, check);
	return job;
}

void job_free(struct job *job)
{
	job_close_alarm(job);
	run_finish(&job->run);
	list_remove(&job->link);
	free(job);
}

/* Setting the alarm from the file */

/*
 * For root: replaces another user's alarm with a new, idle one. rename(2) leaves no moment at which
 * the name is free for that user to take again.
 */
static int take_name_back(const struct job *job, const struct alarm_path *path,
			  struct reason *reason)
{
	struct alarm_path draft;

	alarm_path_init(&draft, job->runner->mount, path->type, ".job-XXXXXX");

	const int fd = mkostemp(draft.text, O_CLOEXEC);
	const int error = fd < 0 || rename(draft.text, path->text) < 0 ? errno : 0;

	if (fd >= 0 && error)
		unlink(draft.text);
	if (fd >= 0)
		close(fd);
	if (error)
		return reason_set(reason, error, "cannot take %s back from another user: %s",
				  alarm_path_name(path), strerror(error));
	log_message(LOG_WARNING, "%s: took %s back from another user", job->name,
		    alarm_path_name(path));
	return 0;
}

static int refuse_foreign(const struct alarm_path *path, struct reason *reason)
{
	return reason_set(reason, EEXIST, "its alarm %s belongs to another user",
			  alarm_path_name(path));
}

/* Creates the alarm if it is missing. `line` is written if `force` is set or the alarm is new. */
static int set_alarm(const struct job *job, enum alarm_type type, const char *line, bool force,
		     struct reason *reason)
{
	struct alarm_path path;
	struct stat status;

	job_alarm_path(job, type, &path);

	const bool exists = stat(path.text, &status) == 0;
	const bool is_foreign = exists && status.st_uid != geteuid();
	int result = 0;

	if (is_foreign)
		result = geteuid() == 0 ? take_name_back(job, &path, reason)
					: refuse_foreign(&path, reason);

	const int fd = result < 0 ? result : client_open_to_set(&path, reason);

	if (fd < 0)
		return fd;
	if (fstat(fd, &status) == 0 && status.st_uid != geteuid())
		result = refuse_foreign(&path, reason);
	else if (line[0] && (force || !exists || is_foreign))
		result = client_write(&path, fd, line, reason);
	close(fd);
	return result;
}

/* Leaves another user's alarm alone. */
static int remove_alarm(const struct job *job, enum alarm_type type)
{
	struct alarm_path path;
	struct stat status;
	struct reason reason;

	if (type == TYPE_COUNT)
		return 0;
	job_alarm_path(job, type, &path);
	/* An alarm that is not found is gone only if the mount is there. */
	if (stat(path.text, &status) < 0)
		return client_check_mount(job->runner->mount, &reason);
	return status.st_uid == geteuid() && unlink(path.text) < 0 ? -errno : 0;
}

/*
 * Makes `wanted` the schedule in force, in place of `old`, and opens its alarm. Without `force`, an
 * alarm that exists is left as it is set.
 */
static int apply_schedule(struct job *job, const struct job_schedule *wanted,
			  const struct job_schedule *old, bool force, struct reason *reason)
{
	char line[sizeof("ensure ") + sizeof(wanted->line.text)] = "";

	if (wanted->line.text[0])
		snprintf(line, sizeof(line), "ensure %s", wanted->line.text);
	else if (old->line.text[0] && old->type == wanted->type)
		snprintf(line, sizeof(line), "cancel");

	int result = set_alarm(job, wanted->type, line, force, reason);

	if (result == 0 && old->type != wanted->type) {
		result = remove_alarm(job, old->type);
		if (result < 0)
			reason_set(reason, -result, "cannot remove its old alarm: %s",
				   strerror(-result));
	}
	if (result < 0)
		return result;
	job->type = wanted->type;
	result = has_alarm_open(job) ? 0 : open_alarm(job);
	if (result < 0)
		reason_set(reason, -result, "cannot wait for its alarm: %s", strerror(-result));
	return result;
}

static bool is_same_schedule(const struct job_schedule *a, const struct job_schedule *b)
{
	return a->type == b->type && strcmp(a->line.text, b->line.text) == 0;
}

static nsec_t read_change_time(const char *file)
{
	struct stat status;

	return stat(file, &status) < 0
		       ? 0
		       : (nsec_t)status.st_ctim.tv_sec * NSEC_PER_SEC + status.st_ctim.tv_nsec;
}

/*
 * Applies `wanted`, which was read from the file, if the file has changed or the alarm is not open.
 * On success `wanted` replaces the schedule in `record`.
 */
static int follow_file(struct job *job, const struct job_schedule *wanted,
		       struct job_record *record, struct reason *reason)
{
	const nsec_t changed = read_change_time(record->file);
	const bool is_same = is_same_schedule(wanted, &record->schedule);
	/* Setting a one-shot, such as +5s, for a run that was adopted would cause a second run. */
	const bool run_is_adopted = job->file_changed == 0 && run_is_under_way(&job->run);
	const bool force = !is_same || (changed != job->file_changed && !run_is_adopted);

	if (force || !has_alarm_open(job)) {
		const int result = apply_schedule(job, wanted, &record->schedule, force, reason);

		if (result < 0)
			return result;
	}
	job->file_changed = changed;
	record->schedule = *wanted;
	return 0;
}

/* Whether a failure could end with no change to the file, so that a retry is worthwhile. */
static bool is_temporary_failure(int result)
{
	return result < 0 && result != -EINVAL && result != -ERANGE && result != -EMSGSIZE &&
	       result != -EACCES && result != -EPERM && result != -ENAMETOOLONG;
}

/* Stores the record if it has changed, and logs a new fault or a new schedule. */
static void record_and_log(struct job *job, const struct job_record *old,
			   const struct job_record *record)
{
	const bool is_new_fault = strcmp(old->fault.text, record->fault.text) != 0;
	const bool is_new_schedule = !is_same_schedule(&old->schedule, &record->schedule);
	struct alarm_path path;

	if (is_new_fault || is_new_schedule || strcmp(old->alarm, record->alarm) != 0) {
		const int result = job_record_write(job->name, record);

		if (result < 0)
			log_message(LOG_WARNING, "%s: cannot record it in %s: %s", job->name,
				    job->runner->records, strerror(-result));
	}
	if (record->fault.text[0] && (is_new_fault || !job->fault_is_logged))
		log_message(LOG_ERR, "%s: %s", record->file, record->fault.text);
	job->fault_is_logged = record->fault.text[0] != '\0';
	if (record->fault.text[0] || !(is_new_fault || is_new_schedule))
		return;
	job_alarm_path(job, job->type, &path);
	log_message(LOG_INFO, "%s: waits for %s%s%s", job->name, alarm_path_name(&path),
		    record->schedule.line.text[0] ? ", set to " : "", record->schedule.line.text);
}

/* Fills in the record's paths, and reads the job's file. A failure sets the record's fault. */
static int read_file(const struct job *job, struct job_record *record, struct job_schedule *wanted)
{
	job_file_path(job, record->file);
	if (snprintf(record->alarm, sizeof(record->alarm), "%s%s", job->runner->prefix,
		     job->name) >= (int)sizeof(record->alarm))
		return reason_set(&record->fault, ENAMETOOLONG, "its name is too long");
	if (sanitize_has_control(job->name))
		return reason_set(&record->fault, EINVAL,
				  "its name has a control character; rename it");
	return job_file_read(record->file, wanted, &record->fault);
}

/* Returns whether to try again later. */
static bool update_schedule(struct job *job)
{
	struct job_record old;
	struct job_schedule wanted = {.type = TYPE_COUNT};
	struct reason unused;

	job_record_read(job->name, &old);

	struct job_record record = {.schedule = old.schedule};
	int result = read_file(job, &record, &wanted);

	if (result == 0)
		result = follow_file(job, &wanted, &record, &record.fault);

	bool retries = is_temporary_failure(result);

	/* After a fault the old schedule stays in force, so its alarm must exist and be open. */
	if (result < 0 && old.schedule.type != TYPE_COUNT && !has_alarm_open(job))
		retries |= is_temporary_failure(
			apply_schedule(job, &old.schedule, &old.schedule, false, &unused));
	/* A daemon that is stopping or gone is no fault of the job's. */
	if (result == -ESHUTDOWN ||
	    (retries && client_check_mount(job->runner->mount, &unused) < 0)) {
		runner_lose_connection(job->runner);
		return true;
	}
	/* A newline in a name would break the record's lines. */
	sanitize_text(record.file);
	sanitize_text(record.alarm);
	record_and_log(job, &old, &record);
	return retries;
}

bool job_update(struct job *job)
{
	const bool retries = update_schedule(job);

	if (job->waits_for_update && has_alarm_open(job))
		check_job(job);
	return retries;
}

int job_remove_alarm(struct job *job)
{
	struct job_record record;

	job_record_read(job->name, &record);

	/* If the file was removed while no runner ran, only the record has the alarm's type. */
	const int result =
		remove_alarm(job, job->type != TYPE_COUNT ? job->type : record.schedule.type);

	if (result == 0)
		job_close_alarm(job);
	return result;
}
