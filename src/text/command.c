#include "text/command.h"

#include <errno.h>
#include <string.h>

#include "text/foreign.h"
#include "text/format.h"
#include "text/line.h"
#include "text/options.h"
#include "text/scan.h"
#include "text/schedule.h"
#include "text/time/span.h"
#include "text/time/when.h"
#include "text/unicode.h"

/*
 * Values may hold spaces, so a line is cut at each '=', and the word before one is the name of the
 * next option. Each piece goes through unicode_fold() only when the parser reaches it, so that a
 * label stays as it was written.
 */
struct piece {
	char *text;
	const char *next_name; /* NULL in the last piece */
};

static char *find_comment(char *text)
{
	char *mark = strchr(text, '#');

	while (mark && (mark == text || mark[-1] != ' '))
		mark = strchr(mark + 1, '#');
	return mark;
}

static struct piece cut_piece(char **rest)
{
	char *text = strsep(rest, "=");
	struct piece piece = {0};

	unicode_fold(text);

	char *comment = find_comment(text);

	if (comment) {
		*comment = '\0';
		*rest = NULL;
	}
	text = unicode_trim(text);
	if (*rest) {
		char *space = strrchr(text, ' ');

		piece.next_name = space ? space + 1 : text;
		if (space)
			*space = '\0';
		else
			text += strlen(text);
	}
	piece.text = unicode_unquote(text);
	return piece;
}

static int parse_label(char *text, struct command *command, struct reason *reason)
{
	const char *label = unicode_past_blanks(text);

	if (*label && !(command->label = strdup(label)))
		return reason_set(reason, ENOMEM, "there is no memory for the label; try again");
	return 0;
}

static int parse_options(const char *name, char *rest, enum alarm_type type,
			 struct command *command, struct reason *reason)
{
	while (name && !scan_equals(name, "label")) {
		const struct piece piece = cut_piece(&rest);
		const char *every = strcasestr(piece.text, "every");
		const char *misplaced = every ? every : strcasestr(piece.text, "until");

		if (misplaced)
			return reason_set(reason, EINVAL,
					  "%s comes after an option; write it before the options",
					  format_quote(misplaced).text);

		const int result = options_set(&command->options, name, piece.text, reason);

		if (result < 0)
			return result;
		name = piece.next_name;
	}

	const int result = options_check_type(&command->options, type, reason);

	return result < 0 || !name ? result : parse_label(rest, command, reason);
}

static enum verb scan_verb(const char **cursor)
{
	static const char *const names[] = {
		[VERB_SNOOZE] = "snooze", [VERB_DISMISS] = "dismiss", [VERB_SKIP] = "skip",
		[VERB_PAUSE] = "pause",   [VERB_RESUME] = "resume",   [VERB_HOLD] = "hold",
		[VERB_CANCEL] = "cancel",
	};

	for (enum verb verb = VERB_SNOOZE; verb <= VERB_CANCEL; verb++)
		if (scan_word(cursor, names[verb]))
			return verb;
	return VERB_SET;
}

static int parse_snooze(const char *text, const struct command_context *context,
			struct command *command, struct reason *reason)
{
	scan_word(&text, "for");

	const int result = span_parse(text, &command->snooze, reason);

	if (result < 0)
		return reason_set(reason, -result, "snooze: %s", reason->text);
	return when_check_reach(text, command->snooze, context, reason);
}

/*
 * The line as the alarm keeps it: folded, without a comment or an empty label, and with one space
 * before each option. NULL without memory.
 */
static char *normalize(struct line line)
{
	char *rest = line.text;
	struct piece piece = cut_piece(&rest);
	char text[2 * sizeof(line.text)];
	char *end = stpcpy(text, piece.text);

	while (piece.next_name && !scan_equals(piece.next_name, "label")) {
		end = stpcpy(stpcpy(stpcpy(end, " "), piece.next_name), "=");
		piece = cut_piece(&rest);
		end = stpcpy(end, piece.text);
	}
	if (piece.next_name && *unicode_past_blanks(rest))
		stpcpy(stpcpy(end, " label="), unicode_past_blanks(rest));
	return strdup(text);
}

static int parse_setting(const struct piece *head, char *rest,
			 const struct command_context *context, struct command *command,
			 struct reason *reason)
{
	int result = schedule_parse(head->text, context, command, reason);

