/*
 * The command line, and the settings: the config and the daemon's paths. A path comes from the
 * command line, else from the config file, else from the defaults for the user.
 */
#ifndef ALARMFS_DAEMON_SETTINGS_H
#define ALARMFS_DAEMON_SETTINGS_H

#include "core/buffer.h"
#include "text/config.h"

enum {
	MOUNT_OPTIONS_SIZE = 4096
};

enum action {
	ACTION_MOUNT,
	ACTION_SERVE,
	ACTION_CHECK_CONFIG,
	ACTION_EXPLAIN,
	ACTION_HELP,
	ACTION_VERSION,
};

/* The parsed command line. A string that was not given is NULL. */
struct arguments {
	enum action action;
	bool foreground;
	bool has_options; /* -o was given */
	const char *config_path;
	const char *state_dir;
	const char *mount_point;
	char mount_options[MOUNT_OPTIONS_SIZE]; /* the part of -o for libfuse and the kernel */
	const char *handover_version;           /* the value of --server */
	const char *text;                       /* the value of --explain, whose options follow */
	const char *type;
	const char *from;
	const char *count;
};

struct settings {
	struct config config;
	struct buffer config_text;  /* what `config` was parsed from; empty for the defaults */
	char config_path[PATH_MAX]; /* absolute; empty for a user who has no home directory */
	bool config_is_named;       /* on the command line, so that a missing file is an error */
	bool config_was_found;
	bool in_background;
	char mount_options[MOUNT_OPTIONS_SIZE];
	char mount_point[PATH_MAX]; /* with links resolved */
	char state_dir[PATH_MAX];   /* with links resolved */
};

/* Finds and reads the config file. */
int settings_init(struct settings *settings, const struct arguments *arguments,
		  struct reason *reason);
/* Reads the config file again. On failure the config stays as it was. */
int settings_reload(struct settings *settings, struct reason *reason);

/* Sets mount_point and state_dir, and calls file_forbid_mount(). */
int settings_choose_paths(struct settings *settings, const struct arguments *arguments,
			  struct reason *reason);

/*
 * Returns a memfd that holds the settings for the next server, or a negative errno. It includes the
 * config's text, so a takeover does not depend on what has been done to the config file since.
 */
int settings_save(const struct settings *settings);
/* Reads such a memfd into zeroed `settings`, and calls file_forbid_mount(). */
int settings_load(struct settings *settings, int fd, struct reason *reason);
/* Whether such a memfd has the same mount point, mount options and state directory. */
bool settings_match(const struct settings *settings, int fd);

#endif
