#include "power/settime.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"

#define LOCALTIME "/etc/localtime"
#define LOCALTIME_DRAFT "/etc/.localtime.alarmfs"

enum {
	ADJTIME_MAX = 4096,
	RTC_ERROR_MAX = 5, /* seconds */
};

static bool rtc_is_local(void)
{
	char *text = NULL;
	const bool local =
		file_read("/etc/adjtime", ADJTIME_MAX, &text, NULL) == 0 && strstr(text, "\nLOCAL");

	free(text);
	return local;
}

/* `time` is the wall clock's. */
static int set_rtc(int fd, nsec_t time, const struct zone *local)
{
	const nsec_t reading = nsec_add(time, rtc_is_local() ? zone_offset(local, time) : 0);

	return rtc_set_time(fd, nsec_floor(nsec_add(reading, NSEC_PER_SEC / 2), NSEC_PER_SEC));
}

int settime_clock(nsec_t time, const struct rtc *rtc, const struct zone *local,
		  struct reason *reason)
{
	const struct timespec setting = clock_timespec(time);
	/* Opened first, so that a busy RTC refuses the write before anything has changed. */
	const int fd = rtc ? rtc_open(rtc) : -ENOENT;
	int result = 0;

	if (fd < 0 && fd != -ENOENT && fd != -ENODEV && fd != -ENXIO)
		return reason_set(reason, -fd, "cannot open the RTC: %s", strerror(-fd));
	if (clock_settime(CLOCK_REALTIME, &setting) < 0)
		result = reason_set(reason, errno, "the kernel will not set the clock to that: %s",
				    strerror(errno));
	if (result == 0 && fd >= 0) {
		const int outcome = set_rtc(fd, time, local);

		if (outcome < 0)
			log_message(LOG_WARNING, "set the clock, but not the RTC: %s",
				    strerror(-outcome));
	}
	if (fd >= 0)
		close(fd);
	return result;
}

void settime_correct_rtc(const struct rtc *rtc, const struct zone *local)
{
	const nsec_t now = clock_read(BASE_WALL);
	rtc_time_t reading;

	if (rtc_read_time(rtc, &reading) < 0)
		return;

	const int64_t ahead = reading - nsec_floor(now, NSEC_PER_SEC);

	if (llabs(ahead) <= RTC_ERROR_MAX ||
	    llabs(ahead - zone_offset(local, now) / NSEC_PER_SEC) <= RTC_ERROR_MAX)
		return;

	const int fd = rtc_open(rtc);

	if (fd < 0)
		return;
	if (set_rtc(fd, now, local) == 0)
		log_message(LOG_INFO, "set %s from the system's clock, for the next power-on",
			    rtc->name);
	close(fd);
}

int settime_zone_files(const char *name, const char *path, struct reason *reason)
{
	char line[PATH_MAX];

	unlink(LOCALTIME_DRAFT);
	if (symlink(path, LOCALTIME_DRAFT) < 0 || rename(LOCALTIME_DRAFT, LOCALTIME) < 0) {
		const int result = reason_set(reason, errno, "cannot replace " LOCALTIME ": %s",
					      strerror(errno));

		unlink(LOCALTIME_DRAFT);
		return result;
	}
	/* file_write() creates nothing, so only a system that has this file gets it updated. */
	snprintf(line, sizeof(line), "%s\n", name);
	file_write("/etc/timezone", line);
	return 0;
}

void settime_kernel_zone(const struct zone *zone)
{
	const nsec_t offset = zone_offset(zone, clock_read(BASE_WALL));

	/* The first such call after boot also steps the clock by the offset, so pass 0 first. */
	settimeofday(NULL, &(struct timezone){0});
	settimeofday(NULL, &(struct timezone){.tz_minuteswest = (int)(-offset / NSEC_PER_MIN)});
}
