#include "rtc.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/rtc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"

#define CLASS "/sys/class/rtc/"
#define PCI_ROOT "/sys/bus/pci/devices/0000:00:00.0/"
#define WAKEUP "device/power/wakeup"

enum {
	VALUE_SIZE = 64,
	MINUTE = 60,
	DAY = 24 * 60 * 60,
	/* The longest range in which no day of the month comes twice. */
	FOUR_WEEKS = 28 * DAY - 1,
	YEAR = 365 * DAY - 1,
	/* An alarm this many seconds away might pass while it is cleared. */
	CLEARANCE = 5,
	/* The RTC is read in whole seconds, so a time on its clock is known only this well. */
	READING_ERROR = 2,
	/* An RTC that is this many seconds off still counts as following the wall clock. */
	DRIFT_MAX = 5,
	ADJTIME_SIZE_MAX = 4096,
	REMOVAL_POLL_MICROSECONDS = 1000,
	REMOVAL_POLLS_MAX = 500,
};

/* Limits that a driver neither reports nor enforces, so that no probe can find them. */
static const struct quirk {
	const char *name; /* of the driver, or of the chip if the driver is for many */
	rtc_time_t resolution;
	rtc_time_t range;
} quirks[] = {
	{"rtc-rv8803", MINUTE, FOUR_WEEKS},     /* rounds up */
	{"rtc-rv3028", MINUTE, FOUR_WEEKS},     /* rounds up */
	{"rtc-rx8010", MINUTE, FOUR_WEEKS},     /* drops the seconds */
	{"rtc-ab-b5ze-s3", MINUTE, FOUR_WEEKS}, /* drops them beyond four minutes */
	{"rx8130", MINUTE, FOUR_WEEKS},         /* drops the seconds */
	{"rtc-nct3018y", 1, DAY - 1},           /* stores no day */
	{"rtc-rx8025", MINUTE, DAY - 1},        /* stores no day */
	{"rtc-s35390a", MINUTE, 7 * DAY - 1},   /* stores the day of the week */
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

static bool attribute_is(const struct rtc *rtc, const char *name, const char *expected)
{
	char value[VALUE_SIZE];

	return file_read_line(attribute(rtc, name).path, value, sizeof(value)) == 0 &&
	       strcmp(value, expected) == 0;
}

/*
 * Finds the first RTC that matches the pattern `name` and has the sysfs file `entry`. With a `key`,
 * that attribute must also be `value`.
 */
static bool find_matching(struct rtc *rtc, const char *name, const char *entry, const char *key,
			  const char *value)
{
	char pattern[PATH_MAX];
	glob_t found = {0};

	snprintf(pattern, sizeof(pattern), CLASS "%s/%s", name, entry);
	*rtc = (struct rtc){0};
	if (glob(pattern, 0, NULL, &found) != 0)
		return false;
	for (size_t i = 0; i < found.gl_pathc && !rtc->name[0]; i++) {
		const char *start = found.gl_pathv[i] + strlen(CLASS);

		snprintf(rtc->name, sizeof(rtc->name), "%.*s", (int)strcspn(start, "/"), start);
		if (key && !attribute_is(rtc, key, value))
			*rtc = (struct rtc){0};
	}
	globfree(&found);
	return rtc->name[0] != '\0';
}

static bool find_wakeup_enabled(struct rtc *rtc)
{
	return find_matching(rtc, "rtc*", "wakealarm", WAKEUP, "enabled");
}

bool rtc_find_for_timers(struct rtc *rtc)
{
	struct timespec unused;

	/* An old kernel does not show its choice, but has the alarm clocks only if it made one. */
	return find_matching(rtc, "rtc*", "alarmtimer*", NULL, NULL) ||
	       (clock_getres(CLOCK_BOOTTIME_ALARM, &unused) == 0 && find_wakeup_enabled(rtc));
}

bool rtc_find(struct rtc *rtc, const char *wanted)
{
	if (strcmp(wanted, "auto") != 0)
		return find_matching(rtc, wanted, "wakealarm", NULL, NULL);
	return (rtc_find_for_timers(rtc) && !rtc_wakeup_is_disabled(rtc)) ||
	       find_wakeup_enabled(rtc) || rtc_find_for_timers(rtc) ||
	       find_matching(rtc, "rtc*", "wakealarm", NULL, NULL);
}

bool rtc_find_holding(struct rtc *rtc, rtc_time_t time)
{
	char value[VALUE_SIZE];

	snprintf(value, sizeof(value), "%" PRId64, time);
	return find_matching(rtc, "rtc*", "wakealarm", "wakealarm", value);
}

bool rtc_wakeup_is_disabled(const struct rtc *rtc)
{
	return attribute_is(rtc, WAKEUP, "disabled");
}

bool rtc_gave_system_time(const struct rtc *rtc)
{
	return attribute_is(rtc, "hctosys", "1");
}

bool rtc_has_amd_limit(void)
{
	return file_contains(PCI_ROOT "device", VALUE_SIZE, "0x1630") &&
	       file_contains(PCI_ROOT "vendor", VALUE_SIZE, "0x1022") &&
	       file_contains("/sys/power/mem_sleep", VALUE_SIZE, "[s2idle]");
}

/*
 * The kernel removes an RTC under the RTC's lock: the device file first, and then its files in
 * sysfs, for whose readers it waits. A read of one in between waits for that lock, and so for ever.
 */
void rtc_await_removal(const char *name)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), CLASS "%s", name);
	for (unsigned int i = 0; i < REMOVAL_POLLS_MAX && access(path, F_OK) == 0; i++)
		usleep(REMOVAL_POLL_MICROSECONDS);
}

