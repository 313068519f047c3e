/*
 * A job's alarm on the mount: making, setting, renaming and removing it, and peeking at its fire.
 */
#include "alarm.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/log.h"
#include "text/format.h"

/* How much sooner than its alarm an RTC without seconds may wake the machine. */
#define WOKEN_EARLY_MAX (2 * NSEC_PER_MIN)

void job_alarm_init(struct job_alarm *alarm, struct runner *runner, const char *name,
		    struct callback changed)
{
	*alarm = (struct job_alarm){
		.runner = runner,
		.name = name,
		.type = TYPE_COUNT,
		.watch = {.fd = -1, .ready = changed},
		.hold_fd = -1,
	};
}

void job_alarm_close(struct job_alarm *alarm)
{
	/* A monitor that has just been forked shares the lock. */
	if (alarm->watch.fd >= 0)
		flock(alarm->watch.fd, LOCK_UN);
	loop_close(&alarm->runner->loop, &alarm->watch);
	job_alarm_release(alarm);
}

static void path_as_type(const struct job_alarm *alarm, enum alarm_type type,
			 struct alarm_path *path)
{
	char name[2 * (NAME_MAX + 1)];

	snprintf(name, sizeof(name), "%s%s", alarm->runner->prefix, alarm->name);
	alarm_path_init(path, alarm->runner->mount, type, name);
}

void job_alarm_path(const struct job_alarm *alarm, struct alarm_path *path)
{
	path_as_type(alarm, alarm->type, path);
}

bool job_alarm_is_open(const struct job_alarm *alarm)
{
	struct alarm_path path;
	struct stat status;

	if (alarm->watch.fd < 0)
		return false;
	job_alarm_path(alarm, &path);
	return stat(path.text, &status) == 0 && status.st_ino == alarm->inode &&
	       status.st_uid == geteuid();
}

/* The open alarm */

static int write_line(const struct job_alarm *alarm, const char *line, struct reason *reason)
{
	struct alarm_path path;

	job_alarm_path(alarm, &path);

	const int fd = open(path.text, O_WRONLY | O_CLOEXEC);
	const int result = fd < 0 ? reason_set(reason, errno, "%s", strerror(errno))
				  : client_write(&path, fd, line, reason);

	if (result < 0 && fd >= 0)
		close(fd);
	return result < 0 ? result : fd;
}

/*
 * The daemon tells of a rename before the kernel has finished it. The old path then still leads to
 * the alarm, so the daemon is asked for the name.
 */
static bool is_being_renamed(const struct job_alarm *alarm)
{
	struct alarm_path path;

	job_alarm_path(alarm, &path);
	return !job_alarm_has(alarm, "name", strrchr(path.text, '/') + 1);
}

int job_alarm_peek(const struct job_alarm *alarm, struct fire_line *fire)
{
	char text[CLIENT_TEXT_SIZE];
	ssize_t length;

	while ((length = pread(alarm->watch.fd, text, sizeof(text) - 1, 0)) < 0 && errno == EINTR)
		continue;

	const int error = length < 0 ? errno : 0;

	*fire = (struct fire_line){0};
	if (error == ESHUTDOWN || error == ENOTCONN || error == ECONNABORTED)
		return -ENOTCONN;
	if (error == ECANCELED || !job_alarm_is_open(alarm))
		return -ESTALE;
	/* If it has a fire, the alarm is looked at again at the end of the run. */
	if (error == EAGAIN && is_being_renamed(alarm))
		return -ESTALE;
	if (error)
		return error == EAGAIN ? 0 : -error;
	text[length] = '\0';
	text[strcspn(text, "\n")] = '\0';

	/* DUE COUNT LATE [LABEL] */
	char *rest = text;
	const char *due = strsep(&rest, " ");
	const char *count = strsep(&rest, " ");
	const char *late = strsep(&rest, " ");

	if (!late || !client_parse_seconds(due, &fire->due) ||
	    !client_parse_seconds(late, &fire->late))
		return -EBADMSG;
	fire->count = strtoll(count, NULL, 10);
	snprintf(fire->label, sizeof(fire->label), "%s", rest ? rest : "");
	return 0;
}

int job_alarm_collect(const struct job_alarm *alarm, nsec_t due)
{
	struct reason reason;
	const int fd = write_line(alarm, client_collect_line(due).text, &reason);

	return fd < 0 ? fd : close(fd);
}

int job_alarm_attribute(const struct job_alarm *alarm, const char *name,
			char value[CLIENT_TEXT_SIZE])
{
	struct alarm_path path;

	job_alarm_path(alarm, &path);
	return client_attribute(&path, name, value);
}

bool job_alarm_has(const struct job_alarm *alarm, const char *name, const char *value)
{
	struct alarm_path path;

	job_alarm_path(alarm, &path);
	return client_has(&path, name, value);
}

static digest_t read_line_digest(const struct job_alarm *alarm)
{
	char line[CLIENT_TEXT_SIZE];

	return job_alarm_attribute(alarm, "line", line) < 0 ? 0
							    : records_digest(line, strlen(line));
}

