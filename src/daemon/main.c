/* The command line of alarmfs, and main(). */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon.h"
#include "os/log.h"

enum long_option {
	OPTION_STATE_DIR = 256,
	OPTION_CHECK_CONFIG,
	OPTION_EXPLAIN,
	OPTION_TYPE,
	OPTION_FROM,
	OPTION_COUNT,
	OPTION_SERVER,
};

static const struct option long_options[] = {
	{"foreground", no_argument, NULL, 'f'},
	{"config", required_argument, NULL, 'c'},
	{"state-dir", required_argument, NULL, OPTION_STATE_DIR},
	{"check-config", no_argument, NULL, OPTION_CHECK_CONFIG},
	{"explain", required_argument, NULL, OPTION_EXPLAIN},
	{"type", required_argument, NULL, OPTION_TYPE},
	{"from", required_argument, NULL, OPTION_FROM},
	{"count", required_argument, NULL, OPTION_COUNT},
	{"server", required_argument, NULL, OPTION_SERVER},
	{"help", no_argument, NULL, 'h'},
	{"version", no_argument, NULL, 'V'},
	{0},
};

static void print_help(void)
{
	puts("Usage: alarmfs [-f] [-c FILE] [--state-dir DIR] [-o OPTIONS] [MOUNTPOINT]\n"
	     "       alarmfs --check-config [-c FILE]\n"
	     "       alarmfs --explain TEXT [--type TYPE] [--from @EPOCH] [--count N]\n"
	     "       alarmfs --help | --version\n"
	     "\n"
	     "Alarms as files: write a time to set one, read it to wait.\n"
	     "\n"
	     "  -f               stay in the foreground, and log to standard error\n"
	     "  -c FILE          the config file (root: /etc/alarmfs.conf)\n"
	     "  --state-dir DIR  where alarms are stored (root: /var/lib/alarmfs)\n"
	     "  -o OPTIONS       mount options\n"
	     "  MOUNTPOINT       made if it is missing (root: /run/alarm)\n"
	     "  --check-config   read the config file, and say what is wrong with it\n"
	     "  --explain TEXT   print the next N times that TEXT means, with no mount\n"
	     "\n"
	     "See alarmfs(8), alarmfs(7) and alarmfs.conf(5).");
}

