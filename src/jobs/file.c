/* Reads a job's file, and judges the file and its name. */
#include "jobs/file.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <regex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/timing.h"
#include "header.h"
#include "os/clock.h"
#include "os/file.h"
#include "script.h"
#include "text/format.h"
#include "text/sanitize.h"
#include "text/scan.h"
#include "text/unicode.h"
#include "trust.h"

enum {
	HEADER_SIZE = 32768
};

/* Names */

int job_directory_choose(const char *given, char directory[PATH_MAX], struct reason *reason)
{
	const char *named = getenv("ALARM_JOBS_DIR");
	const char *config = getenv("XDG_CONFIG_HOME");
	const char *home = getenv("HOME");
	char resolved[PATH_MAX];
	struct stat status;
	int length;

	if (!given && named && named[0])
		given = named;
	if (given && given[0] != '/' && file_resolve(given, resolved) == 0)
		given = resolved;
	if (given || geteuid() == 0)
		length = snprintf(directory, PATH_MAX, "%s", given ? given : "/etc/alarm.d");
	else if (config && config[0] == '/')
		length = snprintf(directory, PATH_MAX, "%s/alarm.d", config);
	else if (home && home[0] == '/')
		length = snprintf(directory, PATH_MAX, "%s/.config/alarm.d", home);
	else
		return reason_set(reason, ENOENT, "HOME is not set; set it, or name a directory");
	/* The path must leave room for a job's name. */
	if (length >= PATH_MAX - NAME_MAX - 1 || directory[0] != '/')
		return reason_set(reason, ENAMETOOLONG, "cannot use the directory %s", directory);
	while (length > 1 && directory[length - 1] == '/')
		directory[--length] = '\0';
	if (stat(directory, &status) == 0 && !S_ISDIR(status.st_mode))
		return reason_set(reason, ENOTDIR, "%s is not a directory of jobs", directory);
	return 0;
}

bool job_file_is_leftover(const char *name)
{
	static const char *const patterns[] = {
		".*",        "#*",        "*~",         "*,v",       "*.sw[a-p]", "*.bak",
		"*.old",     "*.orig",    "*.rej",      "*.save",    "*.tmp",     "*.save.[0-9]*",
		"*.dpkg-*",  "*.ucf-*",   "*.rpmnew",   "*.rpmorig", "*.rpmsave", "*.pacnew",
		"*.pacsave", "*.apk-new", "*.disabled",
	};

	for (size_t i = 0; i < sizeof(patterns) / sizeof(*patterns); i++)
		if (fnmatch(patterns[i], name, 0) == 0)
			return true;
	return false;
}

/* Faults */

digest_t job_file_stamp(const char *path)
{
	struct stat status;

	if (stat(path, &status) < 0)
		return 0;

	const uint64_t parts[] = {status.st_dev, status.st_ino, (uint64_t)status.st_ctim.tv_sec,
				  (uint64_t)status.st_ctim.tv_nsec};

	return records_digest(parts, sizeof(parts));
}

static int read_text(const char *path, char text[HEADER_SIZE], size_t *length,
		     struct reason *reason)
{
	const int result = trust_check_file(path, reason);

	if (result < 0)
		return result;

	const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	const ssize_t count = fd < 0 ? -1 : read(fd, text, HEADER_SIZE - 1);
	const int error = errno;

	if (fd >= 0)
		close(fd);
	if (count < 0)
		return reason_set(reason, error, "cannot read %s: %s", path, strerror(error));
	*length = (size_t)count;
	text[count] = '\0';
	return 0;
}

int job_file_read(const char *path, struct job_file *file)
{
	char text[HEADER_SIZE];
	size_t length = 0;
	struct stat status = {0};
	struct reason script_fault;

	*file = (struct job_file){.schedule.type = TYPE_COUNT, .settings.timeout = NSEC_NEVER};
	if (sanitize_has_control(strrchr(path, '/')))
		return reason_set(&file->fault, EINVAL,
				  "its name has a control character; rename it");
	file->is_masked = stat(path, &status) == 0 && S_ISCHR(status.st_mode);
	if (file->is_masked)
		return 0;

	const bool is_executable = access(path, X_OK) == 0;
	int result = read_text(path, text, &length, &file->fault);

	file->is_meant_as_job = is_executable;
	if (result < 0)
		return result;
	file->digest = records_digest(text, length);
	if (unicode_detect(text, length) != ENCODING_BYTES)
		return reason_set(&file->fault, EINVAL,
				  "it is UTF-16 or binary; a job is a script, saved as UTF-8");

	const int script_result = script_check(text, &file->can_run, &script_fault);

	file->can_run = is_executable && (script_result == 0 || file->can_run);
	result = header_parse(text, file);
	/* A file with no alarm line may be no script at all, and gets no advice to chmod it. */
	if (!is_executable && file->schedule.type == TYPE_COUNT)
		return result;
	file->is_meant_as_job = true;
	if (!is_executable) {
		file->schedule.type = TYPE_COUNT;
		return reason_set(&file->fault, EACCES, "it is not executable; run chmod +x on it");
	}
	if (result == 0 && file->settings.user[0] && geteuid() == 0 &&
	    !(status.st_mode & (S_IXGRP | S_IXOTH)) && strcmp(file->settings.user, "root") != 0) {
		file->can_run = false;
		result = reason_set(
			&file->fault, EACCES,
			"only root may read and execute it; let %s do so, as by its group",
			format_quote(file->settings.user).text);
	}
	if (script_result == 0)
		return result;
	file->fault = script_fault;
	return script_result;
}

