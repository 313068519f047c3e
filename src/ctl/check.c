/*
 * alarmctl check: says whether alarms can wake this machine, and on request tries it.
 *
 * The report is meant to be pasted into a public bug report, so it names no user, host, alarm or
 * serial number.
 *
 * A trial sets an ordinary alarm, has the system sleep in its usual way, and compares the time at
 * which the machine is back with the alarm's. The alarm's label records the trial, so that the next
 * `alarmctl check` can judge it after a power-off, with no file of its own.
 */
#include <errno.h>
#include <glob.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "client/client.h"
#include "client/display.h"
#include "commands.h"
#include "core/timing.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "suspend.h"

#define TRIAL_ALARM "alarmctl-check"
/* How far the clocks may be off after a sleep. */
#define CLOCK_ERROR (5 * NSEC_PER_SEC)

enum {
	WORD_SIZE = 64,
	VALUE_SIZE = 512,
	OS_RELEASE_MAX = 16 * 1024,
	RTC_ERROR_MAX = 60, /* seconds; an RTC that is further from UTC gets a note */
};

struct value {
	char text[VALUE_SIZE];
};

/* A kind of sleep that can be tried. */
struct sleep_method {
	enum sleep_kind kind; /* its name is that of the option */
	enum alarm_type type;
	const char *verb; /* for messages */
	nsec_t delay;     /* until the alarm: time enough to get to sleep */
	nsec_t late_max;  /* time enough to come back */
};

static const struct sleep_method methods[] = {
	{SLEEP_SUSPEND, TYPE_RTC_WAKEUP, "suspend", 15 * NSEC_PER_SEC, 20 * NSEC_PER_SEC},
	{SLEEP_HIBERNATE, TYPE_RTC_WAKEUP, "hibernate", 2 * NSEC_PER_MIN, 2 * NSEC_PER_MIN},
	{SLEEP_POWEROFF, TYPE_POWER_ON, "power off", 2 * NSEC_PER_MIN, 2 * NSEC_PER_MIN},
	{0},
};

struct trial {
	const struct sleep_method *method;
	struct alarm_path path;
	nsec_t due;       /* on the wall clock */
	nsec_t early_max; /* how early an RTC whose alarm has no seconds may wake the machine */
	char boot_id[WORD_SIZE];
};

enum verdict {
	VERDICT_NONE,
	VERDICT_PASSED,
	VERDICT_FAILED,
};

/* The report */

/* Prints one line of the report, with the key in a column of its own. */
__attribute__((format(printf, 2, 3))) static void report(const char *key, const char *format, ...)
{
	va_list arguments;

	printf("%-15s ", key);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
	fflush(stdout);
}

/* The first line of a file, or "". */
static struct value file_value(const char *directory, const char *name)
{
	struct value value;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", directory, name);
	if (file_read_line(path, value.text, sizeof(value.text)) < 0)
		value.text[0] = '\0';
	return value;
}

static struct value key_value(const char *lines, const char *key)
{
	struct value value;

	client_value(lines, key, value.text, sizeof(value.text));
	return value;
}

static bool key_is(const char *lines, const char *key, const char *expected)
{
	return strcmp(key_value(lines, key).text, expected) == 0;
}

static void report_if_known(const char *key, const char *text)
{
	if (text[0])
		report(key, "%s", text);
}

static void report_system(void)
{
	struct utsname kernel;
	char *release = NULL;

	if (uname(&kernel) == 0)
		report("kernel", "%s %s", kernel.release, kernel.machine);
	if (file_read("/etc/os-release", OS_RELEASE_MAX, &release, NULL) == 0) {
		const struct value name = key_value(release, "PRETTY_NAME");
		const char *start = name.text + strspn(name.text, "\"");

		report("system", "%.*s", (int)strcspn(start, "\""), start);
	}
	free(release);
}

static void report_board(void)
{
	static const char dmi[] = "/sys/class/dmi/id";
	const struct value product = file_value(dmi, "product_name");

	if (product.text[0])
		report("machine", "%s %s, firmware %s", file_value(dmi, "sys_vendor").text,
		       product.text, file_value(dmi, "bios_version").text);
	else
		report_if_known("machine",
				file_value("/sys/firmware/devicetree/base", "model").text);
}

