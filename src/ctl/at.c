/*
 * alarmctl at: writes a job that runs once.
 *
 * A shell cannot pass every environment on as it is, and env(1) would show the values to all users
 * in its command line. So the job's script only runs `alarmctl at --exec` on its own file. That
 * reads the lines after the script, which are each a key, a blank and an escaped value.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "arguments.h"
#include "client/display.h"
#include "commands.h"
#include "install.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "os/zonedb.h"
#include "text/compose.h"
#include "text/scan.h"

/* A time that is no further back than this is taken for now, as in `at 12:00` typed at 12:00:20. */
#define PAST_MAX NSEC_PER_MIN
#define SCRIPT_MAX ((size_t)64 << 20)

enum {
	EXIT_CANNOT_RUN = 126,
	EXIT_NOT_FOUND = 127,
};

/* The saved lines */

/* \\ is a backslash, and \n a newline. */
static void save(struct buffer *saved, const char *key, const char *value)
{
	compose(saved, "%s ", key);
	for (size_t length; value[length = strcspn(value, "\\\n")]; value += length + 1)
		compose(saved, "%.*s\\%c", (int)length, value, value[length] == '\n' ? 'n' : '\\');
	compose(saved, "%s\n", value);
}

static void unescape(char *value)
{
	for (const char *at = value; (*value = *at); value++, at++)
		if (*at == '\\' && at[1] && *++at == 'n')
			*value = '\n';
}

/* Whether NAME=VALUE is one of the variables by which the runner describes a run. */
static bool is_of_run(const char *variable)
{
	static const char *const names[] = {
		"ALARM=",     "ALARM_DIR=",  "ALARM_DUE=",   "ALARM_COUNT=",
		"ALARM_TRY=", "ALARM_LATE=", "ALARM_LABEL=", "ALARM_RUN="};

	for (size_t i = 0; i < sizeof(names) / sizeof(*names); i++)
		if (strncmp(variable, names[i], strlen(names[i])) == 0)
			return true;
	return false;
}

static int save_script(struct buffer *saved, struct reason *reason)
{
	char *script;
	size_t length;

	if (isatty(STDIN_FILENO))
		log_message(LOG_INFO, "type the commands, and end with Ctrl-D");

	int result = file_read_rest(STDIN_FILENO, SCRIPT_MAX, &script, &length);

	if (result < 0)
		return reason_set(reason, -result, "cannot read the script: %s", strerror(-result));
	if (strlen(script) < length)
		result = reason_set(reason, EINVAL, "the input is UTF-16 or binary, and no script");
	else if (!script[strspn(script, " \t\r\n")])
		result = reason_set(reason, EINVAL,
				    "there is nothing to run; give a command after --, or a script "
				    "as the input");
	else
		save(saved, "script", script);
	free(script);
	return result;
}

/* `command` is ended by NULL. If it has no word, the script on the standard input is saved. */
static int save_all(struct buffer *saved, char *const command[], struct reason *reason)
{
	char directory[PATH_MAX];
	const mode_t mask = umask(0);

	umask(mask);
	if (!getcwd(directory, sizeof(directory)))
		return reason_set(reason, errno, "cannot tell the working directory: %s",
				  strerror(errno));
	for (char *const *word = command; *word; word++)
		save(saved, "argument", *word);
	save(saved, "directory", directory);
	compose(saved, "umask %03o\n", (unsigned int)mask);
	for (char *const *variable = environ; *variable; variable++)
		if (!is_of_run(*variable))
			save(saved, "variable", *variable);
	return command[0] ? 0 : save_script(saved, reason);
}

/* Running them */

/* Returns only on failure. The script's descriptor stays open, for its interpreter to read. */
static void execute_script(const char *script)
{
	struct formatted path;
	const int fd = memfd_create("script", 0);

	if (fd < 0 || dprintf(fd, "%s", script) < 0)
		return;
	snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d", fd);
	if (!scan_begins(script, "#!"))
		execl("/bin/sh", "sh", path.text, (char *)NULL);
	else
		execl(path.text, path.text, (char *)NULL);
}