bool job_alarm_strays(const struct job_alarm *alarm)
{
	const digest_t line = alarm->line ? read_line_digest(alarm) : 0;

	return line && line != alarm->line;
}

digest_t job_alarm_clock(const struct job_alarm *alarm)
{
	if (alarm->type == TYPE_COUNT)
		return 0;

	const enum time_base base = type_table[alarm->type].base;
	const digest_t parts[] = {base, base == BASE_WALL ? 0 : alarm->runner->boot};

	return records_digest(parts, sizeof(parts));
}

void job_alarm_hold(struct job_alarm *alarm)
{
	struct reason reason;

	if (alarm->hold_fd >= 0 || alarm->watch.fd < 0)
		return;

	const int fd = write_line(alarm, "hold", &reason);

	if (fd >= 0)
		alarm->hold_fd = fd;
	else if (fd != -ENOENT)
		log_message(LOG_WARNING, "%s: cannot hold the machine awake: %s", alarm->name,
			    reason.text);
}

void job_alarm_release(struct job_alarm *alarm)
{
	if (alarm->hold_fd >= 0)
		close(alarm->hold_fd);
	alarm->hold_fd = -1;
}

/* For `alarm-on` */

int job_alarm_start(struct job_alarm *alarm, const struct line *line, struct reason *reason)
{
	char text[sizeof("ensure ") + sizeof(line->text)];

	if (job_alarm_has(alarm, "state", "paused"))
		return 0;
	/* Without `ensure` the line's span begins anew, but a fire that waits would be dropped. */
	snprintf(text, sizeof(text), "%s%s",
		 job_alarm_has(alarm, "state", "pending") ? "ensure " : "", line->text);

	const int fd = write_line(alarm, text, reason);

	return fd < 0 ? fd : close(fd);
}

/* The RTC may end a sleep a little before the alarm that it was set for. */
static bool has_woken_early(const struct job_alarm *alarm)
{
	char text[CLIENT_TEXT_SIZE];
	struct alarm_path path;

	job_alarm_path(alarm, &path);
	return client_seconds(&path, "left") <= WOKEN_EARLY_MAX &&
	       client_attribute(&path, "fired", text) != 0 &&
	       client_status_is(alarm->runner->mount, "last_wake", alarm_path_name(&path));
}

void job_alarm_end_sleep(struct job_alarm *alarm)
{
	struct reason unused;
	const int fd = job_alarm_has(alarm, "state", "armed") && !has_woken_early(alarm)
			       ? write_line(alarm, "cancel", &unused)
			       : -1;

	if (fd >= 0)
		close(fd);
}

/* Setting and removing */

static int refuse_foreign(const struct alarm_path *path, struct reason *reason)
{
	return reason_set(reason, EEXIST, "its alarm %s belongs to another user",
			  alarm_path_name(path));
}

/*
 * For root: replaces another user's alarm with a new, idle one. rename(2) leaves no moment at which
 * the name is free for that user to take again.
 */
static int take_name_back(const struct job_alarm *alarm, const struct alarm_path *path,
			  struct reason *reason)
{
	struct alarm_path draft;

	if (geteuid() != 0)
		return refuse_foreign(path, reason);
	alarm_path_init(&draft, alarm->runner->mount, path->type, ".job-XXXXXX");

	const int fd = mkostemp(draft.text, O_CLOEXEC);
	const int error = fd < 0 || rename(draft.text, path->text) < 0 ? errno : 0;

	if (fd >= 0 && error)
		unlink(draft.text);
	if (fd >= 0)
		close(fd);
	if (error)
		return reason_set(reason, error, "cannot take %s back from another user: %s",
				  alarm_path_name(path), strerror(error));
	log_message(LOG_WARNING, "%s: took %s back from another user", alarm->name,
		    alarm_path_name(path));
	return 0;
}

/*
 * Opens the alarm for peeking, which is what O_NOATIME asks for, and returns the descriptor. Its
 * lock keeps out a runner that has other records, or a job of the same name in another directory.
 */