void rtc_read_driver(const struct rtc *rtc, char driver[CONFIG_WORD_SIZE])
{
	char value[2 * VALUE_SIZE];

	if (file_read_line(attribute(rtc, "name").path, value, sizeof(value)) < 0)
		value[0] = '\0';
	snprintf(driver, CONFIG_WORD_SIZE, "%.*s", (int)strcspn(value, " "), value);
}

int rtc_read_time(const struct rtc *rtc, rtc_time_t *time)
{
	return file_read_number(attribute(rtc, "since_epoch").path, time);
}

int rtc_read_alarm(const struct rtc *rtc, rtc_time_t *time)
{
	return file_read_number(attribute(rtc, "wakealarm").path, time);
}

/* Reads the RTC's time and its alarm. An alarm that has passed is returned as 0. */
static int read_time_and_alarm(const struct rtc *rtc, rtc_time_t *now, rtc_time_t *in_chip)
{
	int result = rtc_read_alarm(rtc, in_chip);

	if (result == 0)
		result = rtc_read_time(rtc, now);
	if (result == 0 && *in_chip <= *now)
		*in_chip = 0;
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

static struct quirk find_quirk(const struct rtc *rtc)
{
	char driver[CONFIG_WORD_SIZE];

	rtc_read_driver(rtc, driver);
	for (size_t i = 0; i < sizeof(quirks) / sizeof(quirks[0]); i++)
		if (strcmp(quirks[i].name, driver) == 0 ||
		    attribute_is(rtc, "device/name", quirks[i].name))
			return quirks[i];
	return (struct quirk){.resolution = 1, .range = YEAR};
}

/* The kernel drops an alarm's seconds if the driver says that the chip has none. */
static int probe_resolution(struct rtc *rtc, rtc_time_t now)
{
	const rtc_time_t tried = now - now % MINUTE + 5 * MINUTE / 2;
	rtc_time_t read_back = 0;
	int result = write_alarm(rtc, tried);

	if (result == 0)
		result = rtc_read_alarm(rtc, &read_back);
	rtc->resolution = read_back && read_back < tried
				  ? NSEC_PER_MIN
				  : find_quirk(rtc).resolution * NSEC_PER_SEC;
	return result;
}

static rtc_time_t probe_range(const struct rtc *rtc, rtc_time_t now, rtc_time_t limit)
{
	/* The limits of known chips. Tried upward, since the kernel logs each refusal. */
	static const rtc_time_t ranges[] = {
		255, 3599, 15300, 65535, DAY - 1, 7 * DAY - 1, FOUR_WEEKS, YEAR,
	};
	rtc_time_t range = 0;

	for (size_t i = 0; i < sizeof(ranges) / sizeof(ranges[0]) && ranges[i] <= limit &&
			   write_alarm(rtc, now + ranges[i]) == 0;
	     i++)
		range = ranges[i];
	/*
	 * A driver that takes any date at all proves nothing by it: many such chips store no month.
	 * One that counts seconds in 32 bits does compare the whole time.
	 */
	if (range == YEAR && !attribute_is(rtc, "range", "[0,4294967295]") &&
	    write_alarm(rtc, now + YEAR + YEAR) == 0)
		return FOUR_WEEKS;
	return range ? range : RTC_RANGE_ASSUMED / NSEC_PER_SEC;
}

static void probe_chip(struct rtc *rtc, bool wants_range, rtc_time_t now, rtc_time_t in_chip)
{
	const int result = probe_resolution(rtc, now);
	const rtc_time_t limit = rtc->provisional ? DAY - 1 : find_quirk(rtc).range;

	/* That we may not write to sysfs says nothing against the chip. */
	rtc->error = result == -EACCES || result == -EPERM || result == -EROFS ? 0 : result;
	if (wants_range)
		rtc->range = probe_range(rtc, now, limit) * NSEC_PER_SEC;
	write_alarm(rtc, in_chip);
}

int rtc_probe(struct rtc *rtc, bool wants_range)
{
	const bool is_probed = rtc->resolution && (rtc->range || !wants_range);
	rtc_time_t now = 0;
	rtc_time_t in_chip = 0;

	if (is_probed && (rtc->error || !wants_range || !rtc->provisional))
		return rtc->error;

	const int result = read_time_and_alarm(rtc, &now, &in_chip);

	if (!is_probed)
		rtc->error = result;
	if (result < 0)
		return result;
	if (in_chip && in_chip - now < CLEARANCE)
		return -EAGAIN;

	/*
	 * While a program such as hwclock has update interrupts on, the kernel only queues an alarm
	 * behind them, and so accepts any. They are off for as long as we have the device open.
	 */
	const int fd = wants_range ? rtc_open(rtc) : -1;

	rtc->provisional = fd < 0;
	if (!is_probed || fd >= 0)
		probe_chip(rtc, wants_range, now, in_chip);
	if (fd >= 0)
		close(fd);
	return rtc->error;
}

/* The alarm that another program wants, be it in the chip or displaced by ours; or 0. */
static rtc_time_t others_time(const struct rtc_claim *claim, rtc_time_t in_chip, rtc_time_t now)
{
	const bool still_ours = in_chip && in_chip == claim->ours;
	const bool ours_went_off = !in_chip && claim->ours && claim->ours <= now;

	if (!still_ours && !ours_went_off)
		return in_chip;
	return claim->displaced > now ? claim->displaced : 0;
}

/* The alarm that serves the request best, or 0. */
static rtc_time_t choose_time(const struct rtc_request *request, rtc_time_t now)
{
	const rtc_time_t step = nsec_ceil(request->resolution, NSEC_PER_SEC);
	const nsec_t soonest = nsec_min(request->soonest, request->range);
	const rtc_time_t first = now + nsec_ceil(soonest, NSEC_PER_SEC);

	if (request->left == NSEC_NEVER)
		return 0;

	/* Better two seconds late than a whole step early. */
	const nsec_t left = nsec_add(request->left, step > 1 ? READING_ERROR * NSEC_PER_SEC : 0);
	const rtc_time_t wanted = now + nsec_ceil(nsec_min(left, request->range), NSEC_PER_SEC);

	return nsec_max(nsec_floor(wanted, step), nsec_ceil(first, step)) * step;
}

/* Two readings can differ by a second. A rewrite for that would clear the alarm for a moment. */
static bool is_as_good(rtc_time_t in_chip, rtc_time_t wanted, rtc_time_t now)
{
	return in_chip - now > CLEARANCE && wanted && llabs(in_chip - wanted) <= 1;
}

int rtc_claim(const struct rtc *rtc, struct rtc_claim *claim, const struct rtc_request *request,
	      struct rtc_outcome *outcome)
{
	rtc_time_t now = 0;
	rtc_time_t in_chip = 0;
	int result = read_time_and_alarm(rtc, &now, &in_chip);

	*outcome = (struct rtc_outcome){.rings_in = NSEC_NEVER};
	if (result < 0)
		return result;

	const rtc_time_t others = others_time(claim, in_chip, now);
	const rtc_time_t wanted = choose_time(request, now);
	const rtc_time_t ours =
		in_chip == claim->ours && is_as_good(in_chip, wanted, now) ? in_chip : wanted;
	const bool ours_first = ours && (!others || ours < others);
	rtc_time_t first = ours_first ? ours : others;

	if (first != in_chip)
		result = write_alarm(rtc, first);
	if (result < 0 && ours_first && others)
		write_alarm(rtc, others);
	/* We know our alarm only by its time, so the claim needs the time that was really set. */
	if (result == 0 && ours_first && ours % MINUTE && rtc_read_alarm(rtc, &in_chip) == 0) {
		const rtc_time_t minute = ours - ours % MINUTE;

		/* One that was rounded into the past may have gone off already. */
		outcome->rounded =
			in_chip == minute || (!in_chip && minute <= now && ours - now > CLEARANCE);
		first = outcome->rounded ? minute : ours;
	}
	*claim = ours_first && result == 0
			 ? (struct rtc_claim){first, others, request->left > request->range}
			 : (struct rtc_claim){0};
	if (first)
		outcome->rings_in = nsec_max(first - now, 0) * NSEC_PER_SEC;
	return result;
}

void rtc_recover_claim(const struct rtc *rtc, struct rtc_claim *claim,
		       const struct rtc_request *request)
{
	rtc_time_t now = 0;
	rtc_time_t in_chip = 0;

	if (read_time_and_alarm(rtc, &now, &in_chip) < 0 || !in_chip || in_chip == claim->displaced)
		return;

	const rtc_time_t wanted = choose_time(request, now);
	/* The last run ended between writing the chip and storing its claim. */
	const bool was_not_stored = is_as_good(in_chip, wanted, now);
	/* A chip with no month or no day rings again, and at boot the kernel reports when. */
	const bool is_echo =
		claim->ours && claim->ours <= now && (in_chip - claim->ours) % DAY == 0;

	if (was_not_stored || is_echo)
		claim->ours = in_chip;
}

int rtc_open(const struct rtc *rtc)
{
	char path[PATH_MAX];

	/* An RTC without an alarm keeps the time all the same. */
	snprintf(path, sizeof(path), "/dev/%s", rtc->name[0] ? rtc->name : "rtc0");

	const int fd = open(path, O_RDONLY | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

int rtc_set_time(int fd, nsec_t time, const struct zone *zone)
{
	const bool is_local = file_contains("/etc/adjtime", ADJTIME_SIZE_MAX, "\nLOCAL");
	const nsec_t reading = nsec_add(time, is_local ? zone_offset(zone, time) : 0);
	const time_t seconds =
		(time_t)nsec_floor(nsec_add(reading, NSEC_PER_SEC / 2), NSEC_PER_SEC);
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

void rtc_correct_time(const struct rtc *rtc, const struct zone *zone)
{
	const nsec_t now = clock_read(BASE_WALL);
	rtc_time_t reading = 0;

	if (rtc_read_time(rtc, &reading) < 0)
		return;

	const int64_t ahead = reading - nsec_floor(now, NSEC_PER_SEC);

	if (llabs(ahead) <= DRIFT_MAX ||
	    llabs(ahead - zone_offset(zone, now) / NSEC_PER_SEC) <= DRIFT_MAX)
		return;

	const int fd = rtc_open(rtc);

	if (fd < 0)
		return;
	if (rtc_set_time(fd, now, zone) == 0)
		log_message(LOG_INFO, "set %s from the system's clock, for the next power-on",
			    rtc->name);
	close(fd);
}