/* `name` may be a glob(3) pattern. */
static bool has_entry(const char *directory, const char *name)
{
	char pattern[PATH_MAX];
	glob_t found;

	snprintf(pattern, sizeof(pattern), "%s/%s", directory, name);
	if (glob(pattern, 0, NULL, &found) != 0)
		return false;
	globfree(&found);
	return true;
}

static void report_rtc(const char *directory)
{
	const struct value wakeup = file_value(directory, "device/power/wakeup");

	report(strrchr(directory, '/') + 1, "%s, %s, wakeup %s%s",
	       file_value(directory, "name").text,
	       has_entry(directory, "wakealarm") ? "has an alarm" : "no alarm",
	       wakeup.text[0] ? wakeup.text : "not possible",
	       has_entry(directory, "alarmtimer*") ? ", used by the kernel's timers" : "");
}

/* Describes the kernel, the machine and its RTCs. This needs no mount. */
static void report_machine(void)
{
	glob_t found;

	report("alarmctl", "%s", ALARMFS_VERSION);
	report_system();
	report_board();
	report_if_known("sleep states", file_value("/sys/power", "state").text);
	report_if_known("suspend mode", file_value("/sys/power", "mem_sleep").text);
	report_if_known("hibernate mode", file_value("/sys/power", "disk").text);
	if (glob("/sys/class/rtc/rtc*", 0, NULL, &found) != 0)
		return;
	for (size_t i = 0; i < found.gl_pathc; i++)
		report_rtc(found.gl_pathv[i]);
	globfree(&found);
}

/* What to know about a machine that can wake. */
static void report_notes(const char *status)
{
	const nsec_t now = clock_read(BASE_WALL);
	const int64_t range = client_number(status, "rtc_range");
	const int64_t ahead = client_number(status, "rtc_time") - now / NSEC_PER_SEC;

	report("note", "an alarm more than %s ahead also wakes the machine at that limit",
	       display_span(range * NSEC_PER_SEC).text);
	if (client_number(status, "rtc_resolution") > 1)
		report("note", "the RTC's alarm has no seconds, so the machine wakes early, "
			       "at the start of the alarm's minute");
	if (key_is(status, "wake_method", "rtc"))
		report("note", "alarmfs keeps the next wakeup alarm in the RTC, so do not "
			       "sleep with rtcwake, which overwrites it");
	if (!key_is(status, "logind", "yes"))
		report("note", "logind gives no notice of sleep here, and hibernation needs "
			       "one: install the sleep hook, see alarmfs-sleep(7)");
	if (now < CLOCK_BELIEVED_FROM)
		report("note", "the system's clock is in the past; set it");
	else if (llabs(ahead) > RTC_ERROR_MAX)
		report("note",
		       "the RTC is %s %s UTC, which is allowed for; unless it keeps local "
		       "time, run hwclock --systohc",
		       display_span(llabs(ahead) * NSEC_PER_SEC).text,
		       ahead > 0 ? "ahead of" : "behind");
}

/* Describes what the daemon's `status` says of waking. Returns false if there is a problem. */
static bool report_daemon(const char *status)
{
	static const char *const keys[] = {
		"version",     "can_wake",        "rtc",    "rtc_range",    "rtc_resolution",
		"wake_method", "rtc_alarm_owner", "logind", "freeze_guard",
	};
	const struct value rtc_problem = key_value(status, "rtc_problem");
	const bool can_wake = key_is(status, "can_wake", "yes");
	const bool is_guarded = key_is(status, "freeze_guard", "yes");

	for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++)
		report_if_known(keys[i], key_value(status, keys[i]).text);
	if (can_wake)
		report_notes(status);
	else
		report("problem", "%s", key_value(status, "wake_problem").text);
	if (rtc_problem.text[0])
		report("problem",
		       "the RTC's alarm cannot be written (%s); look for rtc in dmesg, and "
		       "try a shorter rtc_range in alarmfs.conf(5)",
		       rtc_problem.text);
	if (!is_guarded)
		report("problem", "a waiting read will keep the machine from sleeping: %s",
		       key_value(status, "freeze_guard_problem").text);
	return can_wake && is_guarded && !rtc_problem.text[0];
}

/* The trial */

static void read_boot_id(char boot_id[WORD_SIZE])
{
	if (file_read_line("/proc/sys/kernel/random/boot_id", boot_id, WORD_SIZE) < 0)
		snprintf(boot_id, WORD_SIZE, "unknown");
}

