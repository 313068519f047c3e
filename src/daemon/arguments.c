#include "daemon/arguments.h"

#include <getopt.h>
#include <stdio.h>
#include <string.h>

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

void arguments_print_help(void)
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

static const char *after(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

/* These are for mount(8) and systemd, which pass them on all the same. */
static bool is_for_fstab(const char *option)
{
	static const char *const words[] = {"",     "defaults", "auto",  "noauto", "nofail",
					    "user", "nouser",   "users", "_netdev"};

	for (size_t i = 0; i < sizeof(words) / sizeof(words[0]); i++)
		if (strcmp(option, words[i]) == 0)
			return true;
	return after(option, "x-") || after(option, "comment=");
}

static bool add_mount_options(struct arguments *arguments, char *list)
{
	while (list) {
		const char *option = strsep(&list, ",");
		const size_t used = strlen(arguments->mount_options);
		const size_t room = sizeof(arguments->mount_options) - used;

		if (after(option, "config=")) {
			arguments->config_path = after(option, "config=");
		} else if (after(option, "state_dir=")) {
			arguments->state_dir = after(option, "state_dir=");
		} else if (!is_for_fstab(option) &&
			   snprintf(arguments->mount_options + used, room, "%s%s", used ? "," : "",
				    option) >= (int)room) {
			log_message(LOG_ERR, "the mount options are too long");
			return false;
		}
	}
	return true;
}

static bool take(struct arguments *arguments, int option, char *value)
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

static bool is_blank(const char *path)
{
	return path && !path[0];
}

static const char *find_fault(const struct arguments *arguments, int operands)
{
	if (arguments->action == ACTION_HELP || arguments->action == ACTION_VERSION)
		return NULL;
	if (arguments->action == ACTION_EXPLAIN)
		return operands ? "--explain takes one argument; put the text in quotes" : NULL;
	if (arguments->type || arguments->from || arguments->count)
		return "--type, --from and --count go with --explain";
	if (arguments->action == ACTION_CHECK_CONFIG && operands)
		return "name the file to check with -c";
	/* mount(8) puts a source, which means nothing here, before the mount point, and always has
	 * -o. */
	if (operands > (arguments->has_options ? 2 : 1))
		return "there can be only one mount point";
	if (is_blank(arguments->mount_point) || is_blank(arguments->state_dir) ||
	    is_blank(arguments->config_path))
		return "a path is empty (is a variable unset?)";
	return NULL;
}

bool arguments_parse(struct arguments *arguments, int argc, char *argv[])
{
	bool good = true;

	*arguments = (struct arguments){0};
	for (int option;
	     good && (option = getopt_long(argc, argv, "fc:o:hV", long_options, NULL)) >= 0;) {
		arguments->has_options |= option == 'o';
		good = take(arguments, option, optarg);
	}
	if (optind < argc)
		arguments->mount_point = argv[argc - 1];

	const char *fault = good ? find_fault(arguments, argc - optind) : NULL;

	if (fault)
		log_message(LOG_ERR, "%s", fault);
	if (fault || !good)
		fputs("Try 'alarmfs --help' for the usage.\n", stderr);
	return good && !fault;
}
