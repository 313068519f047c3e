/* The command line. */
#ifndef ALARMFS_DAEMON_ARGUMENTS_H
#define ALARMFS_DAEMON_ARGUMENTS_H

#include <stdbool.h>

enum {
	EXIT_USAGE = 2,
	MOUNT_OPTIONS_SIZE = 4096
};

enum action {
	ACTION_MOUNT,
	ACTION_SERVE, /* only the supervisor asks for this */
	ACTION_CHECK_CONFIG,
	ACTION_EXPLAIN,
	ACTION_HELP,
	ACTION_VERSION,
};

/* The parsed command line. A string that was not given is NULL. */
struct arguments {
	enum action action;
	bool foreground;
	bool has_options;
	const char *config_path;
	const char *state_dir;
	const char *mount_point;
	char mount_options[MOUNT_OPTIONS_SIZE]; /* those for libfuse and the kernel */
	const char *handover_version;
	const char *text;
	const char *type;
	const char *from;
	const char *count;
};

/* Returns false for a mistake, after printing it to standard error. */
bool arguments_parse(struct arguments *arguments, int argc, char *argv[]);
void arguments_print_help(void);

#endif
