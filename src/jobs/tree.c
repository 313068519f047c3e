/*
 * Finds a run's processes in /proc. The tag has two forms, since programs shed each of them: env -i
 * and su - clear the environment, and PAM resets the limits.
 *
 * - The variable ALARM_RUN holds the run's id, which other users cannot read.
 * - The soft RLIMIT_LOCKS, which Linux does not enforce, holds a part of the id. Any user can read
 *   and copy that, so it counts only on the caller's own processes.
 */
#include "tree.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/file.h"
#include "os/process.h"
#include "text/format.h"

#define TAG_VARIABLE "ALARM_RUN"

enum {
	ENVIRONMENT_MAX = 16 * 1024 * 1024,
	LIMIT_TAG_BASE = 1 << 30,
};

static struct formatted variable_tag(run_id_t run)
{
	struct formatted tag;

	snprintf(tag.text, sizeof(tag.text), TAG_VARIABLE "=%" PRId64, run);
	return tag;
}

static rlim_t limit_tag(run_id_t run)
{
	return LIMIT_TAG_BASE + (rlim_t)run % LIMIT_TAG_BASE;
}

static void set_lock_limit(rlim_t soft)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_LOCKS, &limit) == 0)
		setrlimit(RLIMIT_LOCKS, &(struct rlimit){soft, limit.rlim_max});
}

void tree_tag(run_id_t run)
{
	setenv(TAG_VARIABLE, strchr(variable_tag(run).text, '=') + 1, 1);
	set_lock_limit(limit_tag(run));
}

void tree_untag(void)
{
	char *value = getenv(TAG_VARIABLE);

	/* /proc shows the memory that the process was started with, whatever unsetenv(3) does. */
	if (value)
		memset(value, '0', strlen(value));
	set_lock_limit(RLIM_INFINITY);
}

static bool has_tag(pid_t process, run_id_t run)
{
	const struct formatted tag = variable_tag(run);
	struct formatted path;
	struct rlimit limit;
	struct stat status;
	char *environment;
	size_t length;

	snprintf(path.text, sizeof(path.text), "/proc/%ld/environ", (long)process);
	if (prlimit(process, RLIMIT_LOCKS, NULL, &limit) == 0 && limit.rlim_cur == limit_tag(run) &&
	    stat(path.text, &status) == 0 && status.st_uid == geteuid())
		return true;
	if (file_read(path.text, ENVIRONMENT_MAX, &environment, &length) < 0)
		return false;

	const bool found = memmem(environment, length, tag.text, strlen(tag.text) + 1);

	free(environment);
	return found;
}

static struct process_status *processes_in(const struct buffer *buffer, size_t *count)
{
	*count = buffer->length / sizeof(struct process_status);
	return (void *)buffer->bytes;
}

/* Reads the status of each live process. Returns false if any may have been missed. */
static bool read_processes(struct buffer *processes)
{
	DIR *proc = opendir("/proc");
	bool is_complete = proc || errno == ENOENT;

	for (const struct dirent *entry; proc && (entry = readdir(proc));) {
		const pid_t id = (pid_t)strtol(entry->d_name, NULL, 10);
		struct process_status status = {0};
		const int result = id > 0 ? process_read_status(id, &status) : -ENOENT;

		if (result == 0 && !status.has_ended && id != getpid())
			buffer_append(processes, &status, sizeof(status));
		if (result == -EMFILE || result == -ENFILE || result == -ENOMEM)
			is_complete = false;
	}
	if (proc)
		closedir(proc);
	return is_complete && !processes->failed;
}

/* Whether the process is a member in its own right, and not only as the child of one. */
static bool is_root(const struct tree *tree, const struct process_status *process)
{
	size_t count;
	const struct process_status *known = processes_in(&tree->members, &count);

	for (size_t i = 0; i < count; i++)
		if (known[i].id == process->id && known[i].start == process->start)
			return true;
	return process->parent == getpid() || (tree->run && has_tag(process->id, tree->run));
}

static void swap(struct process_status *a, struct process_status *b)
{
	const struct process_status first = *a;

	*a = *b;
	*b = first;
}

/* Moves the members to the front of `all`, and returns their number. */
static size_t gather_members(const struct tree *tree, struct process_status *all, size_t count)
{
	size_t members = 0;

	for (size_t i = 0; i < count; i++)
		if (is_root(tree, &all[i]))
			swap(&all[members++], &all[i]);
	for (size_t parent = 0; parent < members; parent++)
		for (size_t i = members; i < count; i++)
			if (all[i].parent == all[parent].id)
				swap(&all[members++], &all[i]);
	return members;
}

/* A stopped process acts on SIGTERM only once it is continued. */
static void send_signal(pid_t target, int signal)
{
	if (kill(target, signal) == 0 && signal == SIGTERM)
		kill(target, SIGCONT);
}

bool tree_signal(struct tree *tree, int signal)
{
	struct buffer found = {0};
	const bool is_complete = read_processes(&found);
	size_t count;
	struct process_status *processes = processes_in(&found, &count);

	count = gather_members(tree, processes, count);
	/* One kill(2) for the group also reaches what its members have forked since the scan. */
	if (tree->group)
		send_signal(-tree->group, signal);
	for (size_t i = 0; i < count; i++)
		if (!tree->group || processes[i].group != tree->group)
			send_signal(processes[i].id, signal);
	found.length = count * sizeof(*processes);
	buffer_finish(is_complete ? &tree->members : &found);
	if (is_complete)
		tree->members = found;
	return count > 0 || !is_complete;
}

void tree_finish(struct tree *tree)
{
	buffer_finish(&tree->members);
}
