/* Parses the comments at the top of a job's file: its alarm line, and its settings. */
#include "header.h"

#include <ctype.h>
#include <errno.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "client/client.h"
#include "programs.h"
#include "text/sanitize.h"
#include "text/scan.h"
#include "text/span.h"
#include "text/unicode.h"

#define EXAMPLE "'# alarm: rtc_wakeup every day 03:00'"

enum {
	/*
	 * The *header* is the first lines of a file, and the rest of the comment below its #! line.
	 */
	HEADER_LINES = 20,
	KEY_SIZE = 32,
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

void header_warn(struct job_file *file, const char *text)
{
	reason_set(&file->warning, 0, "%s%s%s", file->warning.text,
		   file->warning.text[0] ? ". Also, " : "", text);
}

/* The alarm line */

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

	if (scan_begins(type, "@reboot") || scan_begins(rest + strspn(rest, " \t"), "@reboot"))
		return reason_set(
			reason, EINVAL,
			"'@reboot' is not a time; write the two lines '# alarm: systemtime "
			"now' and '# alarm-on: boot'");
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

/* The settings. Each parser is given a value that is not empty. */

char *header_take_word(char **rest)
{
	char *at = *rest + strspn(*rest, " ,");
	char *const word = at;
	char *end = at;
	const char *closing = NULL;

	if (!*at || *at == '#')
		return NULL;
	while (*at && (closing || (*at != ' ' &&
				   !(*at == ',' && (at[1] == ' ' || !at[1] ||
						    !memchr(word, '=', (size_t)(end - word))))))) {
		const char *closes = NULL;
		const size_t opening = closing ? 0 : unicode_opening_quote(at, &closes);

		if (opening && strstr(at + opening, closes)) {
			closing = closes;
			at += opening;
		} else if (closing && scan_begins(at, closing)) {
			at += strlen(closing);
			closing = NULL;
		} else {
			*end++ = *at++;
		}
	}
	*rest = *at ? at + 1 : at;
	*end = '\0';
	return word;
}

static int take_only_word(char *value, char word[NAME_MAX + 1], struct reason *reason)
{
	const char *first = header_take_word(&value);

	if (!first || !first[0] || header_take_word(&value) || strlen(first) > NAME_MAX)
		return reason_set(reason, EINVAL, "write one word");
	strncpy(word, first, NAME_MAX + 1);
	return 0;
}

static int parse_needs(char *value, struct job_file *file, struct reason *reason)
{
	char *end = file->settings.needs;
	char path[PATH_MAX];
	const char *argument;

	/* A second line adds to the first. */
	while (*end)
		end += strlen(end) + 1;
	for (const char *word; (word = header_take_word(&value));) {
		const int result = check_find(word, path, &argument, reason);

		if (result < 0)
			return result;
		if (strlen(word) + 2 >
		    (size_t)(file->settings.needs + sizeof(file->settings.needs) - end))
			return reason_set(reason, EINVAL, "there are too many checks");
		end = stpcpy(end, word) + 1;
	}
	return 0;
}

static int parse_positive_span(const char *text, nsec_t *span, struct reason *reason)
{
	const int result = span_parse(text, span, reason);

	return result == 0 && *span == 0
		       ? reason_set(reason, EINVAL,
				    "a span of 0 is of no use; write one such as 5min")
		       : result;
}

static int parse_timeout(char *value, struct job_file *file, struct reason *reason)
{
	return scan_equals(value, "never")
		       ? 0
		       : parse_positive_span(value, &file->settings.timeout, reason);
}

static int parse_retry(char *value, struct job_file *file, struct reason *reason)
{
	struct job_settings *settings = &file->settings;
	struct line span;

	if (scan_equals(value, "never"))
		return 0;
	for (const char *word = header_take_word(&value), *next; word; word = next) {
		/* In `5 min 2 h`, a unit belongs to the number before it. */
		next = header_take_word(&value);

		const bool has_unit = next && span_unit(next);

		snprintf(span.text, sizeof(span.text), "%s%s", word, has_unit ? next : "");
		if (has_unit)
			next = header_take_word(&value);
		if (settings->retry_count == RETRIES_MAX)
			return reason_set(reason, EINVAL, "write at most %d spans", RETRIES_MAX);

		const int result = parse_positive_span(
			span.text, &settings->retries[settings->retry_count], reason);

		if (result < 0)
			return result;
		settings->retry_count++;
	}
	return 0;
}

static int parse_queue(char *value, struct job_file *file, struct reason *reason)
{
	return take_only_word(value, file->settings.queue, reason);
}

static int parse_user(char *value, struct job_file *file, struct reason *reason)
{
	const int result = take_only_word(value, file->settings.user, reason);
	const struct passwd *user = result < 0 ? NULL : getpwnam(file->settings.user);

	if (result < 0)
		return result;
	if (!user)
		return reason_set(reason, ENOENT, "there is no user %s",
				  format_quote(file->settings.user).text);
	if (geteuid() != 0 && user->pw_uid != geteuid())
		return reason_set(
			reason, EPERM,
			"only root's runner can change user; move the job to /etc/alarm.d");
	return 0;
}

static int parse_on(char *value, struct job_file *file, struct reason *reason)
{
	for (enum job_event event = EVENT_BOOT; event < EVENT_COUNT; event++) {
		if (scan_equals(value, job_event_name(event))) {
			file->schedule.event = event;
			return 0;
		}
	}
	/* The schedule is then unknown. */
	file->schedule.event = EVENT_COUNT;
	return reason_refuse(reason, value, "is no event; write boot, resume or sleep");
}

static int parse_once(char *value, struct job_file *file, struct reason *reason)
{
	file->settings.once = scan_equals(value, "yes");
	return file->settings.once || scan_equals(value, "no")
		       ? 0
		       : reason_refuse(reason, value, "is not yes or no");
}

static int parse_notify(char *value, struct job_file *file, struct reason *reason)
{
	static const char *const modes[] = {
		[NOTIFY_FAILURE] = "failure", [NOTIFY_OUTPUT] = "output", [NOTIFY_NEVER] = "never"};
	const char *word = header_take_word(&value);
	enum notify_mode mode = 0;
	char *end = file->settings.addresses;

	while (word && mode <= NOTIFY_NEVER && !scan_equals(word, modes[mode]))
		mode++;
	if (!word || (mode > NOTIFY_NEVER && !strchr(word, '@')))
		return reason_refuse(reason, word ? word : "",
				     "is not failure, output or never; write one of them first");
	if (mode <= NOTIFY_NEVER)
		word = header_take_word(&value);
	for (; word; word = header_take_word(&value)) {
		/* To sendmail these would be an option, a command or a file. */
		if (!word[0] || strchr("-|/:", word[0]) || strpbrk(word, " <>\"\\*?["))
			return reason_refuse(
				reason, word,
				"is no address; write one such as root or me@example.org");
		end += sprintf(end, "%s%s", end == file->settings.addresses ? "" : " ", word);
	}
	file->settings.notify = mode > NOTIFY_NEVER ? NOTIFY_FAILURE : mode;
	return 0;
}

static const struct {
	const char *key;
	int (*parse)(char *value, struct job_file *file, struct reason *reason);
} settings[] = {
	{"needs", parse_needs},   {"timeout", parse_timeout}, {"retry", parse_retry},
	{"queue", parse_queue},   {"user", parse_user},       {"on", parse_on},
	{"notify", parse_notify}, {"once", parse_once},
};

enum {
	SETTING_COUNT = sizeof(settings) / sizeof(*settings)
};

static void warn_of_key(const char *key, struct job_file *file)
{
	const char *nearest = settings[0].key;
	struct reason text;

	for (size_t i = 1; i < SETTING_COUNT; i++)
		if (scan_distance(key, settings[i].key) < scan_distance(key, nearest))
			nearest = settings[i].key;
	reason_set(&text, 0, "there is no setting 'alarm-%s'; the nearest is 'alarm-%s'", key,
		   nearest);
	header_warn(file, text.text);
}

/* `seen` has a bit for each setting that an earlier line has given. */
static int parse_setting(const char *key, char *value, unsigned int *seen, struct job_file *file,
			 struct reason *reason)
{
	size_t index = 0;

