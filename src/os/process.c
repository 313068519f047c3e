#include "os/process.h"

#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/file.h"

#define BIT(signal) (UINT64_C(1) << ((signal)-1))

enum {
	PATH_SIZE = 64,
	STATUS_MAX = 1024 * 1024,
	MASK_DIGITS = 16,
	FILE_SYSTEM_UID_FIELD = 4
};

/* Fields of /proc/PID/stat, numbered as in proc(5). */
enum stat_field {
	STAT_PARENT = 4,
	STAT_GROUP,
	STAT_THREADS = 20,
	STAT_START = 22,
};

/* posix_spawn() does not change the strings that it is given, but is not declared so. */
static char *const *without_const(const char *const *strings)
{
	const union {
		const char *const *given;
		char *const *wanted;
	} pointer = {strings};

	return pointer.wanted;
}

static pid_t spawn_program(const struct process_options *options)
{
	const int flags =
		(options->group == PROCESS_NEW_GROUP ? POSIX_SPAWN_SETPGROUP : 0) |
		(options->group == PROCESS_NEW_SESSION ? POSIX_SPAWN_SETSID : 0) |
		(options->resets_signals ? POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF : 0);
	posix_spawnattr_t attributes;
	sigset_t signals;
	pid_t child;
	int error = posix_spawnattr_init(&attributes);

	if (error)
		return -error;
	sigemptyset(&signals);
	posix_spawnattr_setsigmask(&attributes, &signals);
	sigfillset(&signals);
	posix_spawnattr_setsigdefault(&attributes, &signals);
	posix_spawnattr_setflags(&attributes, (short)flags);
	error = posix_spawnp(&child, options->program, NULL, &attributes,
			     without_const(options->arguments),
			     options->environment ? without_const(options->environment) : environ);
	posix_spawnattr_destroy(&attributes);
	return error ? -error : child;
}

