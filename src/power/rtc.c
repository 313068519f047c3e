#include "power/rtc.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <linux/rtc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "os/file.h"

#define CLASS "/sys/class/rtc/"

enum {
	VALUE_SIZE = 32,
	DAY = 24 * 60 * 60
};
/* An alarm this many seconds away might pass while the probe has it cleared. */
enum {
	PROBE_CLEARANCE = 5
};

struct attribute {
	char path[sizeof(CLASS) + 2 * (size_t)CONFIG_WORD_SIZE];
};

static struct attribute attribute(const struct rtc *rtc, const char *name)
{
	struct attribute attribute;

	snprintf(attribute.path, sizeof(attribute.path), CLASS "%s/%s", rtc->name, name);
	return attribute;
}

static bool find_with_entry(struct rtc *rtc, const char *name, const char *entry)
{
	char pattern[PATH_MAX];
	glob_t found;

	snprintf(pattern, sizeof(pattern), CLASS "%s/%s", name, entry);
	rtc->name[0] = '\0';
	if (glob(pattern, 0, NULL, &found) == 0) {
		const char *start = found.gl_pathv[0] + strlen(CLASS);

		snprintf(rtc->name, sizeof(rtc->name), "%.*s", (int)strcspn(start, "/"), start);
	}
	globfree(&found);
	return rtc->name[0] != '\0';
}

bool rtc_find(struct rtc *rtc, const char *wanted)
{
	if (strcmp(wanted, "auto") != 0)
		return find_with_entry(rtc, wanted, "wakealarm");
	return find_with_entry(rtc, "rtc*", "alarmtimer*") ||
	       find_with_entry(rtc, "rtc*", "wakealarm");
}

bool rtc_wakeup_is_disabled(const struct rtc *rtc)
{
	char value[VALUE_SIZE];

	return file_read_line(attribute(rtc, "device/power/wakeup").path, value, sizeof(value)) ==
		       0 &&
	       strcmp(value, "disabled") == 0;
}

static int read_seconds(const struct rtc *rtc, const char *name, rtc_time_t *time)
{
	char value[VALUE_SIZE];
	const int result = file_read_line(attribute(rtc, name).path, value, sizeof(value));

	*time = result == 0 ? strtoll(value, NULL, 10) : 0;
	return result;
}

int rtc_read_time(const struct rtc *rtc, rtc_time_t *time)
{
	return read_seconds(rtc, "since_epoch", time);
}

int rtc_read_alarm(const struct rtc *rtc, rtc_time_t *time)
{
	return read_seconds(rtc, "wakealarm", time);
}

/* Reads the RTC's time and its alarm. An alarm that has passed is returned as 0. */
static int read_time_and_alarm(const struct rtc *rtc, rtc_time_t *now, rtc_time_t *held)
{
	int result = rtc_read_alarm(rtc, held);

	if (result == 0)
		result = rtc_read_time(rtc, now);
	if (result == 0 && *held <= *now)
		*held = 0;
	return result;
}

/* Sets the alarm, or with 0 clears it. sysfs refuses a new time until the old one is cleared. */
static int write_alarm(const struct rtc *rtc, rtc_time_t time)
{
	const struct attribute wakealarm = attribute(rtc, "wakealarm");
	const int result = file_write(wakealarm.path, "0");
	char value[VALUE_SIZE];

	snprintf(value, sizeof(value), "%" PRId64, time);
	return result < 0 || time == 0 ? result : file_write(wakealarm.path, value);
}

int rtc_probe_range(const struct rtc *rtc, nsec_t *range)
{
	/* The limits of known chips. Tried upward, since the kernel logs each refusal. */
	static const rtc_time_t ranges[] = {
		255, 3599, 15300, 65535, DAY - 1, 7 * DAY - 1, 28 * DAY - 1, 365 * DAY - 1,
	};
	rtc_time_t now = 0;
	rtc_time_t held = 0;
	size_t accepted = 0;
	int result = read_time_and_alarm(rtc, &now, &held);

	if (result < 0)
		return result;
	if (held && held - now < PROBE_CLEARANCE)
		return -EBUSY;
	while (accepted < sizeof(ranges) / sizeof(ranges[0]) &&
	       (result = write_alarm(rtc, now + ranges[accepted])) == 0)
		accepted++;
	write_alarm(rtc, held);
	if (accepted == 0)
		return result;
	*range = ranges[accepted - 1] * NSEC_PER_SEC;
	return 0;
}

/* The alarm that another program wants, be it in the chip or displaced by ours; or 0. */
static rtc_time_t others_time(const struct rtc_claim *claim, rtc_time_t held, rtc_time_t now)
{
	const bool still_ours = held && held == claim->ours;
	const bool ours_went_off = !held && claim->ours && claim->ours <= now;

	if (!still_ours && !ours_went_off)
		return held;
	return claim->displaced > now ? claim->displaced : 0;
}

int rtc_claim(const struct rtc *rtc, struct rtc_claim *claim, nsec_t left, nsec_t *held_for)
{
	rtc_time_t now = 0;
	rtc_time_t held = 0;
	int result = read_time_and_alarm(rtc, &now, &held);

	*held_for = NSEC_NEVER;
	if (result < 0)
		return result;

	const rtc_time_t others = others_time(claim, held, now);
	const rtc_time_t ours = left == NSEC_NEVER ? 0 : now + nsec_ceil(left, NSEC_PER_SEC);
	const bool ours_first = ours && (!others || ours < others);
	const rtc_time_t first = ours_first ? ours : others;

	if (first != held)
		result = write_alarm(rtc, first);
	if (result < 0 && ours_first && others)
		write_alarm(rtc, others);
	*claim = ours_first && result == 0 ? (struct rtc_claim){ours, others}
					   : (struct rtc_claim){0};
	if (first)
		*held_for = (first - now) * NSEC_PER_SEC;
	return result;
}

int rtc_open(const struct rtc *rtc)
{
	char path[PATH_MAX];

	/* An RTC without an alarm keeps the time all the same. */
	snprintf(path, sizeof(path), "/dev/%s", rtc->name[0] ? rtc->name : "rtc0");

	const int fd = open(path, O_RDONLY | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

int rtc_set_time(int fd, rtc_time_t time)
{
	const time_t seconds = (time_t)time;
	struct tm parts;

	if (!gmtime_r(&seconds, &parts))
		return -ERANGE;

	const struct rtc_time setting = {
		.tm_sec = parts.tm_sec,
		.tm_min = parts.tm_min,
		.tm_hour = parts.tm_hour,
		.tm_mday = parts.tm_mday,
		.tm_mon = parts.tm_mon,
		.tm_year = parts.tm_year,
		.tm_wday = parts.tm_wday,
		.tm_yday = parts.tm_yday,
	};

	return ioctl(fd, RTC_SET_TIME, &setting) < 0 ? -errno : 0;
}
