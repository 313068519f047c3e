/* Follows the directory of jobs by inotify, and has a `struct job` for each file in it. */
#include "directory.h"

#include <dirent.h>
#include <errno.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "file.h"
#include "job.h"
#include "os/file.h"
#include "os/log.h"

#define SELF_EVENTS (IN_ATTRIB | IN_DELETE_SELF | IN_MOVE_SELF)
#define JOB_EVENTS (SELF_EVENTS | IN_CLOSE_WRITE | IN_CREATE | IN_DELETE | IN_MOVE)
#define RETRY_DELAY_MIN NSEC_PER_SEC
#define RETRY_DELAY_MAX (5 * NSEC_PER_MIN)

enum {
	/*
	 * An editor may move a file away before it writes the new one. So a job is removed only
	 * when this many updates in a row, which take half a second, have not found its file.
	 */
	ABSENCES_TO_REMOVE = 6,
	EVENTS_SIZE = 4096,
};

int directory_choose(const char *given, char directory[PATH_MAX], struct reason *reason)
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
	/* The path must leave room for a job's name. */
	if (length >= PATH_MAX - NAME_MAX - 1 || directory[0] != '/')
		return reason_set(reason, ENAMETOOLONG, "cannot use the directory %s", directory);
	while (length > 1 && directory[length - 1] == '/')
		directory[--length] = '\0';
	if (stat(directory, &status) == 0 && !S_ISDIR(status.st_mode))
		return reason_set(reason, ENOTDIR, "%s is not a directory of jobs", directory);
	return 0;
}

static void on_inotify(void *context)
{
	struct runner *runner = context;
	alignas(struct inotify_event) char events[EVENTS_SIZE];
	const ssize_t length = read(runner->inotify.fd, events, sizeof(events));

	for (ssize_t at = 0; at < length;) {
		const struct inotify_event *event = (const void *)(events + at);
		const bool is_leftover = event->len > 0 && !(event->mask & IN_ISDIR) &&
					 job_file_is_leftover(event->name);

		if (!(event->mask & IN_IGNORED) && !is_leftover)
			runner_update_within(runner, RUNNER_SETTLE_TIME);
		at += (ssize_t)(sizeof(*event) + event->len);
	}
}

int directory_init(struct runner *runner)
{
	const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	runner->inotify = (struct watch){.fd = -1, .ready = {on_inotify, runner}};
	runner->retry_delay = RETRY_DELAY_MIN;
	list_init(&runner->jobs);
	return fd < 0 ? -errno : loop_watch(&runner->loop, &runner->inotify, fd, EPOLLIN);
}

void directory_finish(struct runner *runner)
{
	list_for_each (link, &runner->jobs)
		job_free(container_of(link, struct job, link));
}

/*
 * Watches the directory. While that is missing, watches its nearest ancestor for one new entry.
 * Returns -EAGAIN if the missing entry was created before the watch was in place.
 */
static int add_watches(const struct runner *runner)
{
	const int fd = runner->inotify.fd;
	char above[PATH_MAX];

	memcpy(above, runner->directory, sizeof(above));
	/* The path may be a link to the directory, and the link itself may be replaced. */
	inotify_add_watch(fd, above, SELF_EVENTS | IN_DONT_FOLLOW | IN_MASK_ADD);
	if (inotify_add_watch(fd, above, JOB_EVENTS) >= 0)
		return 0;
	for (char *slash; errno == ENOENT && (slash = strrchr(above, '/'));) {
		char below[PATH_MAX];

		memcpy(below, above, sizeof(below));
		*slash = '\0';
		if (inotify_add_watch(fd, above[0] ? above : "/",
				      IN_CREATE | IN_MOVED_TO | IN_DELETE_SELF | IN_ONESHOT) >= 0)
			return access(below, F_OK) == 0 ? -EAGAIN : 0;
	}
	return -errno;
}

/* NULL if out of memory. */
static struct job *find_or_add_job(struct runner *runner, const char *name)
{
	list_for_each (link, &runner->jobs) {
		struct job *job = container_of(link, struct job, link);

		if (strcmp(job->name, name) == 0)
			return job;
	}
	return job_add(runner, name);
}

static void add_recorded_job(void *runner, const char *name)
{
	job_add(runner, name);
}

void directory_add_recorded_jobs(struct runner *runner)
{
	records_for_each_job(add_recorded_job, runner);
}

/* Adds a job for each new file, and counts an absence for each job whose file is not there. */
static int read_directory(struct runner *runner)
{
	DIR *directory = opendir(runner->directory);
	struct stat status;

	if (!directory && errno != ENOENT)
		return -errno;
	list_for_each (link, &runner->jobs)
		container_of(link, struct job, link)->absences++;
	if (!directory)
		return 0;
	for (const struct dirent *entry; (entry = readdir(directory));) {
		const char *name = entry->d_name;

		if (job_file_is_leftover(name) ||
		    (fstatat(dirfd(directory), name, &status, 0) == 0 && S_ISDIR(status.st_mode)))
			continue;

		struct job *job = find_or_add_job(runner, name);

		if (job)
			job->absences = 0;
	}
	closedir(directory);
	return 0;
}

/* Returns whether to try again later. */
static bool update_present_job(struct runner *runner, struct job *job)
{
	char file[PATH_MAX];
	struct stat status;

	/* A change to the target of a link gives no event in the directory. */
	job_file_path(job, file);
	if (lstat(file, &status) == 0 && S_ISLNK(status.st_mode))
		inotify_add_watch(runner->inotify.fd, file, SELF_EVENTS | IN_CLOSE_WRITE);
	return job_update(job);
}

/* Returns whether to try again later. */
static bool update_absent_job(struct runner *runner, struct job *job)
{
	if (job->absences < ABSENCES_TO_REMOVE) {
		runner_update_within(runner, RUNNER_SETTLE_TIME);
		return false;
	}
	if (job_remove_alarm(job) < 0)
		return true;
	/* The job stays until its run ends, so that a file that comes back starts no second run. */
	if (run_is_under_way(&job->run))
		return false;
	log_message(LOG_INFO, "%s: removed", job->name);
	records_remove_job(job->name);
	job_free(job);
	return false;
}

void directory_update(struct runner *runner)
{
	const int watched = add_watches(runner);
	const int result = read_directory(runner);
	bool retries = watched < 0 || result < 0;

	if (result < 0)
		log_message(LOG_ERR, "cannot read %s: %s", runner->directory, strerror(-result));
	else if (watched < 0 && watched != -EAGAIN)
		log_message(LOG_ERR, "cannot watch %s: %s", runner->directory, strerror(-watched));
	list_for_each (link, &runner->jobs) {
		struct job *job = container_of(link, struct job, link);

		if (runner->connected && result == 0)
			retries |= job->absences ? update_absent_job(runner, job)
						 : update_present_job(runner, job);
	}
	if (retries)
		runner_update_within(runner, runner->retry_delay);
	runner->retry_delay =
		retries ? nsec_min(2 * runner->retry_delay, RETRY_DELAY_MAX) : RETRY_DELAY_MIN;
}

void directory_close_alarms(struct runner *runner)
{
	list_for_each (link, &runner->jobs)
		job_close_alarm(container_of(link, struct job, link));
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
