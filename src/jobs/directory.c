#include "jobs/directory.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdalign.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "jobs/schedule.h"
#include "os/log.h"

#define SELF_EVENTS (IN_ATTRIB | IN_DELETE_SELF | IN_MOVE_SELF)
#define JOB_EVENTS (SELF_EVENTS | IN_CLOSE_WRITE | IN_CREATE | IN_DELETE | IN_MOVE)
#define RETRY_DELAY_MAX (5 * NSEC_PER_MIN)

enum {
	/*
	 * An editor may move a file away before it writes the new one. So a job is removed only
	 * when so many readings, which take half a second, have not found it.
	 */
	ABSENCES_TO_REMOVE = 6,
	EVENTS_SIZE = 4096,
};

static void on_changes(void *context)
{
	struct runner *runner = context;
	alignas(struct inotify_event) char events[EVENTS_SIZE];
	const ssize_t length = read(runner->changes.fd, events, sizeof(events));

	for (ssize_t at = 0; at < length;) {
		const struct inotify_event *event = (const void *)(events + at);
		const bool is_leftover = event->len > 0 && !(event->mask & IN_ISDIR) &&
					 job_file_is_leftover(event->name);

		if (!(event->mask & IN_IGNORED) && !is_leftover)
			runner_update_within(runner, RUNNER_SETTLE_TIME);
		at += (ssize_t)(sizeof(*event) + event->len);
	}
}

int job_directory_watch(struct runner *runner)
{
	const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	runner->changes = (struct watch){.fd = -1, .ready = {on_changes, runner}};
	return fd < 0 ? -errno : loop_watch(&runner->loop, &runner->changes, fd, EPOLLIN);
}

/* Watches the directory or, while that is missing, the nearest one above it for one new entry. */
static int add_watches(const struct runner *runner)
{
	const int fd = runner->changes.fd;
	char above[PATH_MAX];

	memcpy(above, runner->directory, sizeof(above));
	inotify_add_watch(fd, above, SELF_EVENTS | IN_DONT_FOLLOW | IN_MASK_ADD);
	if (inotify_add_watch(fd, above, JOB_EVENTS) >= 0)
		return 0;
	for (char *slash; errno == ENOENT && (slash = strrchr(above, '/'));) {
		char below[PATH_MAX];

		memcpy(below, above, sizeof(below));
		*slash = '\0';
		if (inotify_add_watch(fd, above[0] ? above : "/",
				      IN_CREATE | IN_MOVED_TO | IN_DELETE_SELF | IN_ONESHOT) >= 0)
			return access(below, F_OK) == 0 ? -EAGAIN : 0; /* it was made meanwhile */
	}
	return -errno;
}

static struct job *find_job(struct runner *runner, const char *name)
{
	list_for_each (link, &runner->jobs) {
		struct job *job = container_of(link, struct job, link);

		if (strcmp(job->name, name) == 0)
			return job;
	}
	return job_add(runner, name);
}

void job_directory_recall(struct runner *runner)
{
	DIR *state = opendir(JOB_STATE_OPENED);

	if (!state)
		return;
	for (const struct dirent *entry; (entry = readdir(state));)
		if (entry->d_name[0] != '.')
			job_add(runner, entry->d_name);
	closedir(state);
}

/* Counts an absence for each job, and takes it back for those whose files are there. */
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

		struct job *job = find_job(runner, name);

		if (job)
			job->absences = 0;
	}
	closedir(directory);
	return 0;
}

/* Returns whether to try again later. */
static bool update_present_job(struct job *job)
{
	char file[PATH_MAX];
	struct stat status;

	/* A change to the file behind a link does not show in the directory. */
	job_file_path(job, file);
	if (lstat(file, &status) == 0 && S_ISLNK(status.st_mode))
		inotify_add_watch(job->runner->changes.fd, file, SELF_EVENTS | IN_CLOSE_WRITE);

	const bool retries = job_schedule_update(job);

	if (job->waits_for_update && job_is_attached(job))
		job_serve(job);
	return retries;
}

/* Returns whether to try again later. */
static bool update_absent_job(struct job *job)
{
	if (job->absences < ABSENCES_TO_REMOVE) {
		runner_update_within(job->runner, RUNNER_SETTLE_TIME);
		return false;
	}
	if (job_schedule_remove(job) < 0)
		return true;
	/* It is kept to the end of its run, so that a file that comes back cannot overlap that. */
	if (job_is_running(job))
		return false;
	log_message(LOG_INFO, "%s: removed", job->name);
	job_state_remove(job_key(job));
	job_free(job);
	return false;
}

void job_directory_update(struct runner *runner)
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
			retries |= job->absences ? update_absent_job(job) : update_present_job(job);
	}
	if (retries)
		runner_update_within(runner, runner->retry_delay);
	runner->retry_delay =
		retries ? nsec_min(2 * runner->retry_delay, RETRY_DELAY_MAX) : NSEC_PER_SEC;
}