/* Returns the exit status for a failure. `pointers` has room for twice `count`. */
static int execute_lines(char *text, char **pointers, size_t count)
{
	char **const arguments = pointers;
	char **const variables = pointers + count;
	char **argument = arguments;
	char **variable = variables;
	const char *script = "";

	for (char *line; (line = strsep(&text, "\n"));) {
		const char *key = strsep(&line, " ");

		if (!line)
			continue;
		unescape(line);
		if (strcmp(key, "argument") == 0) {
			*argument++ = line;
		} else if (strcmp(key, "variable") == 0) {
			*variable++ = line;
		} else if (strcmp(key, "script") == 0) {
			script = line;
		} else if (strcmp(key, "umask") == 0) {
			umask((mode_t)strtoul(line, NULL, 8));
		} else if (strcmp(key, "directory") == 0 && chdir(line) < 0) {
			log_message(LOG_ERR, "cannot change to %s: %s", line, strerror(errno));
			return EXIT_CANNOT_RUN;
		}
	}
	for (char **own = environ; *own; own++)
		if (is_of_run(*own))
			*variable++ = *own;
	environ = variables;
	if (arguments[0])
		execvp(arguments[0], arguments);
	else
		execute_script(script);

	const int error = errno;

	log_message(LOG_ERR, "cannot run %s: %s", arguments[0] ? arguments[0] : "the script",
		    strerror(error));
	return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

static _Noreturn void execute_job(const char *path)
{
	char *text = NULL;
	const int result = file_read(path, 4 * SCRIPT_MAX, &text, NULL);
	size_t count = 2; /* for a last line with no newline, and for the NULL */

	for (const char *at = text; at && (at = strchr(at, '\n')); at++)
		count++;
	for (char *const *own = environ; *own; own++)
		count++;

	char **pointers = result < 0 ? NULL : calloc(2 * count, sizeof(*pointers));

	if (!pointers)
		log_message(LOG_ERR, "cannot read %s: %s", path,
			    strerror(result ? -result : ENOMEM));
	_exit(pointers ? execute_lines(text, pointers, count) : EXIT_CANNOT_RUN);
}

/* Writing the job */

struct one_off {
	bool wakes;
	nsec_t due;
	struct formatted local; /* `due`, for people */
	struct buffer saved;
	struct formatted name;
};

static int parse_time(const char *text, const struct zone_source *zones, struct one_off *job,
		      struct reason *reason)
{
	const struct command_context context = {TYPE_RTC, clock_read(BASE_WALL), zones};
	struct command command;
	int result = command_parse(text, strlen(text), &context, &command, reason);

	if (result < 0)
		return result;
	job->due = when_instant(&command.when, context.now);
	job->local = format_local(job->due, zones->local);
	if (command.period || command.calendar)
		result = reason_refuse(reason, text, "repeats; for that, write a job");
	else if (command.verb != VERB_SET || command.ensure || strchr(command.line, '='))
		result = reason_refuse(reason, text, "is not just a time; write one such as +2h");
	else if (job->due < context.now - PAST_MAX)
		result = reason_set(reason, ERANGE, "%s has passed", job->local.text);
	else if (command.warning)
		log_message(LOG_WARNING, "warning: %s", command.warning);
	command_finish(&command);
	return result;
}

static int choose_time(int count, char *words[], struct one_off *job, struct reason *reason)
{
	struct zonedb *zones;
	int result = zonedb_open(&zones, reason);

	if (result < 0)
		return result;

	char *text = ctl_join_words(count, words);

	result = text ? parse_time(text, zonedb_source(zones), job, reason)
		      : reason_no_memory(reason);
	free(text);
	zonedb_close(zones);
	return result;
}

/* The greatest N of the entries `at-N` in a directory, or 0. */
static int find_last_number(const char *path)
{
	DIR *directory = opendir(path);
	int last = 0;

	for (const struct dirent *entry; directory && (entry = readdir(directory));) {
		const char *at = entry->d_name;
		int number;

		if (scan_text(&at, "at-") && scan_number(&at, 1, 9, &number) && number > last)
			last = number;
	}
	if (directory)
		closedir(directory);
	return last;
}

static void compose_job(struct buffer *text, const struct one_off *job, const char *program)
{
	/* With its name in it, the job is never taken for an earlier one that was renamed. */
	compose(text,
		"#!/bin/sh\n# %s, for %s\n# alarm: %s @%s stale=never%s\n# alarm-once: yes\n"
		"# alarm-notify: output\nexec ",
		job->name.text, job->local.text, job->wakes ? "rtc_wakeup" : "rtc",
		format_seconds_short(job->due).text, job->wakes ? " then=sleep" : "");
	compose_shell_word(text, program);
	compose(text, " at --exec \"$0\"\n\n%s", composed(&job->saved));
	text->failed |= job->saved.failed;
}

/* The job gets a number that no other has had for as long as the records go back. */
static int write_job(const struct destination *to, struct one_off *job, struct reason *reason)
{
	char program[PATH_MAX];
	int result = file_resolve("/proc/self/exe", program);

	if (result < 0)
		return reason_set(reason, -result, "cannot find alarmctl: %s", strerror(-result));

	/* Without the lock, another job could take the number, run and go meanwhile. */
	const int lock = open(to->records, O_RDONLY | O_CLOEXEC);

	flock(lock, LOCK_EX);
	do {
		const int in_directory = find_last_number(to->directory);
		const int on_record = find_last_number(to->records);
		struct buffer text = {0};

		snprintf(job->name.text, sizeof(job->name.text), "at-%d",
			 1 + (in_directory > on_record ? in_directory : on_record));
		compose_job(&text, job, program);
		result = install_job(to, job->name.text, &text, (struct readers){0}, reason);
		buffer_finish(&text);
	} while (result == -EEXIST);
	close(lock);
	return result < 0 ? result : install_confirm(to, job->name.text, reason);
}

enum ctl_status ctl_at(int argc, char *argv[])
{
	struct one_off job = {0};
	struct destination to;
	struct reason reason;
	char **words = argv + 1;
	int count = 0;
	int next = 1;

	if (argc == 3 && strcmp(argv[1], "--exec") == 0)
		execute_job(argv[2]);
	for (; next < argc && strcmp(argv[next], "--") != 0; next++) {
		if (strcmp(argv[next], "--wake") == 0) {
			job.wakes = true;
		} else if (scan_begins(argv[next], "--")) {
			log_message(LOG_ERR, "at does not take %s", format_quote(argv[next]).text);
			return CTL_USAGE;
		} else {
			words[count++] = argv[next];
		}
	}

	const bool has_dashes = next < argc;

	if (count == 0 || next == argc - 1) {
		log_message(LOG_ERR, "at needs a time and a command, as in: at +2h -- make");
		return CTL_USAGE;
	}

	int result = choose_time(count, words, &job, &reason);

	if (result < 0 && count > 1 && !has_dashes)
		reason_set(&reason, 0, "%s. A command must follow --", reason.text);
	if (result == 0 &&
	    (result = save_all(&job.saved, argv + next + has_dashes, &reason)) == 0 &&
	    (result = install_open(&to, &reason)) == 0)
		result = write_job(&to, &job, &reason);
	buffer_finish(&job.saved);
	if (result < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}
	display_print("%s runs %s, in %s\n", job.name.text, job.local.text,
		      display_span(nsec_max(0, job.due - clock_read(BASE_WALL))).text);
	fflush(stdout);
	install_advise(&to, job.wakes);
	return CTL_DONE;
}
