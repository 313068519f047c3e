#include "suspend.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/client.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/process.h"
#include "os/wakeup.h"

/* How often to look whether the machine has slept. */
#define POLL_INTERVAL (100 * NSEC_PER_MSEC)

/* How much the machine has slept. The clocks alone can miss a suspend of less than a second. */
struct sleep_count {
	nsec_t asleep;
	int64_t suspends;
};

/* `argument` may be NULL. */
static int run_program(const char *program, const char *argument, struct reason *reason)
{
	const char *const arguments[] = {program, argument, NULL};
	const int status =
		process_run(&(struct process_options){.program = program, .arguments = arguments});

	if (status < 0)
		return reason_set(reason, -status, "cannot run %s: %s", program, strerror(-status));
	/* Death by a signal is no failure: a shutdown kills the program that asked for it. */
	if (WIFEXITED(status) && WEXITSTATUS(status) != 0)
		return reason_set(reason, EIO, "%s exited with %d", program, WEXITSTATUS(status));
	return 0;
}

/* Writes to /sys/power/state, and tells the daemon before and after, as the sleep hook does. */
static int sleep_directly(const char *mount, enum sleep_kind kind, const char *spared,
			  struct reason *reason)
{
	const bool hibernates = kind == SLEEP_HIBERNATE;
	char power[PATH_MAX];
	char line[CLIENT_TEXT_SIZE];
	int result = file_join(power, mount, "power");

	snprintf(line, sizeof(line), "%s%s%s\n", hibernates ? "hibernate" : "suspend",
		 spared[0] ? " except " : "", spared);
	if (result == 0)
		result = file_write(power, line);
	snprintf(line, sizeof(line), "hibernate-after %s\n", format_span(HIBERNATE_DELAY).text);
	if (result == 0 && kind == SLEEP_THEN_HIBERNATE)
		result = file_write(power, line);
	if (result < 0)
		return reason_set(reason, -result, "cannot give notice in %s: %s", power,
				  strerror(-result));
	result = file_write("/sys/power/state", hibernates ? "disk" : "mem");
	file_write(power, "resume\n");
	if (result < 0)
		return reason_set(reason, -result, "the kernel refused: %s; dmesg may say why",
				  strerror(-result));
	return 0;
}

static int request_sleep(const char *mount, enum sleep_kind kind, const char *spared,
			 struct reason *reason)
{
	if (access("/run/systemd/system", F_OK) == 0)
		return run_program("systemctl", sleep_kind_name(kind), reason);
	if (client_status_is(mount, "logind", "yes"))
		return run_program("loginctl", sleep_kind_name(kind), reason);
	if (kind == SLEEP_POWEROFF)
		return run_program("poweroff", NULL, reason);
	return sleep_directly(mount, kind, spared, reason);
}

static struct sleep_count count_sleep(void)
{
	const struct moment now = clock_moment();

	return (struct sleep_count){now.on[BASE_BOOT] - now.on[BASE_MONOTONIC],
				    wakeup_count_suspends()};
}

int suspend_machine(const char *mount, enum sleep_kind kind, const char *spared, nsec_t deadline,
		    struct reason *reason)
{
	const struct timespec interval = clock_timespec(POLL_INTERVAL);
	const struct sleep_count before = count_sleep();
	const int result = request_sleep(mount, kind, spared, reason);

	/* systemctl and loginctl return before the machine sleeps. */
	while (result == 0 && kind != SLEEP_POWEROFF) {
		const bool is_over = clock_read(BASE_WALL) > deadline;
		const struct sleep_count count = count_sleep();

		if (count.asleep - before.asleep > POLL_INTERVAL ||
		    count.suspends != before.suspends)
			break;
		if (is_over)
			return reason_set(reason, ETIME,
					  "it did not sleep; the system's log may say why");
		nanosleep(&interval, NULL);
	}
	return result;
}
