#include "ctl/jobs/file.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/client.h"
#include "text/format.h"
#include "text/scan.h"
#include "text/unicode.h"

#define EXAMPLE "'# alarm: rtc_wakeup every day 03:00'"

enum {
	HEADER_LINES = 20,
	HEADER_SIZE = 32768,
	LINKS_MAX = 40,
};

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

/*
 * Checks one step of the way to a job. A directory further up than the job's own may be sticky, as
 * /tmp is, or be open to the caller's own group, as under a umask of 002.
 */
static int check_step(const char *path, const struct stat *status, bool is_further_up,
		      struct reason *reason)
{
	mode_t forbidden = S_IWGRP | S_IWOTH;

	if (status->st_uid != 0 && status->st_uid != geteuid())
		return reason_set(reason, EPERM,
				  "%s belongs to another user, who can write it; change its owner",
				  path);
	if (S_ISLNK(status->st_mode) || (is_further_up && (status->st_mode & S_ISVTX)))
		return 0;
	if (is_further_up && status->st_gid == getegid())
		forbidden = S_IWOTH;
	if (status->st_mode & forbidden)
		return reason_set(reason, EPERM, "others can write %s; run chmod go-w on it", path);
	return 0;
}

static int fail_to_read(const char *path, int error, struct reason *reason)
{
	return reason_set(reason, error, "cannot read %s: %s", path, strerror(error));
}

/* Follows `path` as the kernel would, and checks each directory and link on the way. */
static int check_way(const char *path, struct reason *reason)
{
	char todo[PATH_MAX];
	char here[PATH_MAX] = "";
	char target[PATH_MAX];
	unsigned int links = 0;

	snprintf(todo, sizeof(todo), "%s", path);
	for (char *rest = todo; rest;) {
		const char *name = strsep(&rest, "/");
		const size_t length = strlen(here);
		struct stat status;

		if (!name[0])
			continue;
		if (snprintf(here + length, PATH_MAX - length, "/%s", name) >=
		    (int)(PATH_MAX - length))
			return fail_to_read(path, ENAMETOOLONG, reason);
		if (lstat(here, &status) < 0)
			return fail_to_read(here, errno, reason);
		if (check_step(here, &status, S_ISDIR(status.st_mode), reason) < 0)
			return -EPERM;
		if (!S_ISLNK(status.st_mode))
			continue;

		const ssize_t size = readlink(here, target, sizeof(target));

		if (size < 0 || ++links > LINKS_MAX)
			return fail_to_read(here, size < 0 ? errno : ELOOP, reason);
		if (snprintf(target + size, (size_t)(PATH_MAX - size), "/%s", rest ? rest : "") >=
		    PATH_MAX - size)
			return fail_to_read(path, ENAMETOOLONG, reason);
		here[target[0] == '/' ? 0 : length] = '\0';
		rest = memcpy(todo, target, sizeof(todo));
	}
	return 0;
}

int job_file_check(const char *path, struct reason *reason)
{
	char directory[PATH_MAX];
	struct stat status;
	const int result = check_way(path, reason);

	if (result < 0)
		return result;
	snprintf(directory, sizeof(directory), "%.*s", (int)(strrchr(path, '/') - path), path);
	if (stat(directory, &status) < 0)
		return fail_to_read(directory, errno, reason);
	if (check_step(directory, &status, false, reason) < 0)
		return -EPERM;
	if (stat(path, &status) < 0)
		return fail_to_read(path, errno, reason);
	if (!S_ISREG(status.st_mode))
		return reason_set(reason, EINVAL, "it is not a regular file");
	if (access(path, X_OK) < 0)
		return reason_set(reason, EACCES, "it is not executable; run chmod +x on it");
	return 0;
}

/* If `line` is an `# alarm:` line, returns what follows the colon. */
static char *match_header(char *line)
{
	char *at = unicode_past_blanks(line);

	if (*at != '#')
		return NULL;
	at = unicode_past_blanks(at + 1);
	if (!scan_begins(at, strlen("alarm"), "alarm"))
		return NULL;
	at = unicode_past_blanks(at + strlen("alarm"));
	return *at == ':' ? at + 1 : NULL;
}

/* Whether the line has then=remove, under which the runner would make the alarm anew for ever. */
static bool removes_itself(struct line line)
{
	char *label = strcasestr(line.text, "label=");

	if (label)
		*label = '\0';

	const char *then = strcasestr(line.text, "then");

	return then && strcasestr(then, "remove");
}

static int parse_header(char *text, struct job_schedule *schedule, struct reason *reason)
{
	char *type = unicode_unquote(text);
	const char *rest = unicode_past_word(type);
	const size_t length = (size_t)(rest - type);

	schedule->type = client_type(type, length);
	if (schedule->type == TYPE_COUNT)
		return reason_set(reason, EINVAL,
				  "its '# alarm:' line must begin with a type, not with %s; write "
				  "one such as " EXAMPLE,
				  format_quote_part(type, length).text);

	const int result = line_clean(rest, strlen(rest), &schedule->line, reason);

	if (result == 0 && removes_itself(schedule->line))
		return reason_set(reason, EINVAL,
				  "a job's alarm lasts as long as its file; leave out then=remove");
	return result;
}

static int find_header(char *text, struct job_schedule *schedule, struct reason *reason)
{
	char *header = NULL;

	for (int number = 1; text && number <= HEADER_LINES; number++) {
		char *match = match_header(strsep(&text, "\n"));

		if (match && header)
			return reason_set(reason, EINVAL,
					  "line %d is a second '# alarm:' line; keep one, and join "
					  "schedules with 'and'",
					  number);
		if (match)
			header = match;
	}
	if (!header)
		return reason_set(
			reason, EINVAL,
			"there is no '# alarm:' line among its first %d lines; add one such "
			"as " EXAMPLE,
			HEADER_LINES);
	return parse_header(header, schedule, reason);
}

int job_file_read(const char *path, struct job_schedule *schedule, struct reason *reason)
{
	char text[HEADER_SIZE];
	const int result = job_file_check(path, reason);

	if (result < 0)
		return result;

	const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	const ssize_t length = fd < 0 ? -1 : read(fd, text, sizeof(text) - 1);
	const int error = errno;

	if (fd >= 0)
		close(fd);
	if (length < 0)
		return fail_to_read(path, error, reason);
	if (unicode_detect(text, (size_t)length) != ENCODING_BYTES)
		return reason_set(reason, EINVAL,
				  "it is UTF-16 or binary; a job is a script, saved as UTF-8");
	text[length] = '\0';
	return find_header(text, schedule, reason);
}
