#include "os/process.h"

#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/file.h"

#define BIT(signal) (UINT64_C(1) << ((signal)-1))

enum {
	PATH_SIZE = 64,
	STATUS_MAX = 1024 * 1024,
	MASK_DIGITS = 16
};

bool process_same_thread_group(pid_t thread, pid_t other)
{
	char path[PATH_SIZE];

	if (thread == other)
		return true;
	snprintf(path, sizeof(path), "/proc/%ld/task/%ld", (long)thread, (long)other);
	return access(path, F_OK) == 0;
}

/* Of the first 64 signals, which are the last digits. */
static uint64_t mask_after(const char *status, const char *key)
{
	const char *start = strstr(status, key);
	const char *end = start ? strchr(start + 1, '\n') : NULL;

	return end && end - start > MASK_DIGITS ? strtoull(end - MASK_DIGITS, NULL, 16) : 0;
}

bool process_has_pending_signal(pid_t thread)
{
	const uint64_t harmless = BIT(SIGCHLD) | BIT(SIGWINCH) | BIT(SIGURG) | BIT(SIGCONT);
	char path[PATH_SIZE];
	char *status = NULL;

	snprintf(path, sizeof(path), "/proc/%ld/status", (long)thread);
	if (file_read(path, STATUS_MAX, &status, NULL) < 0)
		return true;

	const uint64_t pending = mask_after(status, "\nSigPnd:") | mask_after(status, "\nShdPnd:");
	const uint64_t blocked = mask_after(status, "\nSigBlk:");

	free(status);
	return (pending & ~blocked & ~harmless) != 0;
}
