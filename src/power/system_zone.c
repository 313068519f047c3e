#include "power/system_zone.h"

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/time.h>
#include <unistd.h>

#include "logind.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "text/reason.h"

#define LOCALTIME "/etc/localtime"
#define LOCALTIME_DRAFT "/etc/.localtime.alarmfs"

enum {
	EVENTS_SIZE = 4096
};

/*
 * Deletions are not watched. Some tools remove the link and then make a new one, and falling back
 * to UTC in between could fire an alarm early.
 */
static const uint32_t replacements = IN_CREATE | IN_MOVED_TO | IN_CLOSE_WRITE;

static const struct saved_field zone_fields[] = {
	SAVED(struct system_zone, overrides_tz),
	SAVED_END,
};

static const struct handover_kind zone_kind = {
	HANDOVER_POWER, .item_offset = offsetof(struct system_zone, item), .fields = zone_fields};

/* The file is replaced, not rewritten, so its directory is watched for its name. */
static void watch_file(struct system_zone *system, enum zone_file file, const char *path)
{
	const char *slash = strrchr(path, '/');
	char copy[PATH_MAX];
	char directory[PATH_MAX];

	snprintf(system->names[file], sizeof(system->names[file]), "%.*s", NAME_MAX,
		 slash ? slash + 1 : path);
	snprintf(copy, sizeof(copy), "%s", path);
	if (file_resolve(dirname(copy), directory) == 0)
		inotify_add_watch(system->inotify.fd, directory, replacements);
}

static void watch_files(struct system_zone *system)
{
	const char *link = zonedb_local_path(system->zones);
	char rules[PATH_MAX];

	if (!link || system->inotify.fd < 0)
		return;
	watch_file(system, ZONE_LINK, link);
	if (file_resolve(link, rules) == 0)
		watch_file(system, ZONE_RULES, rules);
}

void system_zone_reload(struct system_zone *system)
{
	const struct zone *local = zonedb_source(system->zones)->local;
	const struct moment now = clock_moment();

	/* Fires that are already due must be counted under the old zone's rules. */
	engine_run_deferred(system->engine, &now, SIZE_MAX);
	watch_files(system);
	if (!zonedb_reload(system->zones))
		return;
	log_message(LOG_INFO, "the zone is now %s", zone_name(local));
	engine_change_zone(system->engine, local, now.on[BASE_WALL]);
}

static bool concerns_us(const struct system_zone *system, const struct inotify_event *event)
{
	if (event->len == 0)
		return event->mask & IN_Q_OVERFLOW;
	return strcmp(event->name, system->names[ZONE_LINK]) == 0 ||
	       strcmp(event->name, system->names[ZONE_RULES]) == 0;
}

static void on_inotify(void *context)
{
	struct system_zone *system = context;
	_Alignas(struct inotify_event) char events[EVENTS_SIZE];
	const ssize_t size = read(system->inotify.fd, events, sizeof(events));

	for (ssize_t at = 0; at < size;) {
		const struct inotify_event *event = (const void *)(events + at);

		if (concerns_us(system, event)) {
			system_zone_reload(system);
			return;
		}
		at += (ssize_t)(sizeof(*event) + event->len);
	}
}

/* Points /etc/localtime at the zone's file. */
static int link_zone(struct zonedb *zones, const struct zone *zone, struct reason *reason)
{
	char path[PATH_MAX];
	char line[PATH_MAX];
	int result = zonedb_path(zones, zone, path, sizeof(path));

	if (result < 0)
		return reason_set(reason, -result, "the zone database has no file for that zone");
	unlink(LOCALTIME_DRAFT);
	if (symlink(path, LOCALTIME_DRAFT) < 0 || rename(LOCALTIME_DRAFT, LOCALTIME) < 0) {
		result = reason_set(reason, errno, "cannot replace " LOCALTIME ": %s",
				    strerror(errno));
		unlink(LOCALTIME_DRAFT);
		return result;
	}
	/* file_write() creates nothing, so only a system that has this file gets it updated. */
	snprintf(line, sizeof(line), "%s\n", zone_name(zone));
	file_write("/etc/timezone", line);
	return 0;
}

/* Gives the kernel the zone's current offset, which FAT and a few other file systems use. */
static void set_kernel_zone(const struct zone *zone)
{
	const nsec_t offset = zone_offset(zone, clock_read(BASE_WALL));

	/* The first such call after boot also steps the clock by the offset, so pass 0 first. */
	settimeofday(NULL, &(struct timezone){0});
	settimeofday(NULL, &(struct timezone){.tz_minuteswest = (int)(-offset / NSEC_PER_MIN)});
}

static void override_tz(struct system_zone *system)
{
	zonedb_ignore_tz(system->zones);
	system->overrides_tz = true;
	handover_touch(&system->item, &zone_kind);
	system_zone_reload(system);
}

static void on_timedated_reply(void *context, int result, const char *cause)
{
	struct system_zone *system = context;
	struct reason reason = {""};

	if (result == -ENOSYS) {
		result = link_zone(system->zones, system->new_zone, &reason);
		cause = reason.text;
	}
	if (result == 0) {
		set_kernel_zone(system->new_zone);
		override_tz(system);
	}
	system->setter.done(system->setter.context, result, cause);
}

void system_zone_set(struct system_zone *system, struct logind *logind, const struct zone *zone,
		     struct completion completion)
{
	system->new_zone = zone;
	system->setter = completion;
	logind_set_zone(logind, zone_name(zone), (struct completion){on_timedated_reply, system});
}

void system_zone_restore(struct system_zone *system)
{
	if (handover_restore(&system->item, &zone_kind))
		override_tz(system);
}

void system_zone_init(struct system_zone *system, struct zonedb *zones, struct engine *engine,
		      struct loop *loop)
{
	const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	*system = (struct system_zone){zones, engine, loop,
				       .inotify = {.fd = -1, .ready = {on_inotify, system}}};
	if (fd < 0 || loop_watch(loop, &system->inotify, fd, EPOLLIN) < 0)
		log_message(LOG_WARNING,
			    "cannot watch the zone (%s); send SIGHUP after changing it",
			    strerror(errno));
	watch_files(system);
}

void system_zone_finish(struct system_zone *system)
{
	loop_close(system->loop, &system->inotify);
}
