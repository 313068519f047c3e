/*
 * A trial sets an ordinary alarm, has the system sleep in its usual way, and compares the time at
 * which the machine is back with the alarm's. The alarm's label records the trial, so that it
 * outlasts a power-off with no file of its own.
 */
#include "ctl/check.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/client.h"
#include "client/display.h"
#include "core/correction.h"
#include "os/clock.h"
#include "os/file.h"

#define ALARM_NAME "alarmctl-check"
/* The clocks are this inexact after a sleep. */
#define CLOCK_ERROR (5 * NSEC_PER_SEC)
#define LOOK_PAUSE (100 * NSEC_PER_MSEC)

enum {
	WORD_SIZE = 64
};

static const struct method {
	const char *verb;
	const char *state; /* for /sys/power/state */
	enum alarm_type type;
	nsec_t delay;    /* until the alarm: time enough to get to sleep */
	nsec_t late_max; /* time enough to come back */
} methods[] = {
	[SLEEP_SUSPEND] = {"suspend", "mem", TYPE_RTC_WAKEUP, 15 * NSEC_PER_SEC, 20 * NSEC_PER_SEC},
	[SLEEP_HIBERNATE] = {"hibernate", "disk", TYPE_RTC_WAKEUP, 2 * NSEC_PER_MIN,
			     2 * NSEC_PER_MIN},
	[SLEEP_POWEROFF] = {"power off", NULL, TYPE_POWER_ON, 2 * NSEC_PER_MIN, 2 * NSEC_PER_MIN},
};

struct trial {
	enum sleep_kind kind;
	struct alarm_path path;
	nsec_t due;       /* wall */
	nsec_t early_max; /* how much earlier a coarse RTC rings */
	char boot_id[WORD_SIZE];
};

/* How much the machine has slept. The clocks alone can miss a suspend of less than a second. */
struct sleep_count {
	nsec_t asleep;
	char suspends[WORD_SIZE];
};

static void read_boot_id(char boot_id[WORD_SIZE])
{
	if (file_read_line("/proc/sys/kernel/random/boot_id", boot_id, WORD_SIZE) < 0)
		snprintf(boot_id, WORD_SIZE, "unknown");
}

static nsec_t find_early_max(const char *status)
{
	char value[WORD_SIZE];
	nsec_t resolution;

	client_value(status, "rtc_resolution", value, sizeof(value));
	return display_parse_seconds(value, &resolution) && resolution > NSEC_PER_SEC ? resolution
										      : 0;
}

/* Prints the verdict on a machine that was back at the wall time `back`. */
static bool judge(const struct trial *trial, nsec_t back)
{
	const struct method *method = &methods[trial->kind];
	const char *name = sleep_kind_name(trial->kind);
	const nsec_t late = back - trial->due;

	check_print("trial", "%s: the machine was back %s %s the alarm", name,
		    display_span(llabs(late)).text, late < 0 ? "before" : "after");
	if (late < -trial->early_max - CLOCK_ERROR) {
		check_print("verdict",
			    "UNKNOWN: something else ended the %s first, such as a key, "
			    "the network or another alarm; try again",
			    name);
		return false;
	}
	if (late > method->late_max) {
		check_print("verdict",
			    "NO: the alarm did not wake this machine from %s; see "
			    "MY MACHINE DID NOT WAKE in alarmfs-hardware(7)",
			    name);
		return false;
	}
	check_print("verdict", "YES: the alarm woke this machine from %s", name);
	return true;
}

static bool user_agrees(const struct trial *trial)
{
	const struct method *method = &methods[trial->kind];
	const nsec_t delay = method->delay + trial->early_max;
	char answer[WORD_SIZE] = "";
	char word[WORD_SIZE] = "";

	fprintf(stderr,
		"\nThis will %s the machine now, with an alarm in %s. Save your work.\n"
		"If it is not back after %s, and no sooner, wake it yourself.\n%sGo on? [y/N] ",
		method->verb, display_span(delay).text,
		display_span(delay + 2 * method->late_max).text,
		trial->kind == SLEEP_POWEROFF ? "Then run alarmctl check for the verdict.\n" : "");
	if (fgets(answer, sizeof(answer), stdin))
		sscanf(answer, "%63s", word);
	fputc('\n', stderr);
	return strcasecmp(word, "y") == 0 || strcasecmp(word, "yes") == 0;
}

