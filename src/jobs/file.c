/* Reads the `# alarm:` line near the top of a job's file. */
#include "file.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <string.h>
#include <unistd.h>

#include "client/client.h"
#include "text/format.h"
#include "text/scan.h"
#include "text/unicode.h"
#include "trust.h"

#define EXAMPLE "'# alarm: rtc_wakeup every day 03:00'"

enum {
	/* The header is the part of the file in which the alarm line is looked for. */
	HEADER_LINES = 20,
	HEADER_SIZE = 32768,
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

/* If `line` is an `# alarm:` line, returns what follows the colon. */
static char *match_alarm_line(char *line)
{
	char *at = unicode_past_blanks(line);

	if (*at != '#')
		return NULL;
	at = unicode_past_blanks(at + 1);
	if (!scan_begins(at, "alarm"))
		return NULL;
	at = unicode_past_blanks(at + strlen("alarm"));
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

static int parse_header(char *text, struct job_schedule *schedule, struct reason *reason)
{
	char *alarm_line = NULL;

	for (int number = 1; text && number <= HEADER_LINES; number++) {
		char *match = match_alarm_line(strsep(&text, "\n"));

		if (match && alarm_line)
			return reason_set(reason, EINVAL,
					  "line %d is a second '# alarm:' line; keep one, and join "
					  "schedules with 'and'",
					  number);
		if (match)
			alarm_line = match;
	}
	if (!alarm_line)
		return reason_set(
			reason, EINVAL,
			"there is no '# alarm:' line among its first %d lines; add one such "
			"as " EXAMPLE,
			HEADER_LINES);
	return parse_alarm_line(alarm_line, schedule, reason);
}

int job_file_read(const char *path, struct job_schedule *schedule, struct reason *reason)
{
	char text[HEADER_SIZE];
	const int result = trust_check_program(path, reason);

	if (result < 0)
		return result;

	const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	const ssize_t length = fd < 0 ? -1 : read(fd, text, sizeof(text) - 1);
	const int error = errno;

	if (fd >= 0)
		close(fd);
	if (length < 0)
		return reason_set(reason, error, "cannot read %s: %s", path, strerror(error));
	if (unicode_detect(text, (size_t)length) != ENCODING_BYTES)
		return reason_set(reason, EINVAL,
				  "it is UTF-16 or binary; a job is a script, saved as UTF-8");
	text[length] = '\0';
	return parse_header(text, schedule, reason);
}
