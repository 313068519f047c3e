/* alarmctl jobs: becomes the job runner of src/jobs, or with --check says what it would find. */
#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "client/display.h"
#include "commands.h"
#include "jobs/file.h"
#include "jobs/runner.h"
#include "os/file.h"
#include "os/log.h"
#include "os/zonedb.h"

/* Prints when a job would run. Returns a negative errno if the daemon would refuse its line. */
static int print_fires(const char *path, const struct job_schedule *schedule,
		       const struct zone_source *zones, struct reason *reason)
{
	nsec_t fires[FIRES_PREVIEWED];

	if (!schedule->line.text[0]) {
		display_print("%s: fires when its alarm is set\n", path);
		return 0;
	}
	if (schedule->event != EVENT_NONE) {
		display_print("%s: is set to '%s' at each %s\n", path, schedule->line.text,
			      job_event_name(schedule->event));
		return 0;
	}

	const int count = job_schedule_preview(schedule, zones, fires, reason);

	for (int i = 0; i < count; i++)
		display_print("%s: fires %s\n", path, format_local(fires[i], zones->local).text);
	return count;
}

/* Returns whether the job is free of faults. */
static bool check_file(const char *path, const struct zone_source *zones)
{
	struct job_file file;
	struct reason reason;
	bool is_sound = job_file_read(path, &file) == 0;

	is_sound &= job_file_advise(path, &file, zones) == 0;
	if (!is_sound)
		display_print("%s: fault: %s\n", path, file.fault.text);
	if (file.warning.text[0])
		display_print("%s: warning: %s\n", path, file.warning.text);
	if (job_file_is_leftover(strrchr(path, '/') + 1))
		display_print("%s: warning: the runner passes over a file of this name\n", path);
	if (file.schedule.type != TYPE_COUNT &&
	    print_fires(path, &file.schedule, zones, &reason) < 0) {
		display_print("%s: fault: %s\n", path, reason.text);
		is_sound = false;
	}
	return is_sound;
}

static bool is_directory(const char *path)
{
	struct stat status;

	return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

/* Checks a job, or each job in a directory. */
static bool check_path(const char *given, const struct zone_source *zones)
{
	char path[PATH_MAX];
	char file[PATH_MAX];
	struct dirent **entries;
	bool is_sound = true;

	if (file_make_absolute(given, path) == 0 && !is_directory(path))
		return check_file(path, zones);

	const int count = scandir(given, &entries, NULL, alphasort);

	if (count < 0) {
		log_message(LOG_ERR, "cannot read %s: %s", given, strerror(errno));
		return false;
	}
	for (size_t end = strlen(path); end > 1 && path[end - 1] == '/'; end--)
		path[end - 1] = '\0';
	for (int i = 0; i < count; i++) {
		if (!job_file_is_leftover(entries[i]->d_name) &&
		    file_join(file, path, entries[i]->d_name) == 0 && !is_directory(file))
			is_sound &= check_file(file, zones);
		free(entries[i]);
	}
	free(entries);
	return is_sound;
}

static enum ctl_status check_jobs(int count, char *paths[])
{
	char directory[PATH_MAX];
	struct zonedb *zones;
	struct reason reason;
	bool is_sound = true;

	if ((count == 0 && job_directory_choose(NULL, directory, &reason) < 0) ||
	    zonedb_open(&zones, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}
	if (count == 0)
		is_sound = check_path(directory, zonedb_source(zones));
	for (int i = 0; i < count; i++)
		is_sound &= check_path(paths[i], zonedb_source(zones));
	zonedb_close(zones);
	return is_sound ? CTL_DONE : CTL_FAILED;
}

enum ctl_status ctl_jobs(int argc, char *argv[])
{
	struct reason reason;

	if (argc > 1 && strcmp(argv[1], "--check") == 0)
		return check_jobs(argc - 2, argv + 2);
	if (argc > 2 || (argc == 2 && (argv[1][0] == '-' || !argv[1][0]))) {
		log_message(LOG_ERR, "jobs takes one directory at most, not %s",
			    format_quote(argv[argc - 1]).text);
		return CTL_USAGE;
	}
	if (runner_main(argc == 2 ? argv[1] : NULL, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}
	return CTL_DONE;
}