	while (index < SETTING_COUNT && !scan_equals(key, settings[index].key))
		index++;
	if (index == SETTING_COUNT) {
		warn_of_key(key, file);
		return 0;
	}

	const bool is_list = settings[index].parse == parse_needs;
	char *comment = strstr(value, " #");
	int result;

	if (comment && !is_list)
		*comment = '\0';
	value = is_list ? unicode_trim(value) : unicode_unquote(value);
	if ((*seen & 1U << index) && !is_list)
		result = reason_set(reason, EINVAL, "it is given twice; keep one line");
	else if (!value[0] || value[0] == '#')
		result = reason_set(reason, EINVAL,
				    "it has no value; give it one, or remove the line");
	else if (strlen(value) > COMMAND_LINE_MAX || sanitize_has_control(value))
		result = reason_set(reason, EINVAL,
				    "its value is too long, or has a control character");
	else
		result = settings[index].parse(value, file, reason);
	*seen |= 1U << index;
	return result < 0 ? reason_set(reason, -result, "alarm-%s: %s", settings[index].key,
				       reason->text)
			  : 0;
}

/* The lines */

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

/*
 * If `comment` is `alarm:` or `alarm-KEY:`, gives the key or "", and returns what follows the
 * colon.
 */
static char *match_key(char *comment, char key[KEY_SIZE])
{
	size_t length = 0;

	if (!scan_begins(comment, "alarm"))
		return NULL;

	char *at = comment + strlen("alarm");

	/* The alarm line has a label, which must stay as it is. */
	if (*unicode_past_blanks(at) != ':')
		unicode_fold(at);
	if ((*at == '-' || *at == '_') && scan_is_letter(at[1]))
		for (at++; length < KEY_SIZE - 1 &&
			   (isalnum((unsigned char)*at) || *at == '-' || *at == '_');
		     at++)
			key[length++] = *at;
	key[length] = '\0';
	at = unicode_past_blanks(at);
	return *at == ':' ? at + 1 : NULL;
}

static int parse_schedule(const struct header_line *alarm, struct job_schedule *schedule,
			  struct reason *reason)
{
	if (alarm->second)
		return reason_set(reason, EINVAL,
				  "line %d is a second '# alarm:' line; keep one, and join "
				  "schedules with 'and'",
				  alarm->second);
	if (!alarm->value)
		return reason_set(
			reason, EINVAL,
			"there is no '# alarm:' line among its first %d lines; add one such "
			"as " EXAMPLE,
			HEADER_LINES);