/* The rest of `text` if it begins with `prefix`, else NULL. */
static const char *skip_prefix(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

/* Options in /etc/fstab that are meant for mount(8) or systemd, but are passed on to alarmfs. */
static bool is_for_fstab(const char *option)
{
	static const char *const words[] = {"",     "defaults", "auto",  "noauto", "nofail",
					    "user", "nouser",   "users", "_netdev"};

	for (size_t i = 0; i < sizeof(words) / sizeof(words[0]); i++)
		if (strcmp(option, words[i]) == 0)
			return true;
	return skip_prefix(option, "x-") || skip_prefix(option, "comment=");
}

static bool add_mount_options(struct arguments *arguments, char *list)
{
	while (list) {
		const char *option = strsep(&list, ",");
		const size_t used = strlen(arguments->mount_options);
		const size_t room = sizeof(arguments->mount_options) - used;

		if (skip_prefix(option, "config=")) {
			arguments->config_path = skip_prefix(option, "config=");
		} else if (skip_prefix(option, "state_dir=")) {
			arguments->state_dir = skip_prefix(option, "state_dir=");
		} else if (!is_for_fstab(option) &&
			   snprintf(arguments->mount_options + used, room, "%s%s", used ? "," : "",
				    option) >= (int)room) {
			log_message(LOG_ERR, "the mount options are too long");
			return false;
		}
	}
	return true;
}

static bool take_option(struct arguments *arguments, int option, char *value)
{
	switch (option) {
	case 'f':
		arguments->foreground = true;
		return true;
	case 'c':
		arguments->config_path = value;
		return true;
	case 'o':
		return add_mount_options(arguments, value);
	case 'h':
		arguments->action = ACTION_HELP;
		return true;
	case 'V':
		arguments->action = ACTION_VERSION;
		return true;
	case OPTION_STATE_DIR:
		arguments->state_dir = value;
		return true;
	case OPTION_CHECK_CONFIG:
		arguments->action = ACTION_CHECK_CONFIG;
		return true;
	case OPTION_EXPLAIN:
		arguments->action = ACTION_EXPLAIN;
		arguments->text = value;
		return true;
	case OPTION_SERVER:
		arguments->action = ACTION_SERVE;
		arguments->handover_version = value;
		return true;
	case OPTION_TYPE:
		arguments->type = value;
		return true;
	case OPTION_FROM:
		arguments->from = value;
		return true;
	case OPTION_COUNT:
		arguments->count = value;
		return true;
	default:
		return false; /* getopt_long() has said why */
	}
}

static bool is_empty(const char *path)
{
	return path && !path[0];
}

/* What is wrong with this combination of options and operands, or NULL. */
static const char *find_mistake(const struct arguments *arguments, int operands)
{
	if (arguments->action == ACTION_HELP || arguments->action == ACTION_VERSION)
		return NULL;
	if (arguments->action == ACTION_EXPLAIN)
		return operands ? "--explain takes one argument; put the text in quotes" : NULL;
	if (arguments->type || arguments->from || arguments->count)
		return "--type, --from and --count go with --explain";
	if (arguments->action == ACTION_CHECK_CONFIG && operands)
		return "name the file to check with -c";
	/* mount(8) runs `alarmfs SOURCE MOUNTPOINT -o OPTIONS`. The source is ignored. */
	if (operands > (arguments->has_options ? 2 : 1))
		return "there can be only one mount point";
	if (is_empty(arguments->mount_point) || is_empty(arguments->state_dir) ||
	    is_empty(arguments->config_path))
		return "a path is empty (is a variable unset?)";
	return NULL;
}

/* Returns false for a mistake, after printing it to standard error. */
static bool parse_arguments(struct arguments *arguments, int argc, char *argv[])
{
	bool good = true;

	*arguments = (struct arguments){0};
	for (int option;
	     good && (option = getopt_long(argc, argv, "fc:o:hV", long_options, NULL)) >= 0;) {
		arguments->has_options |= option == 'o';
		good = take_option(arguments, option, optarg);
	}
	if (optind < argc)
		arguments->mount_point = argv[argc - 1];

	const char *mistake = good ? find_mistake(arguments, argc - optind) : NULL;

	if (mistake)
		log_message(LOG_ERR, "%s", mistake);
	if (mistake || !good)
		fputs("Try 'alarmfs --help' for the usage.\n", stderr);
	return good && !mistake;
}

static int check_config(struct settings *settings, const struct arguments *arguments)
{
	struct reason reason;

	if (settings_init(settings, arguments, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return EXIT_FAILURE;
	}
	if (settings->config_was_found)
		printf("%s: OK\n", settings->config_path);
	else
		puts("There is no config file, so the defaults apply.");
	return EXIT_SUCCESS;
}

int main(int argc, char *argv[])
{
	static struct settings settings;
	struct arguments arguments;

	if (!parse_arguments(&arguments, argc, argv))
		return EXIT_USAGE;
	/*
	 * From libfuse 3.18 this variable can turn on io_uring, with which a crash of the server
	 * would lose requests. It is set here because setenv() is not safe once there are threads.
	 */
	setenv("FUSE_URING_ENABLE", "0", true);
	switch (arguments.action) {
	case ACTION_HELP:
		print_help();
		return EXIT_SUCCESS;
	case ACTION_VERSION:
		puts("alarmfs " ALARMFS_VERSION);
		return EXIT_SUCCESS;
	case ACTION_EXPLAIN:
		return explain_run(&arguments);
	case ACTION_CHECK_CONFIG:
		return check_config(&settings, &arguments);
	case ACTION_SERVE:
		return server_run(&settings, arguments.handover_version);
	case ACTION_MOUNT:
		break;
	}
	return supervisor_run(&settings, &arguments, argv[0]);
}
