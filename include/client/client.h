/* Using the mount as any other program does. Calls that return an int give 0 or a negative errno.
 */
#ifndef ALARMFS_CLIENT_CLIENT_H
#define ALARMFS_CLIENT_CLIENT_H

#include <limits.h>
#include <stddef.h>

#include "core/type.h"
#include "text/reason.h"

enum {
	/* Room for any attribute of an alarm, and for the line that a fire gives. */
	CLIENT_TEXT_SIZE = 2048
};

/* Where an alarm is, or would be. */
struct alarm_path {
	enum alarm_type type;
	char text[PATH_MAX];
	size_t mount_length; /* `text` is the mount, a slash, and TYPE/NAME */
};

/*
 * Finds the mount and resolves its path: $ALARM_DIR if that is set, else /run/alarm, else the
 * user's own. Fails if no daemon answers there.
 */
int client_find_mount(char mount[PATH_MAX], struct reason *reason);

/* Fails unless a daemon answers at `mount`. */
int client_check_mount(const char *mount, struct reason *reason);

/* Reads one of the files at the top of the mount, such as "status". The caller frees `*text`. */
int client_read(const char *mount, const char *name, char **text);

/* Copies the value of `key` from key=value lines, such as those of `status`. "" if it is absent. */
bool client_value(const char *lines, const char *key, char *value, size_t size);

/* The type that the first `length` bytes of `name` spell in any case, or TYPE_COUNT. */
enum alarm_type client_type(const char *name, size_t length);

int client_path(struct alarm_path *path, const char *mount, enum alarm_type type, const char *name);

/*
 * Takes an alarm as the command line gives it: TYPE/NAME, or a path. Fails with -EINVAL if that is
 * no place for an alarm, and with another error if the mount cannot be found.
 */
int client_locate(struct alarm_path *path, const char *argument, struct reason *reason);

/* TYPE/NAME */
const char *client_name(const struct alarm_path *path);

/* Reads the attribute user.alarm.`name`. The value is "" after a failure. */
int client_attribute(const struct alarm_path *path, const char *name, char value[CLIENT_TEXT_SIZE]);

/* Opens the alarm for writing, and makes it if it is missing. Returns the descriptor. */
int client_open_to_set(const struct alarm_path *path, struct reason *reason);

/* Writes `line` and a newline to the open alarm. A refusal comes with the daemon's own reason. */
int client_write(const struct alarm_path *path, int fd, const char *line, struct reason *reason);

#endif