static struct trial new_trial(const struct sleep_method *method, const char *status)
{
	struct trial trial = {.method = method};
	nsec_t resolution;

	if (client_parse_seconds(key_value(status, "rtc_resolution").text, &resolution) &&
	    resolution > NSEC_PER_SEC)
		trial.early_max = resolution;
	return trial;
}

/* Prints the verdict on a machine that was back at the wall time `back`. True if it passed. */
static bool judge_return(const struct trial *trial, nsec_t back)
{
	const char *name = sleep_kind_name(trial->method->kind);
	const nsec_t late = back - trial->due;

	report("trial", "%s: the machine was back %s %s the alarm", name,
	       display_span(llabs(late)).text, late < 0 ? "before" : "after");
	if (late < -trial->early_max - CLOCK_ERROR) {
		report("verdict",
		       "UNKNOWN: something else ended the %s first, such as a key, "
		       "the network or another alarm; try again",
		       name);
		return false;
	}
	if (late > trial->method->late_max) {
		report("verdict",
		       "NO: the alarm did not wake this machine from %s; see "
		       "MY MACHINE DID NOT WAKE in alarmfs-hardware(7)",
		       name);
		return false;
	}
	report("verdict", "YES: the alarm woke this machine from %s", name);
	return true;
}

static bool user_agrees(const struct trial *trial)
{
	const struct sleep_method *method = trial->method;
	const nsec_t delay = method->delay + trial->early_max;
	char answer[WORD_SIZE] = "";
	char word[WORD_SIZE] = "";

	fprintf(stderr,
		"\nThis will %s the machine now, with an alarm in %s. Save your work.\n"
		"If it is not back after %s, and no sooner, wake it yourself.\n%sGo on? [y/N] ",
		method->verb, display_span(delay).text,
		display_span(delay + 2 * method->late_max).text,
		method->kind == SLEEP_POWEROFF ? "Then run alarmctl check for the verdict.\n" : "");
	if (fgets(answer, sizeof(answer), stdin))
		sscanf(answer, "%63s", word);
	fputc('\n', stderr);
	return strcasecmp(word, "y") == 0 || strcasecmp(word, "yes") == 0;
}

/* The label is "METHOD DUE BOOT_ID". */
static int set_trial_alarm(const struct trial *trial, struct reason *reason)
{
	const int64_t due = trial->due / NSEC_PER_SEC;
	const int fd = client_open_to_set(&trial->path, reason);
	char line[CLIENT_TEXT_SIZE];

	if (fd < 0)
		return fd;
	snprintf(line, sizeof(line), "@%" PRId64 " label=%s %" PRId64 " %s", due,
		 sleep_kind_name(trial->method->kind), due, trial->boot_id);

	const int result = client_write(&trial->path, fd, line, reason);

	fsync(fd);
	close(fd);
	return result;
}

/*
 * Asks the user, puts the machine to sleep, and prints the verdict. Returns whether the machine
 * woke on time, or is powering off.
 */
static bool run_trial(const char *mount, const char *status, const struct sleep_method *method)
{
	struct trial trial = new_trial(method, status);
	struct reason reason;

	if (alarm_path_init(&trial.path, mount, method->type, TRIAL_ALARM) < 0 ||
	    !user_agrees(&trial)) {
		report("verdict", "UNKNOWN: not tried");
		return false;
	}
	read_boot_id(trial.boot_id);
	trial.due =
		nsec_ceil(clock_read(BASE_WALL) + method->delay + trial.early_max, NSEC_PER_SEC) *
		NSEC_PER_SEC;

	int result = set_trial_alarm(&trial, &reason);

	if (result == 0)
		result = suspend_machine(mount, method->kind, "", trial.due + CLOCK_ERROR, &reason);
	if (result == 0 && method->kind == SLEEP_POWEROFF) {
		report("trial", "powering off; run alarmctl check after the next boot");
		return true;
	}

	const nsec_t back = clock_read(BASE_WALL);

	unlink(trial.path.text);
	if (result == 0)
		return judge_return(&trial, back);
	report("problem", "%s", reason.text);
	report("verdict", "UNKNOWN: could not %s the machine", method->verb);
	return false;
}

