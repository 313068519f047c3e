/*
 * Follows the directory of jobs by inotify, and has a `struct job` for each file in it. An event
 * that names a file updates that job alone. Any other event asks for a *scan* of them all.
 */
#include "directory.h"

#include <dirent.h>
#include <mntent.h>
#include <search.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "job.h"
#include "jobs/file.h"
#include "os/log.h"
#include "trust.h"

#define GONE_EVENTS (IN_DELETE_SELF | IN_MOVE_SELF)
#define FILE_EVENTS (GONE_EVENTS | IN_ATTRIB | IN_CLOSE_WRITE)
#define JOB_EVENTS (FILE_EVENTS | IN_CREATE | IN_DELETE | IN_MOVE)
/* How long a file may be away, as in a redeploy, and keep its alarm's pause and phase. */
#define AWAY_TIME (8 * NSEC_PER_SEC)
/* How long the records of a removed job are kept. */
#define REMOVED_TIME (90 * NSEC_PER_DAY)

enum {
	EVENTS_SIZE = 4096
};

/* The jobs */

static int compare_names(const void *a, const void *b)
{
	return strcmp(((const struct job *)a)->name, ((const struct job *)b)->name);
}

static void free_job(struct runner *runner, struct job *job)
{
	tdelete(job, &runner->jobs_by_name, compare_names);
	job_free(job);
}

static void scan_within(struct runner *runner, nsec_t delay)
{
	runner->needs_scan = true;
	runner_update_within(runner, delay);
}

/*
 * Has the next update see to the job of this name, which is added if need be. NULL without memory.
 */
static struct job *mark_job(struct runner *runner, const char *name)
{
	struct job *const *found =
		tfind(&(struct job){.name = name}, &runner->jobs_by_name, compare_names);
	struct job *job = found ? *found : job_add(runner, name);

	if (job && !found && !tsearch(job, &runner->jobs_by_name, compare_names)) {
		job_free(job);
		job = NULL;
	}
	if (job)
		job->update_at = 0;
	else
		scan_within(runner, RETRY_DELAY_MIN);
	return job;
}

static void add_recorded_job(void *context, const char *name)
{
	struct runner *runner = context;
	struct job_record record;

	mark_job(runner, name);
	/*
	 * The user's name could not be looked up, as when LDAP is down. The alarms keep their
	 * names.
	 */
	if (runner->knows_user || job_record_read(name, &record) < 0 || record.removed)
		return;

	const int length = (int)strlen(record.alarm) - (int)strlen(name);

	if (length > 0 && strcmp(record.alarm + length, name) == 0)
		snprintf(runner->prefix, sizeof(runner->prefix), "%.*s", length, record.alarm);
}

void directory_add_recorded_jobs(struct runner *runner)
{
	records_for_each_job(add_recorded_job, runner);
}

void directory_close_alarms(struct runner *runner)
{
	list_for_each (link, &runner->jobs)
		job_alarm_close(&container_of(link, struct job, link)->alarm);
}

void directory_stop_runs(struct runner *runner)
{
	list_for_each (link, &runner->jobs)
		run_stop(&container_of(link, struct job, link)->run);
}

bool directory_has_running_job(struct runner *runner)
{
	list_for_each (link, &runner->jobs)
		if (run_is_under_way(&container_of(link, struct job, link)->run))
			return true;
	return false;
}

void directory_on_event(struct runner *runner, enum job_event event)
{
	list_for_each (link, &runner->jobs) {
		struct job *job = container_of(link, struct job, link);

		job->event_is_due |= event != EVENT_NONE && job->event == event;
		if (job->event == EVENT_SLEEP || job->event_is_due)
			job_check(job, TURN_UNKNOWN);
	}
}

void directory_take_request(struct runner *runner, enum request_kind kind, const char *name,
			    int client)
{
	const bool is_name = name[0] && !strchr(name, '/') && !job_file_is_leftover(name);
	struct job *job = is_name ? mark_job(runner, name) : NULL;

	if (!job) {
		control_refuse(&client, "there is no such job");
		return;
	}
	run_take_request(&job->run, kind, client);
	/* The file may be so new that no update has seen it yet. */
	if (runner->connected && !runner->stopping)
		runner_update_within(runner, 0);
	else
		job_check(job, TURN_UNKNOWN);
}

/* The queues */