	const int result = parse_alarm_line(alarm->value, schedule, reason);

	if (result == 0 && schedule->event != EVENT_NONE && !schedule->line.text[0])
		return reason_set(reason, EINVAL,
				  "alarm-on needs a time in the '# alarm:' line; add one such as "
				  "now or +5min");
	return result;
}

int header_parse(char *text, struct job_file *file)
{
	struct header_line alarm = {0};
	bool in_opening = scan_begins(text, "#!");
	unsigned int seen = 0;
	struct reason reason;
	int fault = 0;

	for (int number = 1; text && (number <= HEADER_LINES || in_opening); number++) {
		char *line = unicode_past_blanks(strsep(&text, "\n"));
		char *comment = match_comment(line);
		char key[KEY_SIZE];
		char *value = comment ? match_key(comment, key) : NULL;
		const bool is_plain = *line == '#' && number <= HEADER_LINES;
		const int result =
			value && key[0] ? parse_setting(key, value, &seen, file, &reason) : 0;

		in_opening &= comment || !*line;
		if (value && !key[0])
			note_line(&alarm, (struct header_line){value, .is_plain = is_plain},
				  number);
		if (result < 0 && fault == 0) {
			fault = result;
			file->fault = reason;
			file->can_run = false;
		}
	}

	const int result =
		parse_schedule(&alarm, &file->schedule, fault < 0 ? &reason : &file->fault);

	if (result < 0 || file->schedule.event == EVENT_COUNT)
		file->schedule = (struct job_schedule){.type = TYPE_COUNT};
	return fault < 0 ? fault : result;
}
