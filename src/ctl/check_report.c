/* The report names no user, host, alarm or serial number, since it is meant to be published. */
#include "ctl/check.h"

#include <glob.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "client/client.h"
#include "client/display.h"
#include "core/correction.h"
#include "os/clock.h"
#include "os/file.h"

enum {
	VALUE_SIZE = 512,
	OS_RELEASE_MAX = 16 * 1024,
	RTC_ERROR_MAX = 60, /* seconds */
};

struct value {
	char text[VALUE_SIZE];
};

void check_print(const char *key, const char *format, ...)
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

static int64_t key_number(const char *lines, const char *key)
{
	return strtoll(key_value(lines, key).text, NULL, 10);
}

static void print_if_known(const char *key, const char *text)
{
	if (text[0])
		check_print(key, "%s", text);
}

static void report_system(void)
{
	struct utsname kernel;
	char *release = NULL;

	if (uname(&kernel) == 0)
		check_print("kernel", "%s %s", kernel.release, kernel.machine);
	if (file_read("/etc/os-release", OS_RELEASE_MAX, &release, NULL) == 0) {
		const struct value name = key_value(release, "PRETTY_NAME");
		const char *start = name.text + strspn(name.text, "\"");

		check_print("system", "%.*s", (int)strcspn(start, "\""), start);
	}
	free(release);
}

static void report_board(void)
{
	static const char dmi[] = "/sys/class/dmi/id";
	const struct value product = file_value(dmi, "product_name");

	if (product.text[0])
		check_print("machine", "%s %s, firmware %s", file_value(dmi, "sys_vendor").text,
			    product.text, file_value(dmi, "bios_version").text);
	else
		print_if_known("machine",
			       file_value("/sys/firmware/devicetree/base", "model").text);
}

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

	check_print(strrchr(directory, '/') + 1, "%s, %s, wakeup %s%s",
		    file_value(directory, "name").text,
		    has_entry(directory, "wakealarm") ? "has an alarm" : "no alarm",
		    wakeup.text[0] ? wakeup.text : "not possible",
		    has_entry(directory, "alarmtimer*") ? ", used by the kernel's timers" : "");
}

void check_report_machine(void)
{
	glob_t found;

	check_print("alarmctl", "%s", ALARMFS_VERSION);
	report_system();
	report_board();
	print_if_known("sleep states", file_value("/sys/power", "state").text);
	print_if_known("suspend mode", file_value("/sys/power", "mem_sleep").text);
	print_if_known("hibernate mode", file_value("/sys/power", "disk").text);
	if (glob("/sys/class/rtc/rtc*", 0, NULL, &found) != 0)
		return;
	for (size_t i = 0; i < found.gl_pathc; i++)
		report_rtc(found.gl_pathv[i]);
	globfree(&found);
}

/* The limits of a machine that can wake. */
static void report_notes(const char *status)
{
	const nsec_t now = clock_read(BASE_WALL);
	const int64_t range = key_number(status, "rtc_range");
	const int64_t ahead = key_number(status, "rtc_time") - now / NSEC_PER_SEC;

	check_print("note", "an alarm more than %s ahead also wakes the machine at that limit",
		    display_span(range * NSEC_PER_SEC).text);
	if (key_number(status, "rtc_resolution") > 1)
		check_print("note", "the RTC's alarm has no seconds, so the machine wakes early, "
				    "at the start of the alarm's minute");
	if (key_is(status, "wake_method", "rtc"))
		check_print("note", "alarmfs keeps the next wakeup alarm in the RTC, so do not "
				    "sleep with rtcwake, which overwrites it");
	if (!key_is(status, "logind", "yes"))
		check_print("note", "logind gives no notice of sleep here, and hibernation needs "
				    "one: install the sleep hook, see alarmfs-sleep(7)");
	if (now < CLOCK_BELIEVED_FROM)
		check_print("note", "the system's clock is in the past; set it");
	else if (llabs(ahead) > RTC_ERROR_MAX)
		check_print("note",
			    "the RTC is %s %s UTC, which is allowed for; unless it keeps local "
			    "time, run hwclock --systohc",
			    display_span(llabs(ahead) * NSEC_PER_SEC).text,
			    ahead > 0 ? "ahead of" : "behind");
}

bool check_report_daemon(const char *status)
{
	static const char *const keys[] = {
		"version",     "can_wake",        "rtc",    "rtc_range",    "rtc_resolution",
		"wake_method", "rtc_alarm_owner", "logind", "freeze_guard",
	};
	const struct value rtc_problem = key_value(status, "rtc_problem");
	const bool can_wake = key_is(status, "can_wake", "yes");
	const bool is_guarded = key_is(status, "freeze_guard", "yes");

	for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++)
		print_if_known(keys[i], key_value(status, keys[i]).text);
	if (can_wake)
		report_notes(status);
	else
		check_print("problem", "%s", key_value(status, "wake_problem").text);
	if (rtc_problem.text[0])
		check_print("problem",
			    "the RTC's alarm cannot be written (%s); look for rtc in dmesg, and "
			    "try a shorter rtc_range in alarmfs.conf(5)",
			    rtc_problem.text);
	if (!is_guarded)
		check_print("problem", "a waiting read will keep the machine from sleeping: %s",
			    key_value(status, "freeze_guard_problem").text);
	return can_wake && is_guarded && !rtc_problem.text[0];
}
