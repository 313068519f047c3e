/*
 * Using the mount as any other program does: finding it, naming its alarms, and reading and writing
 * its files. Calls that return an int give 0 or a negative errno, unless they say otherwise.
 */
#ifndef ALARMFS_CLIENT_CLIENT_H
#define ALARMFS_CLIENT_CLIENT_H

#include <limits.h>
#include <stddef.h>
#include <sys/resource.h>

#include "core/type.h"
#include "text/format.h"
#include "text/reason.h"

enum {
	/* Room for any attribute of an alarm, and for the line that a read of an alarm gives. */
	CLIENT_TEXT_SIZE = 2048
};

/* The path of an alarm, which need not exist. */
struct alarm_path {
	enum alarm_type type;
	char text[PATH_MAX]; /* MOUNT/TYPE/NAME */
	size_t mount_length;
};

/* The mount */

/*
 * Finds the mount and resolves its path: $ALARM_DIR if that is set, else /run/alarm, else
 * $XDG_RUNTIME_DIR/alarm for a user other than root. Fails if no daemon answers there.
 */
int client_find_mount(char mount[PATH_MAX], struct reason *reason);

/* Fails unless a daemon answers at `mount`. */
int client_check_mount(const char *mount, struct reason *reason);

/* Reads one of the files at the top of the mount, such as "status". The caller frees `*text`. */
int client_read(const char *mount, const char *name, char **text);

/* Reads one key of `status`. If that fails, returns false and leaves `value` empty. */
bool client_status_value(const char *mount, const char *key, char value[CLIENT_TEXT_SIZE]);
/* Whether `status` has that value for the key. */
bool client_status_is(const char *mount, const char *key, const char *expected);

/* Text from the mount */

/*
 * Copies the value of `key` from key=value lines, such as those of `status`. If the key is absent,
 * the value is "" and the result false.
 */
bool client_value(const char *lines, const char *key, char *value, size_t size);

/* The value of `key` as an integer, or 0 if the key is absent. */
int64_t client_number(const char *lines, const char *key);

/* Parses seconds as the mount prints them, such as "1798761600.25". False if `text` has none. */
bool client_parse_seconds(const char *text, nsec_t *time);

/* The type that the first `length` bytes of `name` spell in any letter case, or TYPE_COUNT. */
enum alarm_type client_parse_type(const char *name, size_t length);

/* The fields of a line of the mount's `list`, in order. */
enum list_field {
	LIST_TYPE,
	LIST_NAME,
	LIST_STATE,
	LIST_DUE,
	LIST_NEXT,
	LIST_REPEAT,
	LIST_WAITERS,
	LIST_OWNER,
	LIST_LABEL,
	LIST_FIELD_COUNT,
};

/*
 * Cuts such a line up, with NULL for an empty field, and returns the alarm's type. That is
 * TYPE_COUNT for the header, and for a line that lacks a field.
 */
enum alarm_type client_split_row(char *line, const char *fields[LIST_FIELD_COUNT]);

/* Paths of alarms */

int alarm_path_init(struct alarm_path *path, const char *mount, enum alarm_type type,
		    const char *name);

/*
 * Takes an alarm as the command line gives it: TYPE/NAME, or a path. Fails with -EINVAL if
 * `argument` cannot name an alarm, and with another error if the mount cannot be found.
 */
int alarm_path_parse(struct alarm_path *path, const char *argument, struct reason *reason);

void alarm_path_mount(const struct alarm_path *path, char mount[PATH_MAX]);

/* TYPE/NAME */
const char *alarm_path_name(const struct alarm_path *path);

/* Alarms */

/* Reads the extended attribute user.alarm.`name`. The value is "" after a failure. */
int client_attribute(const struct alarm_path *path, const char *name, char value[CLIENT_TEXT_SIZE]);

bool client_has(const struct alarm_path *path, const char *name, const char *value);
/* An attribute that is seconds, or NSEC_NEVER if it is empty. */
nsec_t client_seconds(const struct alarm_path *path, const char *name);

/* Opens the alarm for writing, and creates it if it is missing. Returns the descriptor. */
int client_open_to_set(const struct alarm_path *path, struct reason *reason);

/* Writes `line` and a newline to the open alarm. A refusal comes with the daemon's own reason. */
int client_write(const struct alarm_path *path, int fd, const char *line, struct reason *reason);

/* The line that collects an alarm's fires up to `due`, for a client that has peeked at them. */
struct formatted client_collect_line(nsec_t due);

/*
 * Raises RLIMIT_NOFILE to its hard limit, since each alarm that is waited for takes a descriptor.
 * Returns the limit as it was.
 */
struct rlimit client_raise_file_limit(void);

#endif
