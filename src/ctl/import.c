/* alarmctl import: tells what each source is, and hands it to crontab.c or timer.c. */
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "arguments.h"
#include "client/client.h"
#include "commands.h"
#include "crontab.h"
#include "jobs/file.h"
#include "os/file.h"
#include "os/log.h"
#include "os/zonedb.h"
#include "source.h"
#include "text/compose.h"
#include "text/sanitize.h"
#include "timer.h"

/* Where cron keeps the users' crontabs, each under its user's name. */
#define SPOOL "^(/var/spool/cron(/crontabs|/tabs)?|/etc/crontabs)/[^/]+$"

/* The cron that this machine has, or else Debian's, whose program is not called crond. */
static enum dialect find_dialect(void)
{
	char program[PATH_MAX];

	if (access("/usr/sbin/cron", F_OK) == 0 || access("/usr/sbin/crond", F_OK) < 0)
		return DIALECT_DEBIAN;
	return file_resolve("/usr/sbin/crond", program) == 0 && strstr(program, "busybox")
		       ? DIALECT_BUSYBOX
		       : DIALECT_CRONIE;
}

static bool parse_dialect(const char *name, enum dialect *dialect)
{
	static const char *const names[] = {[DIALECT_DEBIAN] = "debian",
					    [DIALECT_CRONIE] = "cronie",
					    [DIALECT_BUSYBOX] = "busybox"};

	for (*dialect = 0; *dialect < DIALECT_ANACRON; (*dialect)++)
		if (strcmp(name, names[*dialect]) == 0)
			return true;
	return false;
}

/* `resolved` is the file's absolute path. A link keeps its own name, as cron sees it. */
static void import_file(struct import *import, struct crontab_options options, const char *resolved)
{
	struct stat status;

	if (source_matches(resolved, SPOOL)) {
		options.user = strrchr(resolved, '/') + 1;
		options.has_users = false;
	}
	options.has_users |= source_matches(resolved, "^/etc/(crontab$|cron\\.d/)");
	import->is_public = options.has_users && options.path && stat(options.path, &status) == 0 &&
			    (status.st_mode & S_IROTH);
	entry_begin_source(import);
	crontab_import(import, &options);
}

/* Why cron would not read this file of a directory, or NULL. */
static const char *judge_file(const char *path, const char *name, enum dialect dialect)
{
	struct stat status;

	if (stat(path, &status) < 0 || !S_ISREG(status.st_mode))
		return "it is no plain file";
	if (job_file_is_leftover(name) || strcmp(name, "cron.update") == 0)
		return "of its name";
	if (source_matches(path, SPOOL))
		return NULL;
	if (dialect == DIALECT_DEBIAN && !source_matches(name, "^[-_A-Za-z0-9]+$"))
		return "of its name";
	if (status.st_uid != 0 && status.st_uid != geteuid())
		return "another user owns it";
	return status.st_mode & (S_IWGRP | S_IWOTH) ? "others can write it" : NULL;
}

static void import_directory(struct import *import, struct crontab_options options,
			     const char *directory)
{
	struct dirent **files;
	const int count = scandir(directory, &files, NULL, alphasort);
	char path[PATH_MAX];

	if (count < 0) {
		entry_refuse(import, (struct place){.file = directory}, "cannot read it: %s",
			     strerror(errno));
		return;
	}
	options.path = path;
	options.has_users = true;
	for (int i = 0; i < count; free(files[i++])) {
		if (files[i]->d_name[0] == '.' || file_join(path, directory, files[i]->d_name) < 0)
			continue;

		const char *problem = judge_file(path, files[i]->d_name, options.dialect);

		if (problem)
			log_message(LOG_INFO, "%s is left out, as by cron, because %s", path,
				    problem);
		else
			import_file(import, options, path);
	}
	free((void *)files);
}

static void import_source(struct import *import, struct crontab_options options, const char *source)
{
	char resolved[PATH_MAX] = "";
	struct stat status;

	options.path = strcmp(source, "-") == 0 ? NULL : source;
	if (options.path && (source_matches(source, "^/etc/(crontab$|cron\\.d/.)") ||
			     file_resolve(source, resolved) < 0))
		snprintf(resolved, sizeof(resolved), "%s", source);
	if (source_matches(source, "[^/]\\.timer$")) {
		entry_begin_source(import);
		timer_import(import, source);
	} else if (stat(resolved, &status) == 0 && S_ISDIR(status.st_mode)) {
		import_directory(import, options, resolved);
	} else {
		import_file(import, options, resolved);
	}
}

static void advise(const struct import *import)
{
	if (import->is_dry_run || !import->switch_off.length)
		return;
	install_advise(&import->to, import->wakes);
	sanitize_lines((char *)import->switch_off.bytes);
	printf("Both run until you switch the original off:\n%s", composed(&import->switch_off));
}

enum ctl_status ctl_import(int argc, char *argv[])
{
	struct crontab_options options = {.dialect = find_dialect()};
	struct import import = {0};
	struct zonedb *zones;
	struct reason reason;
	const char *value;
	bool takes_options = true;
	bool is_valid = true;
	int count = 0;

	for (int i = 1; i < argc && is_valid; i++) {
		if (!takes_options || argv[i][0] != '-' || !argv[i][1])
			argv[count++] = argv[i];
		else if (strcmp(argv[i], "--") == 0)
			takes_options = false;
		else if (strcmp(argv[i], "--system") == 0)
			options.has_users = true;
		else if (strcmp(argv[i], "--wake") == 0)
			import.wakes = true;
		else if (strcmp(argv[i], "--dry-run") == 0)
			import.is_dry_run = true;
		else
			is_valid = ctl_take_option(argv, &i, "--cron", &value) &&
				   parse_dialect(value, &options.dialect);
	}
	if (!is_valid || count == 0) {
		log_message(LOG_ERR, "import takes --system, --wake, --dry-run, --cron "
				     "debian|cronie|busybox, and crontabs or timers");
		return CTL_USAGE;
	}
	if ((import.is_dry_run ? job_directory_choose(NULL, import.to.directory, &reason)
			       : install_open(&import.to, &reason)) < 0 ||
	    zonedb_open(&zones, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}
	if (import.is_dry_run)
		records_find(import.to.directory, import.to.records);
	if (client_find_mount(import.mount, &reason) < 0)
		import.mount[0] = '\0';
	import.zones = zonedb_source(zones);
	setvbuf(stdout, NULL, _IOLBF, 0);
	for (int i = 0; i < count; i++)
		import_source(&import, options, argv[i]);
	advise(&import);
	buffer_finish(&import.jobs);
	buffer_finish(&import.switch_off);
	zonedb_close(zones);
	return import.refusals ? CTL_FAILED : CTL_DONE;
}