/* The turn is that of the job that was due first, once no other of its queue runs. */
static bool has_turn(const struct runner *runner, const struct job *job)
{
	list_for_each (link, &runner->jobs) {
		const struct job *other = container_of(link, struct job, link);

		if (other != job && other->queue == job->queue &&
		    (run_takes_turn(&other->run) || other->turn_due < job->turn_due ||
		     (other->turn_due == job->turn_due && strcmp(other->name, job->name) < 0)))
			return false;
	}
	return true;
}

static void give_turns(struct runner *runner)
{
	list_for_each (link, &runner->jobs) {
		struct job *job = container_of(link, struct job, link);

		if (job->turn_due != NSEC_NEVER && !run_is_under_way(&job->run))
			job_check(job, has_turn(runner, job) ? TURN_GRANTED : TURN_DENIED);
	}
}

/* Watching */

static void handle_event(struct runner *runner, const struct inotify_event *event)
{
	if (event->mask & IN_IGNORED)
		return;
	if (event->wd != runner->directory_watch || event->len == 0 || !runner->has_records) {
		scan_within(runner, RUNNER_SETTLE_TIME);
	} else if (!job_file_is_leftover(event->name)) {
		struct job *job = mark_job(runner, event->name);

		if (job && (event->mask & (IN_DELETE | IN_MOVED_FROM)))
			job->was_deleted = true;
		runner_update_within(runner, RUNNER_SETTLE_TIME);
	}
}

static void on_inotify(void *context)
{
	struct runner *runner = context;
	alignas(struct inotify_event) char events[EVENTS_SIZE];
	const ssize_t length = read(runner->inotify.fd, events, sizeof(events));

	for (ssize_t at = 0; at < length;) {
		const struct inotify_event *event = (const void *)(events + at);

		handle_event(runner, event);
		at += (ssize_t)(sizeof(*event) + event->len);
	}
}

int directory_init(struct runner *runner)
{
	const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	runner->inotify = (struct watch){.fd = -1, .ready = {on_inotify, runner}};
	runner->directory_watch = -1;
	runner->retry_delay = RETRY_DELAY_MIN;
	list_init(&runner->jobs);
	return fd < 0 ? -errno : loop_watch(&runner->loop, &runner->inotify, fd, EPOLLIN);
}

void directory_finish(struct runner *runner)
{
	list_for_each (link, &runner->jobs)
		free_job(runner, container_of(link, struct job, link));
}

/* A walk along a path, for watch_step(). */
struct watched_path {
	const struct runner *runner;
	char last_directory[PATH_MAX];
};

/* On a directory, FILE_EVENTS would report each of its entries too. */
static int watch_step(void *context, const char *path, const struct stat *status)
{
	struct watched_path *walk = context;
	const bool is_directory = S_ISDIR(status->st_mode);

	if (is_directory)
		snprintf(walk->last_directory, sizeof(walk->last_directory), "%s", path);
	if (!S_ISCHR(status->st_mode))
		inotify_add_watch(walk->runner->inotify.fd, path,
				  (is_directory ? GONE_EVENTS : FILE_EVENTS) | IN_DONT_FOLLOW |
					  IN_MASK_ADD);
	return 0;
}

/*
 * Watches each directory and link on the way to `path`, any of which may be switched. If the way
 * ends early, watches its last directory for one new entry. Returns 0 or a negative errno.
 */
static int watch_path(struct runner *runner, const char *path)
{
	struct watched_path walk = {.runner = runner};
	struct reason unused;
	const int result = trust_walk(path, watch_step, &walk, &unused);
	struct stat last;

	if (result != -ENOENT || stat(walk.last_directory, &last) < 0 ||
	    (last.st_dev == runner->directory_device && last.st_ino == runner->directory_inode))
		return result;
	inotify_add_watch(runner->inotify.fd, walk.last_directory,
			  IN_CREATE | IN_MOVED_TO | IN_ONESHOT | IN_MASK_ADD);

	/* The entry may have come before the watch was in place. */
	const struct watched_path first = walk;

	if (trust_walk(path, watch_step, &walk, &unused) == 0 ||
	    strcmp(first.last_directory, walk.last_directory) != 0)
		scan_within(runner, RUNNER_SETTLE_TIME);
	return result;
}

static void scan_again(struct runner *runner, const char *verb, int error)
{
	log_message(LOG_ERR, "cannot %s %s: %s", verb, runner->directory, strerror(error));
	scan_within(runner, runner->retry_delay);
	runner->retry_delay = back_off(runner->retry_delay);
}