static int set_alarm(const struct trial *trial, struct reason *reason)
{
	const int64_t due = trial->due / NSEC_PER_SEC;
	const int fd = client_open_to_set(&trial->path, reason);
	char line[CLIENT_TEXT_SIZE];

	if (fd < 0)
		return fd;
	snprintf(line, sizeof(line), "@%" PRId64 " label=%s %" PRId64 " %s", due,
		 sleep_kind_name(trial->kind), due, trial->boot_id);

	const int result = client_write(&trial->path, fd, line, reason);

	fsync(fd);
	close(fd);
	return result;
}

/* `argument` may be NULL. */
static int run_program(const char *program, const char *argument, struct reason *reason)
{
	char words[2][WORD_SIZE];
	char *const arguments[] = {words[0], argument ? words[1] : NULL, NULL};
	pid_t pid;
	int status = 0;

	snprintf(words[0], WORD_SIZE, "%s", program);
	snprintf(words[1], WORD_SIZE, "%s", argument ? argument : "");

	const int error = posix_spawnp(&pid, program, NULL, NULL, arguments, environ);

	if (error)
		return reason_set(reason, error, "cannot run %s: %s", program, strerror(error));
	while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
		continue;
	/* A shutdown ends the program that asked for it with a signal. */
	if (WIFEXITED(status) && WEXITSTATUS(status) != 0)
		return reason_set(reason, EIO, "%s exited with %d", program, WEXITSTATUS(status));
	return 0;
}

/* Does what the sleep hook does, around a sleep of the kernel's own. */
static int sleep_directly(const char *mount, enum sleep_kind kind, struct reason *reason)
{
	char power[PATH_MAX + WORD_SIZE];
	char notice[WORD_SIZE];

	snprintf(power, sizeof(power), "%s/power", mount);
	snprintf(notice, sizeof(notice), "%s\n", sleep_kind_name(kind));

	int result = file_write(power, notice);

	if (result < 0)
		return reason_set(reason, -result, "cannot give notice in %s: %s", power,
				  strerror(-result));
	result = file_write("/sys/power/state", methods[kind].state);
	file_write(power, "resume\n");
	if (result < 0)
		return reason_set(reason, -result, "the kernel refused: %s; dmesg may say why",
				  strerror(-result));
	return 0;
}

static int request_sleep(const char *mount, const char *status, enum sleep_kind kind,
			 struct reason *reason)
{
	char logind[WORD_SIZE];

	client_value(status, "logind", logind, sizeof(logind));
	if (access("/run/systemd/system", F_OK) == 0)
		return run_program("systemctl", sleep_kind_name(kind), reason);
	if (strcmp(logind, "yes") == 0)
		return run_program("loginctl", sleep_kind_name(kind), reason);
	if (kind == SLEEP_POWEROFF)
		return run_program("poweroff", NULL, reason);
	return sleep_directly(mount, kind, reason);
}

static struct sleep_count count_sleep(void)
{
	const struct moment now = clock_moment();
	struct sleep_count count = {.asleep = now.on[BASE_BOOT] - now.on[BASE_MONOTONIC]};

	if (file_read_line("/sys/power/suspend_stats/success", count.suspends, WORD_SIZE) < 0)
		count.suspends[0] = '\0';
	return count;
}

static void pause_briefly(void)
{
	const struct timespec span = clock_timespec(LOOK_PAUSE);

	nanosleep(&span, NULL);
}

/* logind answers before it acts. Returns false if the machine is still up after the alarm. */
static bool await_sleep(const struct trial *trial, const struct sleep_count *before)
{
	for (;;) {
		const bool is_over = clock_read(BASE_WALL) > trial->due + CLOCK_ERROR;
		const struct sleep_count count = count_sleep();

		if (count.asleep - before->asleep > LOOK_PAUSE ||
		    strcmp(count.suspends, before->suspends) != 0)
			return true;
		if (is_over)
			return false;
		pause_briefly();
	}
}

