#include "power/zone_watch.h"

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"

enum {
	EVENTS_SIZE = 4096
};

/*
 * Deletions are not watched. Some tools remove the link and then make a new one, and falling back
 * to UTC in between could fire an alarm early.
 */
static const uint32_t replacements = IN_CREATE | IN_MOVED_TO | IN_CLOSE_WRITE;

static void watch_file(struct zone_watch *watch, enum zone_file file, const char *path)
{
	const char *slash = strrchr(path, '/');
	char copy[PATH_MAX];
	char directory[PATH_MAX];

	snprintf(watch->names[file], sizeof(watch->names[file]), "%.*s", NAME_MAX,
		 slash ? slash + 1 : path);
	snprintf(copy, sizeof(copy), "%s", path);
	if (file_resolve(dirname(copy), directory) == 0)
		inotify_add_watch(watch->watch.fd, directory, replacements);
}

static void watch_files(struct zone_watch *watch)
{
	const char *link = zonedb_local_path(watch->zones);
	char rules[PATH_MAX];

	if (!link || watch->watch.fd < 0)
		return;
	watch_file(watch, ZONE_LINK, link);
	if (file_resolve(link, rules) == 0)
		watch_file(watch, ZONE_RULES, rules);
}

void zone_watch_check(struct zone_watch *watch)
{
	const struct zone *local = zonedb_source(watch->zones)->local;
	const struct moment now = clock_moment();

	/* Fires that are already due must be counted under the old zone's rules. */
	engine_run_deferred(watch->engine, &now, SIZE_MAX);
	watch_files(watch);
	if (!zonedb_reload(watch->zones))
		return;
	log_message(LOG_INFO, "the zone is now %s", zone_name(local));
	engine_change_zone(watch->engine, local, now.on[BASE_WALL]);
}

static bool concerns_us(const struct zone_watch *watch, const struct inotify_event *event)
{
	if (event->len == 0)
		return event->mask & IN_Q_OVERFLOW;
	return strcmp(event->name, watch->names[ZONE_LINK]) == 0 ||
	       strcmp(event->name, watch->names[ZONE_RULES]) == 0;
}

static void on_ready(void *context)
{
	struct zone_watch *watch = context;
	_Alignas(struct inotify_event) char events[EVENTS_SIZE];
	const ssize_t size = read(watch->watch.fd, events, sizeof(events));

	for (ssize_t at = 0; at < size;) {
		const struct inotify_event *event = (const void *)(events + at);

		if (concerns_us(watch, event)) {
			zone_watch_check(watch);
			return;
		}
		at += (ssize_t)(sizeof(*event) + event->len);
	}
}

void zone_watch_init(struct zone_watch *watch, struct zonedb *zones, struct engine *engine,
		     struct loop *loop)
{
	const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	*watch = (struct zone_watch){zones, engine, loop,
				     .watch = {.fd = -1, .ready = {on_ready, watch}}};
	if (fd < 0 || loop_watch(loop, &watch->watch, fd, EPOLLIN) < 0)
		log_message(LOG_WARNING,
			    "cannot watch the zone (%s); send SIGHUP after changing it",
			    strerror(errno));
	watch_files(watch);
}

void zone_watch_finish(struct zone_watch *watch)
{
	if (watch->loop)
		loop_close(watch->loop, &watch->watch);
}