static void reset_signals(void)
{
	sigset_t none;

	for (int number = 1; number < NSIG; number++)
		signal(number, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}

static pid_t fork_function(const struct process_options *options)
{
	const pid_t child = fork();

	if (child < 0)
		return -errno;
	/* Both processes do this, so that the group exists whichever of them runs first. */
	if (options->group == PROCESS_NEW_GROUP)
		setpgid(child, child);
	if (child > 0)
		return child;
	if (options->group == PROCESS_NEW_SESSION)
		setsid();
	if (options->resets_signals)
		reset_signals();
	_exit(options->function(options->context));
}

pid_t process_start(const struct process_options *options)
{
	return options->function ? fork_function(options) : spawn_program(options);
}

int process_run(const struct process_options *options)
{
	const pid_t child = process_start(options);
	int status = 0;

	if (child < 0)
		return child;
	while (waitpid(child, &status, 0) < 0 && errno == EINTR)
		continue;
	return status;
}

void process_close_from(int first)
{
#ifdef SYS_close_range /* from Linux 5.9 */
	if (syscall(SYS_close_range, (long)first, (long)INT_MAX, 0L) == 0)
		return;
#endif
	for (long fd = sysconf(_SC_OPEN_MAX) - 1; fd >= first; fd--)
		close((int)fd);
}

bool process_same_thread_group(pid_t thread, pid_t other)
{
	char path[PATH_SIZE];

	if (thread == other)
		return true;
	snprintf(path, sizeof(path), "/proc/%ld/task/%ld", (long)thread, (long)other);
	return access(path, F_OK) == 0;
}

/* The content of /proc/THREAD/NAME, from malloc(), or NULL. */
static char *read_proc(pid_t thread, const char *name)
{
	char path[PATH_SIZE];
	char *text = NULL;

	snprintf(path, sizeof(path), "/proc/%ld/%s", (long)thread, name);
	return file_read(path, STATUS_MAX, &text, NULL) < 0 ? NULL : text;
}

/* Signals 1 to 64 in the line `key` of /proc/PID/status: its last 16 hexadecimal digits. */
static uint64_t read_signal_mask(const char *status, const char *key)
{
	const char *start = strstr(status, key);
	const char *end = start ? strchr(start + 1, '\n') : NULL;

	return end && end - start > MASK_DIGITS ? strtoull(end - MASK_DIGITS, NULL, 16) : 0;
}

bool process_has_pending_signal(pid_t thread)
{
	const uint64_t harmless = BIT(SIGCHLD) | BIT(SIGWINCH) | BIT(SIGURG) | BIT(SIGCONT);
	char *status = read_proc(thread, "status");

	if (!status)
		return true;

	const uint64_t pending =
		read_signal_mask(status, "\nSigPnd:") | read_signal_mask(status, "\nShdPnd:");
	const uint64_t blocked = read_signal_mask(status, "\nSigBlk:");

	free(status);
	return (pending & ~blocked & ~harmless) != 0;
}

int process_read_status(pid_t process, struct process_status *status)
{
	char path[PATH_SIZE];
	int64_t fields[STAT_START + 1];
	char *text;

	snprintf(path, sizeof(path), "/proc/%ld/stat", (long)process);

	const int result = file_read(path, STATUS_MAX, &text, NULL);

	if (result < 0)
		return result;

	/* The second field is the command's name in parentheses, and may hold any character. */
	char *at = strrchr(text, ')');
	const bool is_whole = at && strlen(at) > strlen(") Z");

	if (is_whole) {
		const bool is_zombie = at[2] == 'Z';

		at += strlen(") Z");
		for (enum stat_field field = STAT_PARENT; field <= STAT_START; field++)
			fields[field] = strtoll(at, &at, 10);
		*status = (struct process_status){
			.id = process,
			.parent = (pid_t)fields[STAT_PARENT],
			.group = (pid_t)fields[STAT_GROUP],
			.start = fields[STAT_START] * (NSEC_PER_SEC / sysconf(_SC_CLK_TCK)),
			.has_ended = is_zombie && fields[STAT_THREADS] <= 1,
		};
	}
	free(text);
	return is_whole ? 0 : -ESRCH;
}

bool process_started_after(pid_t thread, nsec_t time)
{
	struct process_status status = {0};

	return process_read_status(thread, &status) == 0 && status.start > time;
}

/* The line "Uid:" lists the real, effective, saved and file system user ids. */
static bool has_fsuid(char *status, uid_t uid)
{
	char *at = strstr(status, "\nUid:");
	unsigned long found = 0;

	if (!at)
		return false;
	at += strlen("\nUid:");
	for (int field = 0; field < FILE_SYSTEM_UID_FIELD; field++)
		found = strtoul(at, &at, 10);
	return found == uid;
}

gid_t *process_groups(pid_t thread, uid_t uid, size_t *count)
{
	char *status = read_proc(thread, "status");
	char *at = status && has_fsuid(status, uid) ? strstr(status, "\nGroups:") : NULL;
	/* A group takes at least a digit and a blank. */
	gid_t *groups = at ? calloc(strcspn(at + 1, "\n") / 2 + 1, sizeof(*groups)) : NULL;

	*count = 0;
	if (groups) {
		at += strlen("\nGroups:");
		while (*(at += strspn(at, " \t")) >= '0' && *at <= '9')
			groups[(*count)++] = (gid_t)strtoul(at, &at, 10);
	}
	free(status);
	return groups;
}

bool process_is_stuck_dying(pid_t process)
{
	char path[PATH_SIZE];
	glob_t threads;
	bool runs = false;

	/* The main thread is a zombie, unless a core dump is waiting for the other threads. */
	snprintf(path, sizeof(path), "/proc/%ld/status", (long)process);
	if (!file_contains(path, STATUS_MAX, "\nState:\tZ") &&
	    !file_contains(path, STATUS_MAX, "\nCoreDumping:\t1"))
		return false;
	snprintf(path, sizeof(path), "/proc/%ld/task/*/status", (long)process);
	if (glob(path, GLOB_NOSORT, NULL, &threads) != 0)
		return false;
	for (size_t i = 0; i < threads.gl_pathc && !runs; i++)
		runs = file_contains(threads.gl_pathv[i], STATUS_MAX, "\nState:\tR");
	globfree(&threads);
	return !runs;
}