bool check_try_sleep(const char *mount, const char *status, enum sleep_kind kind)
{
	struct trial trial = {.kind = kind, .early_max = find_early_max(status)};
	struct reason reason;

	if (client_path(&trial.path, mount, methods[kind].type, ALARM_NAME) < 0 ||
	    !user_agrees(&trial)) {
		check_print("verdict", "UNKNOWN: not tried");
		return false;
	}
	read_boot_id(trial.boot_id);
	trial.due = nsec_ceil(clock_read(BASE_WALL) + methods[kind].delay + trial.early_max,
			      NSEC_PER_SEC) *
		    NSEC_PER_SEC;

	const struct sleep_count before = count_sleep();
	int result = set_alarm(&trial, &reason);

	if (result == 0)
		result = request_sleep(mount, status, kind, &reason);
	if (result == 0 && kind == SLEEP_POWEROFF) {
		check_print("trial", "powering off; run alarmctl check after the next boot");
		return true;
	}
	if (result == 0 && !await_sleep(&trial, &before))
		result = reason_set(&reason, ETIME,
				    "it did not sleep; the system's log may say why");

	const nsec_t back = clock_read(BASE_WALL);

	unlink(trial.path.text);
	if (result == 0)
		return judge(&trial, back);
	check_print("problem", "%s", reason.text);
	check_print("verdict", "UNKNOWN: could not %s the machine", methods[kind].verb);
	return false;
}

/* Reads what set_alarm() put in the label. */
static bool load_trial(struct trial *trial, const char *mount)
{
	char label[CLIENT_TEXT_SIZE];
	char name[WORD_SIZE];
	char due[WORD_SIZE];

	return client_path(&trial->path, mount, methods[trial->kind].type, ALARM_NAME) == 0 &&
	       client_attribute(&trial->path, "label", label) == 0 &&
	       sscanf(label, "%63s %63s %63s", name, due, trial->boot_id) == 3 &&
	       strcmp(name, sleep_kind_name(trial->kind)) == 0 &&
	       display_parse_seconds(due, &trial->due);
}

static enum check_verdict conclude(const struct trial *trial)
{
	const char *name = sleep_kind_name(trial->kind);
	const struct moment now = clock_moment();
	char boot_id[WORD_SIZE];

	read_boot_id(boot_id);

	const bool has_booted = strcmp(boot_id, trial->boot_id) != 0;

	if (!has_booted && now.on[BASE_WALL] <= trial->due + methods[trial->kind].late_max) {
		check_print("trial", "%s: begun, and not over yet", name);
		return CHECK_NONE;
	}
	if (has_booted && now.on[BASE_WALL] < CLOCK_BELIEVED_FROM) {
		check_print("verdict",
			    "UNKNOWN: set the clock, and run this again before a reboot");
		return CHECK_FAILED;
	}
	unlink(trial->path.text);
	if (!has_booted) {
		check_print("trial", "%s: an earlier one was not completed", name);
		return CHECK_NONE;
	}
	if (trial->kind == SLEEP_POWEROFF)
		return judge(trial, now.on[BASE_WALL] - now.on[BASE_BOOT]) ? CHECK_PASSED
									   : CHECK_FAILED;
	check_print("verdict", "NO: after %s the machine booted anew, and did not resume", name);
	return CHECK_FAILED;
}

enum check_verdict check_earlier_trial(const char *mount, const char *status)
{
	enum check_verdict verdict = CHECK_NONE;

	for (enum sleep_kind kind = SLEEP_SUSPEND; kind <= SLEEP_POWEROFF; kind++) {
		struct trial trial = {.kind = kind, .early_max = find_early_max(status)};

		if (verdict == CHECK_NONE && load_trial(&trial, mount))
			verdict = conclude(&trial);
	}
	return verdict;
}
