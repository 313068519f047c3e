/* The config file and the paths: from the command line, else the file, else the user's defaults. */
#ifndef ALARMFS_DAEMON_SETTINGS_H
#define ALARMFS_DAEMON_SETTINGS_H

#include "daemon/arguments.h"
#include "text/config/config.h"

struct settings {
	struct config config;
	char config_path[PATH_MAX]; /* absolute; empty for a user who has no home */
	bool config_is_named;       /* and so must exist */
	bool config_was_found;
	char *config_text; /* what is in force, from malloc(); NULL for the defaults */
	size_t config_length;
	char mount_options[MOUNT_OPTIONS_SIZE];
	bool in_background;
	char mount_point[PATH_MAX]; /* resolved, as is the next */
	char state_dir[PATH_MAX];
};

/* Finds and reads the config file. */
int settings_init(struct settings *settings, const struct arguments *arguments,
		  struct reason *reason);
/* Reads it again. On failure the config stays as it was. */
int settings_reload(struct settings *settings, struct reason *reason);

/*
 * Decides the mount point and the state directory. From then on os/file.h refuses any path that
 * leads into the mount.
 */
int settings_place(struct settings *settings, const struct arguments *arguments,
		   struct reason *reason);

/*
 * A server gets its settings in a memory file, with the config's text as it was last accepted. So a
 * takeover does not depend on what has been done to the config file since.
 */
int settings_save(const struct settings *settings);
int settings_load(struct settings *settings, int fd, struct reason *reason);
/* Whether the mount that was made with the saved settings can serve these. */
bool settings_match(const struct settings *settings, int fd);

#endif