static int open_to_peek(const struct alarm_path *path, struct reason *reason)
{
	const int fd = open(path->text, O_RDONLY | O_NONBLOCK | O_NOATIME | O_CLOEXEC);

	if (fd < 0)
		return reason_set(reason, errno, "cannot wait for its alarm: %s", strerror(errno));
	if (flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
		return fd;
	close(fd);
	return reason_set(reason, EBUSY, "another runner has a job on its alarm %s",
			  alarm_path_name(path));
}

/* Makes `fd` the open alarm, or closes it. */
static int watch_alarm(struct job_alarm *alarm, enum alarm_type type, int fd, struct reason *reason)
{
	struct runner *runner = alarm->runner;
	struct stat status;

	job_alarm_close(alarm);
	alarm->type = type;

	int result = fstat(fd, &status) < 0
			     ? -errno
			     : loop_watch(&runner->loop, &alarm->watch, fd, EPOLLIN | EPOLLET);

	if (result < 0) {
		close(fd);
		return reason_set(reason, -result, "cannot wait for its alarm: %s",
				  strerror(-result));
	}
	alarm->inode = status.st_ino;
	/*
	 * A daemon that does not know `collect` would take a peek as a read. No fire is this old.
	 */
	result = runner->can_peek ? 0 : job_alarm_collect(alarm, -NSEC_PER_DAY);
	runner->can_peek = result == 0;
	if (result == 0)
		return 0;
	job_alarm_close(alarm);
	return reason_set(reason, EAGAIN, "cannot wait for its alarm: %s",
			  result == -EINVAL ? "the daemon is older than the runner; restart it"
					    : strerror(-result));
}

/* Creates the alarm if it is missing. `line` is written if `force` is set or the alarm is new. */
static int set_and_open(struct job_alarm *alarm, const struct alarm_path *path, const char *line,
			bool force, struct reason *reason)
{
	const bool is_open = path->type == alarm->type && job_alarm_is_open(alarm);
	struct stat status;
	const bool exists = stat(path->text, &status) == 0;
	const bool is_foreign = exists && status.st_uid != geteuid();
	const bool writes = line[0] && (force || !exists || is_foreign);
	int result = is_foreign ? take_name_back(alarm, path, reason) : 0;
	const int fd = result < 0 ? result : client_open_to_set(path, reason);
	int peek_fd = -1;

	if (path->type == alarm->type && !is_open)
		job_alarm_close(alarm);
	if (fd < 0)
		return fd;
	if (fstat(fd, &status) == 0 && status.st_uid != geteuid())
		result = refuse_foreign(path, reason);
	else if (!is_open && (peek_fd = open_to_peek(path, reason)) < 0)
		result = peek_fd;
	else if (writes)
		result = client_write(path, fd, line, reason);
	close(fd);
	if (result < 0 && peek_fd >= 0)
		close(peek_fd);
	else if (peek_fd >= 0)
		result = watch_alarm(alarm, path->type, peek_fd, reason);
	alarm->may_repeat |= writes || !is_open;
	if (result == 0 && writes)
		alarm->line = read_line_digest(alarm);
	return result;
}

/* Leaves another user's alarm alone. */
static int remove_own(const struct runner *runner, const struct alarm_path *path)
{
	struct stat status;
	struct reason reason;

	/* An alarm that is not found is gone only if the mount is there. */
	if (stat(path->text, &status) < 0)
		return errno == ENOENT ? client_check_mount(runner->mount, &reason) : -errno;
	return status.st_uid == geteuid() && unlink(path->text) < 0 ? -errno : 0;
}

static bool find_recorded(const struct runner *runner, const struct job_record *record,
			  struct alarm_path *path)
{
	return record->schedule.type != TYPE_COUNT && record->alarm[0] &&
	       alarm_path_init(path, runner->mount, record->schedule.type, record->alarm) == 0;
}

int job_alarm_set(struct job_alarm *alarm, const struct job_schedule *wanted,
		  const struct job_record *old, bool force, struct reason *reason)
{
	char line[sizeof("ensure ") + sizeof(wanted->line.text)] = "";
	struct alarm_path path;
	struct alarm_path old_path;
	struct stat status;

	path_as_type(alarm, wanted->type, &path);

	const bool keeps_type = old->schedule.type == wanted->type;
	const bool moves = find_recorded(alarm->runner, old, &old_path) &&
			   strcmp(old_path.text, path.text) != 0;

	const bool sets = wanted->line.text[0] && wanted->event == EVENT_NONE;

	if (sets)
		snprintf(line, sizeof(line), "ensure %s", wanted->line.text);
	else if (old->schedule.line.text[0] && keeps_type &&
		 (wanted->event == EVENT_NONE || wanted->event != old->schedule.event))
		snprintf(line, sizeof(line), "cancel");
	/* When the job or its user has a new name, the alarm keeps its phase, pause and fire. */
	if (moves && keeps_type && stat(old_path.text, &status) == 0 &&
	    status.st_uid == geteuid() && stat(path.text, &status) < 0)
		rename(old_path.text, path.text);

	int result = set_and_open(alarm, &path, line, force, reason);

	if (result == 0 && !sets)
		alarm->line = 0;
	if (result == 0 && moves && (result = remove_own(alarm->runner, &old_path)) < 0)
		reason_set(reason, -result, "cannot remove its old alarm: %s", strerror(-result));
	return result;
}

int job_alarm_remove(struct job_alarm *alarm, const struct job_record *record)
{
	struct alarm_path path;
	const bool is_set = alarm->type != TYPE_COUNT;

	/* The record may be out of date, if it could not be written. */
	if (is_set)
		job_alarm_path(alarm, &path);

	const int result = is_set || find_recorded(alarm->runner, record, &path)
				   ? remove_own(alarm->runner, &path)
				   : 0;

	if (result < 0)
		return result;
	job_alarm_close(alarm);
	alarm->type = TYPE_COUNT;
	alarm->line = 0;
	return 0;
}
