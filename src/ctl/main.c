/* alarmctl's main(): the table of commands, and the help. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "commands.h"
#include "os/log.h"
#include "text/format.h"

struct subcommand {
	const char *name;
	const char *synopsis;
	const char *summary;
	enum ctl_status (*run)(int argc, char *argv[]);
};

static const struct subcommand subcommands[] = {
	{"set", "ALARM TEXT...", "set an alarm, and print its next fire", ctl_set},
	{"wait", "[--timeout SPAN] ALARM...", "wait for the first of them to fire", ctl_wait},
	{"list", "[--json]", "show the alarms and the jobs", ctl_list},
	{"jobs", "[DIR] | --check [PATH...]", "run the jobs in a directory, or check them",
	 ctl_jobs},
	{"run", "JOB", "run a job now, and show its output", ctl_run},
	{"stop", "JOB", "end a job's run, its wait and its tries", ctl_stop},
	{"log", "[--json] [JOB]", "show past runs", ctl_log},
	{"at", "[--wake] WHEN... [-- COMMAND...]", "run a command once, later", ctl_at},
	{"import", "[--system] [--wake] [--dry-run] SOURCE...", "make jobs of crontabs and timers",
	 ctl_import},
	{"status", "[--json]", "show the next wake, and what is wrong", ctl_status},
	{"timeline", "[--json] [--from WHEN] [--until WHEN]", "draw sleeps, runs and wakes",
	 ctl_timeline},
	{"sleep", "[--mode MODE] [WHEN...]", "put the machine to sleep, until WHEN", ctl_sleep},
	{"check", "[--suspend|--hibernate|--poweroff]", "say whether this machine can wake",
	 ctl_check},
	{0},
};

static void print_help(FILE *out)
{
	fputs("Usage: alarmctl COMMAND [ARGUMENT...]\n\n", out);
	for (const struct subcommand *command = subcommands; command->name; command++)
		fprintf(out, "  %-8s %-37s %s\n", command->name, command->synopsis,
			command->summary);
	fputs("\nALARM is TYPE/NAME, such as rtc_wakeup/tea, or a path. See alarmctl(1).\n", out);
}

static void print_usage(FILE *out, const struct subcommand *command)
{
	fprintf(out, "Usage: alarmctl %s %s\n", command->name, command->synopsis);
}

static bool asks_for_help(const char *argument)
{
	return strcmp(argument, "--help") == 0 || strcmp(argument, "-h") == 0;
}

static enum ctl_status run_subcommand(const struct subcommand *command, int argc, char *argv[])
{
	if (argc > 1 && asks_for_help(argv[1])) {
		print_usage(stdout, command);
		return CTL_DONE;
	}

	const enum ctl_status status = command->run(argc, argv);

	/* The status of `run` is the job's own. */
	if (status == CTL_USAGE && command->run != ctl_run)
		print_usage(stderr, command);
	return status;
}

static enum ctl_status dispatch(int argc, char *argv[])
{
	if (argc < 2) {
		print_help(stderr);
		return CTL_USAGE;
	}
	if (asks_for_help(argv[1]) || strcmp(argv[1], "help") == 0) {
		print_help(stdout);
		return CTL_DONE;
	}
	if (strcmp(argv[1], "--version") == 0 || strcmp(argv[1], "-V") == 0) {
		puts("alarmctl " ALARMFS_VERSION);
		return CTL_DONE;
	}
	for (const struct subcommand *command = subcommands; command->name; command++)
		if (strcmp(argv[1], command->name) == 0)
			return run_subcommand(command, argc - 1, argv + 1);
	log_message(LOG_ERR, "there is no command %s", format_quote(argv[1]).text);
	print_help(stderr);
	return CTL_USAGE;
}

int main(int argc, char *argv[])
{
	log_set_program("alarmctl");
	/*
	 * If a standard descriptor stayed closed, an alarm could get its number, and our output
	 * would be written to that alarm. With O_RDONLY, writing the output still fails.
	 */
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) < 0)
			return CTL_FAILED;

	const enum ctl_status status = dispatch(argc, argv);

	if (fflush(stdout) == 0 && !ferror(stdout))
		return (int)status;
	log_message(LOG_ERR, "cannot write the output: %s", strerror(errno));
	return CTL_FAILED;
}