bool directory_watch(struct runner *runner)
{
	const int old = runner->directory_watch;

	runner->directory_inode = 0;

	const int result = watch_path(runner, runner->directory);

	runner->directory_watch =
		inotify_add_watch(runner->inotify.fd, runner->directory, JOB_EVENTS | IN_ONLYDIR);
	if (runner->directory_watch < 0 && errno != ENOENT)
		scan_again(runner, "watch", errno);
	if (old >= 0 && old != runner->directory_watch)
		inotify_rm_watch(runner->inotify.fd, old);
	return result == 0;
}

/* The scan */

/* The mount point of the file system that has the directory, or "" if that cannot be told. */
static void find_mount_point(const char *directory, char found[PATH_MAX])
{
	char path[PATH_MAX];
	FILE *table = realpath(directory, path) ? setmntent("/proc/self/mounts", "re") : NULL;

	found[0] = '\0';
	for (const struct mntent *entry; table && (entry = getmntent(table));) {
		const size_t length = strlen(entry->mnt_dir);

		if (length > strlen(found) && strncmp(path, entry->mnt_dir, length) == 0 &&
		    (length == 1 || path[length] == '/' || !path[length]))
			snprintf(found, PATH_MAX, "%s", entry->mnt_dir);
	}
	if (table)
		endmntent(table);
}

/* An empty directory may be only the mount point of the file system on which the jobs were seen. */
static bool lacks_file_system(const struct runner *runner, bool has_files)
{
	char now[PATH_MAX];
	char recorded[PATH_MAX];

	find_mount_point(runner->directory, now);
	if (has_files && now[0])
		records_write_note(NOTE_MOUNT_POINT, now);
	records_read_note(NOTE_MOUNT_POINT, recorded);
	return !has_files && recorded[0] && strcmp(recorded, now) != 0;
}

/* Marks each job that is known or has a file. */
static void scan(struct runner *runner)
{
	const bool was_missing = runner->is_missing;
	struct stat status;
	bool has_files = false;

	runner->needs_scan = false;
	directory_watch(runner);
	list_for_each (link, &runner->jobs)
		container_of(link, struct job, link)->update_at = 0;

	DIR *directory = opendir(runner->directory);

	if (!directory && errno != ENOENT)
		scan_again(runner, "read", errno);
	if (directory && fstat(dirfd(directory), &status) == 0) {
		runner->directory_device = status.st_dev;
		runner->directory_inode = status.st_ino;
	}
	for (const struct dirent *entry; directory && (entry = readdir(directory));) {
		if (!job_file_is_leftover(entry->d_name)) {
			mark_job(runner, entry->d_name);
			has_files = true;
		}
	}
	if (directory)
		closedir(directory);
	runner->is_empty = !has_files;
	runner->is_missing = !directory || lacks_file_system(runner, has_files);
	if (runner->is_missing && !was_missing)
		log_message(LOG_WARNING, "%s is missing or not mounted; its jobs wait for it",
			    runner->directory);
	if (!runner->needs_scan)
		runner->retry_delay = RETRY_DELAY_MIN;
}

/* A file system may be mounted or unmounted with no word from inotify. */
static bool has_directory_changed(const struct runner *runner)
{
	struct stat status;

	if (stat(runner->directory, &status) < 0)
		return runner->directory_inode != 0;
	return status.st_dev != runner->directory_device ||
	       status.st_ino != runner->directory_inode;
}

/* The update */

static bool has_nothing_to_keep(const struct job *job)
{
	struct job_record record;

	return job_record_read(job->name, &record) == 0 && record.schedule.type == TYPE_COUNT;
}

static void find_presence(struct runner *runner, struct job *job, nsec_t now)
{
	char file[PATH_MAX];
	struct stat status;

	job_file_path(job, file);

	const int error = lstat(file, &status) < 0 ? errno : 0;
	const bool is_link = !error && S_ISLNK(status.st_mode);

	/* A change to the target of a link gives no event in the directory. */
	if (is_link)
		watch_path(runner, file);
	if (!error && !(stat(file, &status) == 0 && S_ISDIR(status.st_mode))) {
		job->presence = JOB_PRESENT;
		job->was_deleted = false;
		return;
	}
	if (job->presence == JOB_REMOVED)
		return;
	if (job->presence == JOB_PRESENT)
		job->remove_at = NSEC_NEVER;
	job->presence = JOB_AWAY;
	if (error && error != ENOENT && error != ENOTDIR)
		scan_within(runner, RETRY_DELAY_MAX);
	else if (runner->is_missing && !job->was_deleted)
		job->remove_at = NSEC_NEVER;
	else if (job->remove_at == NSEC_NEVER)
		job->remove_at = has_nothing_to_keep(job) ? now : now + AWAY_TIME;
}