int job_schedule_preview(const struct job_schedule *schedule, const struct zone_source *zones,
			 nsec_t fires[FIRES_PREVIEWED], struct reason *reason)
{
	const struct moment now = clock_moment();
	const enum time_base base = type_table[schedule->type].base;
	const struct command_context context = {schedule->type, now.on[base], zones};
	char line[sizeof("ensure ") + sizeof(schedule->line.text)];
	struct command command;
	struct timing timing;

	stpcpy(stpcpy(line, "ensure "), schedule->line.text);

	int count = command_parse(line, strlen(line), &context, &command, reason);

	if (count < 0)
		return count;
	count = timing_preview(&timing, command, context.now) < 0
			? reason_set(reason, ERANGE,
				     "its schedule has no time that is still to come")
			: 0;
	while (count >= 0 && count < FIRES_PREVIEWED && timing.due != NSEC_NEVER)
		fires[count++] = moment_convert(&now, timing_preview_next(&timing, context.now),
						base, BASE_WALL);
	command_finish(&command);
	return count;
}

int job_file_check_text(const char *text, const struct zone_source *zones, struct reason *reason)
{
	struct job_file file = {0};
	char header[HEADER_SIZE];
	nsec_t fires[FIRES_PREVIEWED];

	snprintf(header, sizeof(header), "%s", text);

	int result = header_parse(header, &file);

	*reason = file.fault;
	if (result == 0)
		result = job_schedule_preview(&file.schedule, zones, fires, reason);
	return result < 0 ? result : 0;
}

/* Warnings */

/*
 * Warns of a name that is another job's, followed by what people and file managers add to a copy.
 */
static void advise_on_name(const char *path, struct job_file *file)
{
	static const char endings[] = "([._-](bak.*|(backup|old)[0-9._-]*|orig[0-9]*|new)"
				      "|[ ._-]*[(]?copy.*| ?[(][0-9]+[)].*| [0-9]+([.].*)?"
				      "|[.]sync-conflict-.*| [(].*conflicted copy.*)$";
	static regex_t pattern;
	static bool is_compiled;
	const char *name = strrchr(path, '/') + 1;
	const char *extension = strrchr(name, '.');
	char original[PATH_MAX];
	struct reason text;
	regmatch_t match;

	is_compiled = is_compiled || regcomp(&pattern, endings, REG_EXTENDED | REG_ICASE) == 0;
	for (const char *end = name;
	     is_compiled && *end && regexec(&pattern, end + 1, 1, &match, 0) == 0;) {
		end += 1 + match.rm_so;
		/* The copy of x.sh is either `x.sh.bak2` or `x (copy).sh`. */
		snprintf(original, sizeof(original), "%.*s", (int)(end - path), path);
		if (access(original, F_OK) < 0 && extension > end)
			snprintf(original, sizeof(original), "%.*s%s", (int)(end - path), path,
				 extension);
		if (access(original, F_OK) < 0)
			continue;
		reason_set(
			&text, 0,
			"it looks like a copy of the job %s, and both will run; if it is one, end "
			"its name in .disabled",
			format_quote(original + (name - path)).text);
		header_warn(file, text.text);
		return;
	}
}

static bool has_option(const char *label)
{
	for (const char *at = label; (at = strchr(at, ' '));) {
		at++;
		if (scan_any_word(&at, "window stale hold lead random count then") && *at == '=')
			return true;
	}
	return false;
}

/* The daemon sees the line of a job with alarm-on only at its event, so a fault is found here. */
static int advise_on_line(struct job_file *file, const struct zone_source *zones)
{
	const enum alarm_type type = file->schedule.type;
	const char *line = file->schedule.line.text;
	const struct command_context context = {type, clock_read_type(type), zones};
	struct command command;
	const bool has_event = file->schedule.event != EVENT_NONE;
	struct reason reason;
	const int result = command_parse(line, strlen(line), &context, &command, &reason);

	if (result < 0 && has_event) {
		file->fault = reason;
		file->schedule.type = TYPE_COUNT;
	}
	if (result < 0)
		return has_event ? result : 0;

	const bool runs_once =
		command.verb == VERB_SET && !command.period && !command.calendar && !has_event;

	if (command.warning)
		header_warn(file, command.warning);
	if (runs_once && command.when.undated)
		header_warn(
			file,
			"its time has no 'every', so it runs once, and again only after the runner "
			"has restarted; to repeat it, write it as in 'every day 03:00'");
	if (runs_once && command.when.kind == WHEN_RELATIVE && command.when.value > 0)
		header_warn(
			file,
			"its span is set again at each start of the runner; write 'every' before "
			"it to repeat it, or a date to run it once");
	if (command.label && has_option(command.label))
		header_warn(file,
			    "an option after label= is a part of the label; write label= last");
	command_finish(&command);
	return 0;
}

int job_file_advise(const char *path, struct job_file *file, const struct zone_source *zones)
{
	if (file->is_masked) {
		header_warn(file, "it is masked by a link to a device, and does not run");
		return 0;
	}
	advise_on_name(path, file);
	return file->schedule.type != TYPE_COUNT && zones ? advise_on_line(file, zones) : 0;
}
