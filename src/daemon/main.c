#include <stdio.h>
#include <stdlib.h>

#include "daemon/daemon.h"
#include "daemon/explain.h"
#include "os/log.h"

static int run_with_settings(const struct arguments *arguments)
{
	static struct settings settings;
	struct reason reason;
	const bool mounts = arguments->action == ACTION_MOUNT;

	if (settings_init(&settings, arguments, &reason) < 0 ||
	    (mounts && settings_place(&settings, arguments, &reason) < 0)) {
		log_message(LOG_ERR, "%s", reason.text);
		return EXIT_FAILURE;
	}
	if (mounts)
		return daemon_run(&settings, arguments);
	if (settings.config_was_found)
		printf("%s: OK\n", settings.config_path);
	else
		puts("There is no config file, so the defaults apply.");
	return EXIT_SUCCESS;
}

int main(int argc, char *argv[])
{
	struct arguments arguments;

	if (!arguments_parse(&arguments, argc, argv))
		return EXIT_USAGE;
	switch (arguments.action) {
	case ACTION_HELP:
		arguments_print_help();
		return EXIT_SUCCESS;
	case ACTION_VERSION:
		puts("alarmfs " ALARMFS_VERSION);
		return EXIT_SUCCESS;
	case ACTION_EXPLAIN:
		return explain_run(arguments.text, arguments.type, arguments.from, arguments.count);
	case ACTION_CHECK_CONFIG:
	case ACTION_MOUNT:
		break;
	}
	return run_with_settings(&arguments);
}