/* A new file whose text is that of a job that has gone is that job under another name. */
static void find_former_name(struct runner *runner, struct job *job)
{
	char path[PATH_MAX];
	struct job_file file;

	job_file_path(job, path);
	job_file_read(path, &file);
	if (!file.digest || file.digest == job->digest || run_is_under_way(&job->run))
		return;
	list_for_each (link, &runner->jobs) {
		struct job *former = container_of(link, struct job, link);

		if (former->presence != JOB_PRESENT && former->digest == file.digest) {
			job_rename(former, job);
			job->presence = JOB_PRESENT;
			return;
		}
	}
}

/* Whether nothing needs to be remembered of a job that has been removed. */
static bool is_forgotten(const struct job *job)
{
	struct job_record record;
	struct run_record run;
	const int result = run_record_read(job->name, &run);

	if (run_is_under_way(&job->run) || is_shortage(-result))
		return false;
	return result < 0 || (job_record_read(job->name, &record) == 0 &&
			      nsec_sub(clock_read(BASE_WALL), record.removed) > REMOVED_TIME);
}

static void update_absent_job(struct runner *runner, struct job *job, nsec_t now)
{
	job_check(job, TURN_UNKNOWN);
	/* The monitor of `alarmctl stop` needs the alarm. Its end brings another update. */
	if (job->is_once && run_is_under_way(&job->run))
		return;
	if (job->presence == JOB_AWAY && job->remove_at > now) {
		job->update_at = job->remove_at;
		return;
	}
	if (job->presence == JOB_AWAY && job_remove(job) < 0) {
		job_update_within(job, job->retry_delay);
		job->retry_delay = back_off(job->retry_delay);
		return;
	}
	job->presence = JOB_REMOVED;
	if (is_forgotten(job)) {
		records_remove_job(job->name);
		free_job(runner, job);
	}
}

/* Arms the timer for the next job that wants an update, and says what the runner is to watch. */
static void plan_next_update(struct runner *runner)
{
	nsec_t next = NSEC_NEVER;
	bool has_present = false;
	bool has_away = false;

	runner->has_waiting = false;
	runner->has_events = false;
	list_for_each (link, &runner->jobs) {
		const struct job *job = container_of(link, struct job, link);

		next = nsec_min(next, job->update_at);
		runner->has_waiting |= job->presence == JOB_PRESENT && job->run.is_waiting;
		runner->has_events |= job->event == EVENT_SLEEP || job->event == EVENT_RESUME;
		has_present |= job->presence == JOB_PRESENT;
		has_away |=
			job->presence == JOB_AWAY || (job->presence == JOB_PRESENT && !job->stamp);
	}
	runner->awaits_mount = has_away || !has_present;
	if (next != NSEC_NEVER)
		runner_update_within(runner, nsec_max(0, next - clock_read(BASE_MONOTONIC)));
}

void directory_update(struct runner *runner)
{
	const nsec_t now = clock_read(BASE_MONOTONIC);
	bool has_absent = false;

	/* While the directory is empty, the mount point of a first job has yet to be recorded. */
	if (runner->needs_scan || has_directory_changed(runner) || runner->is_empty)
		scan(runner);
	list_for_each (link, &runner->jobs) {
		struct job *job = container_of(link, struct job, link);

		if (runner->has_changed && job->run.is_waiting) {
			run_ask_again(&job->run);
			job->update_at = 0;
		}
		if (job->update_at <= now) {
			job->is_new = job->presence == JOB_REMOVED;
			find_presence(runner, job, now);
		}
		has_absent |= job->presence != JOB_PRESENT && job->digest;
	}
	list_for_each (link, &runner->jobs) {
		struct job *job = container_of(link, struct job, link);

		if (has_absent && job->is_new && job->presence == JOB_PRESENT)
			find_former_name(runner, job);
		job->is_new = false;
	}
	list_for_each (link, &runner->jobs) {
		struct job *job = container_of(link, struct job, link);

		if (job->update_at > now || !runner->connected)
			continue;
		job->update_at = NSEC_NEVER;
		if (job->presence == JOB_PRESENT)
			job_update(job);
		else
			update_absent_job(runner, job, now);
	}
	give_turns(runner);
	runner->has_changed = false;
	records_flush();
	if (runner->connected)
		plan_next_update(runner);
}