	if (result == 0)
		result = parse_options(head->next_name, rest, context->type, command, reason);
	if (result == 0 && command->options.count && !command->period && !command->calendar)
		return reason_set(reason, EINVAL,
				  "'count=' ends a series, and this fires once; write the line "
				  "without it, or a series such as 'every 1h count=3'");
	return result;
}

static int parse_clean(char *text, const struct command_context *context, struct command *command,
		       struct reason *reason)
{
	char *rest = text;
	const struct piece head = cut_piece(&rest);
	const char *at = head.text;

	if (!*at)
		return reason_set(reason, EINVAL,
				  "%s has no time before it; write the time, a space and then the "
				  "rest, as in '+5min label=tea'",
				  format_quote(head.next_name ? head.next_name : "#").text);
	command->verb = scan_verb(&at);
	if (command->verb == VERB_SET)
		return parse_setting(&head, rest, context, command, reason);
	if (command->ensure)
		return reason_set(
			reason, EINVAL,
			"'ensure' takes a schedule, and %s is none; write it without 'ensure'",
			format_quote(head.text).text);

	const int length = (int)(at - head.text);

	at = scan_past_spaces(at);
	if (head.next_name || (*at && command->verb != VERB_SNOOZE))
		return reason_set(
			reason, EINVAL, "%s cannot follow '%.*s'; write the line without it",
			format_quote(head.next_name ? head.next_name : at).text, length, head.text);
	return *at ? parse_snooze(at, context, command, reason) : 0;
}

/* Takes a first word `ensure` off the line, and then the quotes around what is left. */
static int cut_ensure(struct line *line, struct command *command, struct reason *reason)
{
	struct line first = *line;
	char *end = unicode_past_word(first.text);
	char *rest = line->text + (end - first.text);

	*end = '\0';
	unicode_fold(first.text);
	if (!scan_equals(first.text, "ensure"))
		return 0;
	command->ensure = true;
	rest = unicode_unquote(rest);
	memmove(line->text, rest, strlen(rest) + 1);
	if (!line->text[0] || line->text[0] == '#')
		return reason_set(
			reason, EINVAL,
			"nothing follows 'ensure'; write a schedule, as in 'ensure every 1h'");
	return 0;
}

static int parse_line(const char *line_in_force, struct line *line,
		      const struct command_context *context, struct command *command,
		      struct reason *reason)
{
	int result = cut_ensure(line, command, reason);

	if (result < 0)
		return result;
	foreign_rewrite(line->text);
	command->line = normalize(*line);
	if (!command->line)
		return reason_set(reason, ENOMEM, "there is no memory for the line; try again");
	result = parse_clean(line->text, context, command, reason);
	if (result < 0 && command->ensure && line_in_force &&
	    command_lines_equal(line_in_force, command->line)) {
		command->verb = VERB_KEEP;
		result = 0;
	}
	if (command->verb != VERB_SET)
		command_finish(command);
	return result;
}

int command_parse_for(const char *line_in_force, const char *line, size_t length,
		      const struct command_context *context, struct command *command,
		      struct reason *reason)
{
	struct line clean;
	int result = line_clean(line, length, &clean, reason);

	*command = (struct command){.options = OPTIONS_UNWRITTEN, .snooze = SPAN_DEFAULT};
	if (result == 0 && clean.text[0])
		result = parse_line(line_in_force, &clean, context, command, reason);
	if (result < 0)
		command_finish(command);
	return result;
}

int command_parse(const char *line, size_t length, const struct command_context *context,
		  struct command *command, struct reason *reason)
{
	return command_parse_for(NULL, line, length, context, command, reason);
}

int command_parse_clock(const char *line, const struct command_context *context, nsec_t *instant,
			struct reason *reason)
{
	struct line clean;
	char *rest = clean.text;
	const int result = line_clean(line, strlen(line), &clean, reason);

	if (result < 0)
		return result;
	foreign_rewrite(clean.text);

	const struct piece head = cut_piece(&rest);
	const char *at = head.text;

	if (head.next_name || !*at || strcasestr(at, "every") || scan_verb(&at) != VERB_SET)
		return reason_set(
			reason, EINVAL,
			"%s cannot set the clock; write only a time, such as 2027-01-05 07:30",
			format_quote(line).text);
	return when_parse_nearest(head.text, context, instant, reason);
}
