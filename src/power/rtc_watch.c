#include "power/rtc_watch.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "os/log.h"

enum {
	EVENTS_SIZE = 4096,
	NAP_MICROSECONDS = 1000,
	NAPS_MAX = 500
};

/*
 * The kernel removes an RTC under the RTC's lock: the device file first, and then its files in
 * sysfs, for whose readers it waits. A read of one in between waits for that lock, and so for ever.
 */
static void await_removal(const char *name)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "/sys/class/rtc/%s", name);
	for (unsigned int i = 0; i < NAPS_MAX && access(path, F_OK) == 0; i++)
		usleep(NAP_MICROSECONDS);
}

static void on_ready(void *context)
{
	const struct rtc_watch *watch = context;
	_Alignas(struct inotify_event) char events[EVENTS_SIZE];
	const ssize_t size = read(watch->watch.fd, events, sizeof(events));

	for (ssize_t at = 0; at < size;) {
		const struct inotify_event *event = (const void *)(events + at);

		if (event->len == 0) {
			/* The end of a device's own watch comes just ahead of its deletion. */
			if (!(event->mask & IN_IGNORED))
				watch->changed(watch->context, NULL);
		} else if (strncmp(event->name, "rtc", strlen("rtc")) == 0) {
			if (event->mask & IN_DELETE)
				await_removal(event->name);
			watch->changed(watch->context, event->name);
		}
		at += (ssize_t)(sizeof(*event) + event->len);
	}
}

void rtc_watch_init(struct rtc_watch *watch, struct loop *loop,
		    void (*changed)(void *context, const char *replaced), void *context)
{
	const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	*watch = (struct rtc_watch){{.fd = -1, .ready = {on_ready, watch}}, loop, changed, context};
	if (fd >= 0 && inotify_add_watch(fd, "/dev", IN_CREATE | IN_DELETE) >= 0 &&
	    loop_watch(loop, &watch->watch, fd, EPOLLIN) == 0)
		return;
	log_message(LOG_WARNING,
		    "cannot watch /dev (%s); send SIGHUP after adding an RTC or setting its time",
		    strerror(errno));
	if (fd >= 0)
		close(fd);
}

void rtc_watch_finish(struct rtc_watch *watch)
{
	if (watch->loop)
		loop_close(watch->loop, &watch->watch);
}

void rtc_watch_use(struct rtc_watch *watch, const char *name)
{
	char path[PATH_MAX];

	if (!watch->loop || watch->watch.fd < 0 || !name[0])
		return;
	snprintf(path, sizeof(path), "/dev/%s", name);
	inotify_add_watch(watch->watch.fd, path, IN_CLOSE);
}