/* Reads what set_trial_alarm() put in the label. False if there is no trial by this method. */
static bool load_trial(struct trial *trial, const char *mount)
{
	char label[CLIENT_TEXT_SIZE];
	char name[WORD_SIZE];
	char due[WORD_SIZE];

	return alarm_path_init(&trial->path, mount, trial->method->type, TRIAL_ALARM) == 0 &&
	       client_attribute(&trial->path, "label", label) == 0 &&
	       sscanf(label, "%63s %63s %63s", name, due, trial->boot_id) == 3 &&
	       strcmp(name, sleep_kind_name(trial->method->kind)) == 0 &&
	       client_parse_seconds(due, &trial->due);
}

/* Judges a loaded trial and removes its alarm, unless it is too soon to tell. */
static enum verdict conclude_trial(const struct trial *trial)
{
	const char *name = sleep_kind_name(trial->method->kind);
	const struct moment now = clock_moment();
	char boot_id[WORD_SIZE];

	read_boot_id(boot_id);

	const bool has_booted = strcmp(boot_id, trial->boot_id) != 0;

	if (!has_booted && now.on[BASE_WALL] <= trial->due + trial->method->late_max) {
		report("trial", "%s: begun, and not over yet", name);
		return VERDICT_NONE;
	}
	if (has_booted && now.on[BASE_WALL] < CLOCK_BELIEVED_FROM) {
		report("verdict", "UNKNOWN: set the clock, and run this again before a reboot");
		return VERDICT_FAILED;
	}
	unlink(trial->path.text);
	if (!has_booted) {
		report("trial", "%s: an earlier one was not completed", name);
		return VERDICT_NONE;
	}
	if (trial->method->kind == SLEEP_POWEROFF)
		return judge_return(trial, now.on[BASE_WALL] - now.on[BASE_BOOT]) ? VERDICT_PASSED
										  : VERDICT_FAILED;
	report("verdict", "NO: after %s the machine booted anew, and did not resume", name);
	return VERDICT_FAILED;
}

/* Prints the verdict on a trial that an earlier `alarmctl check` left behind, if there is one. */
static enum verdict judge_earlier_trial(const char *mount, const char *status)
{
	enum verdict verdict = VERDICT_NONE;

	for (const struct sleep_method *method = methods; method->verb; method++) {
		struct trial trial = new_trial(method, status);

		if (verdict == VERDICT_NONE && load_trial(&trial, mount))
			verdict = conclude_trial(&trial);
	}
	return verdict;
}

/* The command */

/* The method that an option such as --suspend names, or NULL. */
static const struct sleep_method *parse_option(const char *argument)
{
	for (const struct sleep_method *method = methods; method->verb; method++)
		if (strncmp(argument, "--", 2) == 0 &&
		    strcmp(argument + 2, sleep_kind_name(method->kind)) == 0)
			return method;
	return NULL;
}

/* `method` is NULL if no trial was asked for. */
static bool check_daemon(const char *mount, const char *status, const struct sleep_method *method)
{
	const bool can_wake = report_daemon(status);
	const enum verdict earlier = judge_earlier_trial(mount, status);

	if (!can_wake) {
		report("verdict", "NO: alarms cannot be relied on to wake this machine%s",
		       method ? ", so it was not put to sleep" : "");
		return false;
	}
	if (method)
		return run_trial(mount, status, method);
	if (earlier == VERDICT_NONE)
		report("verdict", "this machine should wake; to try it, add --suspend, "
				  "--hibernate or --poweroff");
	return earlier != VERDICT_FAILED;
}

enum ctl_status ctl_check(int argc, char *argv[])
{
	const struct sleep_method *method = argc > 1 ? parse_option(argv[1]) : NULL;
	char mount[PATH_MAX];
	struct reason reason;
	char *status = NULL;

	if (argc > 1 && !method) {
		log_message(LOG_ERR, "check has no option %s", format_quote(argv[1]).text);
		return CTL_USAGE;
	}
	if (argc > 2) {
		log_message(LOG_ERR, "check tries one kind of sleep at a time");
		return CTL_USAGE;
	}
	report_machine();

	int result = client_find_mount(mount, &reason);

	if (result == 0 && (result = client_read(mount, "status", &status)) < 0)
		reason_set(&reason, -result, "cannot read status: %s", strerror(-result));
	if (result < 0) {
		report("problem", "%s", reason.text);
		report("verdict", "NO: without the daemon no alarm wakes this machine");
		return CTL_FAILED;
	}

	const bool passed = check_daemon(mount, status, method);

	free(status);
	return passed ? CTL_DONE : CTL_FAILED;
}
