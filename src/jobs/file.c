/* Reads the `# alarm:` line near the top of a job's file, and judges the file and its name. */
#include "jobs/file.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <regex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/client.h"
#include "os/clock.h"
#include "os/file.h"
#include "script.h"
#include "text/format.h"
#include "text/sanitize.h"
#include "text/scan.h"
#include "text/unicode.h"
#include "trust.h"

#define EXAMPLE "'# alarm: rtc_wakeup every day 03:00'"

enum {
	/*
	 * The *header* is the first lines of a file, and the rest of the comment below its #! line.
	 */
	HEADER_LINES = 20,
	HEADER_SIZE = 32768,
};

/* An `# alarm:` line of the header. */
struct header_line {
	char *value; /* what follows the colon; NULL if there is no such line */
	int second;  /* the number of another such line, or 0 */
	/*
	 * It begins with # and is among the first lines. Such a line hides those in other forms,
	 * which may be the script's data.
	 */
	bool is_plain;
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

/* The header */

/* If `line` is a comment, returns what follows its mark. */
static char *match_comment(char *line)
{
	char *at = unicode_past_blanks(line);

	if (*at == '#')
		return unicode_past_blanks(at + 1);
	if (scan_begins(at, "//") || scan_begins(at, "--") || *at == ';')
		return unicode_past_blanks(at + strspn(at, (char[]){*at, '\0'}));
	return NULL;
}

/* If `comment` is an alarm line, returns what follows the colon. */
static char *match_alarm_line(char *comment)
{
	if (!scan_begins(comment, "alarm"))
		return NULL;

	char *at = unicode_past_blanks(comment + strlen("alarm"));

	return *at == ':' ? at + 1 : NULL;
}

/* Whether the line has then=remove, under which the runner would recreate the alarm endlessly. */
static bool has_then_remove(struct line line)
{
	char *label = strcasestr(line.text, "label=");

	if (label)
		*label = '\0';

	const char *then = strcasestr(line.text, "then");

	return then && strcasestr(then, "remove");
}

static int parse_alarm_line(char *text, struct job_schedule *schedule, struct reason *reason)
{
	char *type = unicode_unquote(text);
	const char *rest = unicode_past_word(type);
	const size_t length = (size_t)(rest - type);

	schedule->type = client_parse_type(type, length);
	if (schedule->type == TYPE_COUNT)
		return reason_set(reason, EINVAL,
				  "its '# alarm:' line must begin with a type, not with %s; write "
				  "one such as " EXAMPLE,
				  format_quote_part(type, length).text);

	const int result = line_clean(rest, strlen(rest), &schedule->line, reason);

	if (result == 0 && has_then_remove(schedule->line))
		return reason_set(reason, EINVAL,
				  "a job's alarm lasts as long as its file; leave out then=remove");
	return result;
}

static void note_line(struct header_line *known, struct header_line found, int number)
{
	if (!known->value || (found.is_plain && !known->is_plain))
		*known = found;
	else if (found.is_plain == known->is_plain && !known->second)
		known->second = number;
}

static int parse_header(char *text, struct job_schedule *schedule, struct reason *reason)
{
	struct header_line alarm = {0};
	bool in_opening = scan_begins(text, "#!");

	for (int number = 1; text && (number <= HEADER_LINES || in_opening); number++) {
		char *line = unicode_past_blanks(strsep(&text, "\n"));
		char *comment = match_comment(line);
		char *value = comment ? match_alarm_line(comment) : NULL;
		const bool is_plain = *line == '#' && number <= HEADER_LINES;

		in_opening &= comment || !*line;
		if (value)
			note_line(&alarm, (struct header_line){value, .is_plain = is_plain},
				  number);
	}
	if (alarm.second)
		return reason_set(reason, EINVAL,
				  "line %d is a second '# alarm:' line; keep one, and join "
				  "schedules with 'and'",
				  alarm.second);
	if (!alarm.value)
		return reason_set(
			reason, EINVAL,
			"there is no '# alarm:' line among its first %d lines; add one such "
			"as " EXAMPLE,
			HEADER_LINES);
	return parse_alarm_line(alarm.value, schedule, reason);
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
	struct stat status;
	struct job_schedule schedule;
	struct reason script_fault;

	*file = (struct job_file){.schedule.type = TYPE_COUNT};
	if (sanitize_has_control(strrchr(path, '/')))
		return reason_set(&file->fault, EINVAL,
				  "its name has a control character; rename it");
	file->is_masked = stat(path, &status) == 0 && S_ISCHR(status.st_mode);
	if (file->is_masked)
		return 0;

	int result = read_text(path, text, &length, &file->fault);

	if (result < 0)
		return result;
	file->digest = records_digest(text, length);
	if (unicode_detect(text, length) != ENCODING_BYTES)
		return reason_set(&file->fault, EINVAL,
				  "it is UTF-16 or binary; a job is a script, saved as UTF-8");

	const int script_result = script_check(text, &file->can_run, &script_fault);
	const bool is_executable = access(path, X_OK) == 0;

	file->can_run = is_executable && (script_result == 0 || file->can_run);
	/*
	 * A file with no alarm line may be no script at all, so chmod +x is advised only after
	 * this.
	 */
	result = parse_header(text, &schedule, &file->fault);
	if (result == 0 && !is_executable)
		return reason_set(&file->fault, EACCES, "it is not executable; run chmod +x on it");
	if (result == 0)
		file->schedule = schedule;
	if (script_result == 0 || (result < 0 && !is_executable))
		return result;
	file->fault = script_fault;
	return script_result;
}

/* Warnings */

static void warn(struct job_file *file, const char *text)
{
	reason_set(&file->warning, 0, "%s%s%s", file->warning.text,
		   file->warning.text[0] ? ". Also, " : "", text);
}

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
		warn(file, text.text);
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

static void advise_on_line(struct job_file *file, const struct zone_source *zones)
{
	const enum alarm_type type = file->schedule.type;
	const char *line = file->schedule.line.text;
	const struct command_context context = {type, clock_read_type(type), zones};
	struct command command;
	struct reason unused;

	if (command_parse(line, strlen(line), &context, &command, &unused) < 0)
		return;

	const bool runs_once = command.verb == VERB_SET && !command.period && !command.calendar;

	if (command.warning)
		warn(file, command.warning);
	if (runs_once && command.when.undated)
		warn(file,
		     "its time has no 'every', so it runs once, and again only after the runner "
		     "has restarted; to repeat it, write it as in 'every day 03:00'");
	if (runs_once && command.when.kind == WHEN_RELATIVE && command.when.value > 0)
		warn(file,
		     "its span is set again at each start of the runner; write 'every' before "
		     "it to repeat it, or a date to run it once");
	if (command.label && has_option(command.label))
		warn(file, "an option after label= is a part of the label; write label= last");
	command_finish(&command);
}

void job_file_advise(const char *path, struct job_file *file, const struct zone_source *zones)
{
	if (file->is_masked) {
		warn(file, "it is masked by a link to a device, and does not run");
		return;
	}
	advise_on_name(path, file);
	if (file->schedule.type != TYPE_COUNT && zones)
		advise_on_line(file, zones);
}
