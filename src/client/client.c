/* Finding the mount, naming its alarms, and reading and writing its files. */
#include "client/client.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "os/file.h"
#include "text/format.h"
#include "text/scan.h"

#define SYSTEM_MOUNT "/run/alarm"

enum {
	FUSE_MAGIC = 0x65735546,
	FILE_SIZE_MAX = 1024 * 1024 * 1024, /* `list` may have millions of lines */
	NUMBER_SIZE = 32,
};

int client_read(const char *mount, const char *name, char **text)
{
	char path[PATH_MAX];

	if (file_join(path, mount, name) < 0)
		return -ENAMETOOLONG;
	return file_read(path, FILE_SIZE_MAX, text, NULL);
}

bool client_status_value(const char *mount, const char *key, char value[CLIENT_TEXT_SIZE])
{
	char *status = NULL;

	value[0] = '\0';

	const bool has_key = client_read(mount, "status", &status) == 0 &&
			     client_value(status, key, value, CLIENT_TEXT_SIZE);

	free(status);
	return has_key;
}

bool client_status_is(const char *mount, const char *key, const char *expected)
{
	char value[CLIENT_TEXT_SIZE];

	return client_status_value(mount, key, value) && strcmp(value, expected) == 0;
}

int client_check_mount(const char *mount, struct reason *reason)
{
	struct statfs system;
	char *status = NULL;
	char value[CLIENT_TEXT_SIZE];
	int result = statfs(mount, &system) < 0 ? -errno : 0;

	if (result == 0)
		result = system.f_type == FUSE_MAGIC ? client_read(mount, "status", &status)
						     : -ENOENT;
	/* This key tells alarmfs from another FUSE file system that has a file named `status`. */
	if (result == 0 && !client_value(status, "waiting_reads", value, sizeof(value)))
		result = -ENOENT;
	free(status);
	if (result == -ENOENT)
		return reason_set(reason, ENOENT,
				  "alarmfs is not mounted on %s; start it, or set ALARM_DIR",
				  mount);
	if (result < 0)
		return reason_set(reason, -result, "cannot use alarmfs on %s: %s", mount,
				  strerror(-result));
	return 0;
}

static int try_mount(const char *path, char mount[PATH_MAX], struct reason *reason)
{
	const int result = file_resolve(path, mount);

	if (result < 0)
		return reason_set(reason, -result, "cannot use %s: %s", path, strerror(-result));
	return client_check_mount(mount, reason);
}

int client_find_mount(char mount[PATH_MAX], struct reason *reason)
{
	const char *named = getenv("ALARM_DIR");
	const char *runtime = getenv("XDG_RUNTIME_DIR");
	char own[PATH_MAX];
	struct reason unused;

	if (named && named[0])
		return try_mount(named, mount, reason);

	const int result = try_mount(SYSTEM_MOUNT, mount, reason);

	if (result == 0 || geteuid() == 0 || !runtime || runtime[0] != '/')
		return result;
	snprintf(own, sizeof(own), "%s/alarm", runtime);
	return try_mount(own, mount, &unused) == 0 ? 0 : result;
}

bool client_value(const char *lines, const char *key, char *value, size_t size)
{
	const size_t length = strlen(key);

	for (const char *line = lines; *line; line += strspn(line, "\n")) {
		const size_t end = strcspn(line, "\n");

		if (strncmp(line, key, length) == 0 && line[length] == '=') {
			snprintf(value, size, "%.*s", (int)(end - length - 1), line + length + 1);
			return true;
		}
		line += end;
	}
	value[0] = '\0';
	return false;
}

int64_t client_number(const char *lines, const char *key)
{
	char value[NUMBER_SIZE];

	client_value(lines, key, value, sizeof(value));
	return strtoll(value, NULL, 10);
}

bool client_parse_seconds(const char *text, nsec_t *time)
{
	return scan_seconds(&text, time);
}

enum alarm_type client_parse_type(const char *name, size_t length)
{
	enum alarm_type type = 0;

	while (type < TYPE_COUNT && (strlen(type_table[type].name) != length ||
				     strncasecmp(name, type_table[type].name, length) != 0))
		type++;
	return type;
}

enum alarm_type client_split_row(char *line, const char *fields[LIST_FIELD_COUNT])
{
	for (enum list_field field = 0; field < LIST_FIELD_COUNT; field++) {
		const char *text = strsep(&line, "\t");
		const char *empty = field >= LIST_DUE && field <= LIST_REPEAT ? "-" : "";

		if (!text)
			return TYPE_COUNT;
		fields[field] = strcmp(text, empty) == 0 ? NULL : text;
	}
	return fields[LIST_TYPE] && fields[LIST_NAME] && fields[LIST_STATE]
		       ? client_parse_type(fields[LIST_TYPE], strlen(fields[LIST_TYPE]))
		       : TYPE_COUNT;
}

int alarm_path_init(struct alarm_path *path, const char *mount, enum alarm_type type,
		    const char *name)
{
	const int length = snprintf(path->text, sizeof(path->text), "%s/%s/%s", mount,
				    type_table[type].name, name);

	path->type = type;
	path->mount_length = strlen(mount);
	return length < (int)sizeof(path->text) ? 0 : -ENAMETOOLONG;
}

