#include <stdio.h>
#include <stdlib.h>

#include "daemon/explain.h"
#include "daemon/server.h"
#include "daemon/supervisor.h"
#include "os/log.h"

static struct settings settings;

static int check_config(const struct arguments *arguments)
{
	struct reason reason;

	if (settings_init(&settings, arguments, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return EXIT_FAILURE;
	}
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
		return check_config(&arguments);
	case ACTION_SERVE:
		return server_run(&settings, arguments.handover_version);
	case ACTION_MOUNT:
		break;
	}
	return supervisor_run(&settings, &arguments, argv[0]);
}