void alarm_path_mount(const struct alarm_path *path, char mount[PATH_MAX])
{
	snprintf(mount, PATH_MAX, "%.*s", (int)path->mount_length, path->text);
}

const char *alarm_path_name(const struct alarm_path *path)
{
	return path->text + path->mount_length + 1;
}

/* Cuts the last component off `path`, and returns that component. */
static const char *cut_last_component(char *path)
{
	char *slash = strrchr(path, '/');

	if (!slash)
		return "";
	*slash = '\0';
	return slash + 1;
}

static bool is_file_name(const char *name)
{
	return name[0] && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
}

int alarm_path_parse(struct alarm_path *path, const char *argument, struct reason *reason)
{
	const size_t type_length = strcspn(argument, "/");
	enum alarm_type type = client_parse_type(argument, type_length);
	const char *name = argument[type_length] ? argument + type_length + 1 : "";
	char mount[PATH_MAX];
	int result = 0;

	if (type != TYPE_COUNT && is_file_name(name)) {
		result = client_find_mount(mount, reason);
	} else if (file_resolve(argument, mount) == 0) {
		name = cut_last_component(mount);

		const char *directory = cut_last_component(mount);

		type = client_parse_type(directory, strlen(directory));
		if (type != TYPE_COUNT)
			result = client_check_mount(mount, reason);
	} else {
		type = TYPE_COUNT;
	}
	if (type == TYPE_COUNT)
		return reason_set(reason, EINVAL,
				  "%s is not an alarm; write TYPE/NAME, such as rtc/tea. The types "
				  "are rtc, rtc_wakeup, power_on, elapsed_realtime, "
				  "elapsed_realtime_wakeup and systemtime",
				  format_quote(argument).text);
	if (result == 0 && alarm_path_init(path, mount, type, name) < 0)
		return reason_set(reason, ENAMETOOLONG, "the name %s is too long",
				  format_quote(name).text);
	return result;
}

int client_attribute(const struct alarm_path *path, const char *name, char value[CLIENT_TEXT_SIZE])
{
	char key[NAME_MAX];

	snprintf(key, sizeof(key), "user.alarm.%s", name);

	const ssize_t length = getxattr(path->text, key, value, CLIENT_TEXT_SIZE - 1);

	value[length < 0 ? 0 : length] = '\0';
	return length < 0 ? -errno : 0;
}

bool client_has(const struct alarm_path *path, const char *name, const char *value)
{
	char text[CLIENT_TEXT_SIZE];

	return client_attribute(path, name, text) == 0 && strcmp(text, value) == 0;
}

nsec_t client_seconds(const struct alarm_path *path, const char *name)
{
	char text[CLIENT_TEXT_SIZE];
	nsec_t time;

	return client_attribute(path, name, text) == 0 && client_parse_seconds(text, &time)
		       ? time
		       : NSEC_NEVER;
}

/*
 * Gives the daemon's reason for a refusal. The mount's file `error` has the user's last refusal, as
 * "TYPE/NAME: reason". Another of the user's programs may have been refused since, so the reason is
 * taken only if it is about this alarm.
 */
static int explain_refusal(const struct alarm_path *path, int error, struct reason *reason)
{
	const char *name = alarm_path_name(path);
	const size_t length = strlen(name);
	char mount[PATH_MAX];
	char *refusal = NULL;

	alarm_path_mount(path, mount);
	if (client_read(mount, "error", &refusal) == 0 && strncmp(refusal, name, length) == 0 &&
	    strncmp(refusal + length, ": ", 2) == 0)
		reason_set(reason, error, "%s", strtok(refusal + length + 1, "\n") + 1);
	else
		reason_set(reason, error, "%s", strerror(error));
	free(refusal);
	return -error;
}

int client_open_to_set(const struct alarm_path *path, struct reason *reason)
{
	/* Where fs.protected_regular is on, O_CREAT is refused on another user's shared alarm. */
	int fd = open(path->text, O_WRONLY | O_CLOEXEC);
	const bool is_new = fd < 0 && errno == ENOENT;

	if (is_new)
		fd = open(path->text, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
	if (fd >= 0)
		return fd;
	if (errno != EACCES)
		return explain_refusal(path, errno, reason);
	/* EACCES comes from the kernel's check of the mode, so the daemon has no reason to give. */
	return reason_set(reason, EACCES, "%s: %s", strerror(EACCES),
			  is_new ? "the wakeup types are for root and the group alarm"
				 : "you may not write this alarm");
}

int client_write(const struct alarm_path *path, int fd, const char *line, struct reason *reason)
{
	char *text;
	const int length = asprintf(&text, "%s\n", line);

	if (length < 0)
		return reason_set(reason, ENOMEM, "%s", strerror(ENOMEM));

	const int error = write(fd, text, (size_t)length) < 0 ? errno : 0;

	free(text);
	return error ? explain_refusal(path, error, reason) : 0;
}

struct formatted client_collect_line(nsec_t due)
{
	struct formatted line;

	snprintf(line.text, sizeof(line.text), "collect %.40s", format_seconds(due).text);
	return line;
}

struct rlimit client_raise_file_limit(void)
{
	struct rlimit old = {0};

	if (getrlimit(RLIMIT_NOFILE, &old) == 0)
		setrlimit(RLIMIT_NOFILE, &(struct rlimit){old.rlim_max, old.rlim_max});
	return old;
}
