#include "text/command.h"

#include <errno.h>
#include <string.h>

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

		if (every)
			return reason_set(reason, EINVAL,
					  "%s comes after an option; write it before the options",
					  format_quote(every).text);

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
		[VERB_SNOOZE] = "snooze",
		[VERB_DISMISS] = "dismiss",
		[VERB_SKIP] = "skip",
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
	if (command->verb == VERB_SET) {
		const int result = schedule_parse(head.text, context, command, reason);

		return result < 0 ? result
				  : parse_options(head.next_name, rest, context->type, command,
						  reason);
	}

	const int length = (int)(at - head.text);

	at = scan_past_spaces(at);
	if (head.next_name || (*at && command->verb != VERB_SNOOZE))
		return reason_set(
			reason, EINVAL, "%s cannot follow '%.*s'; write the line without it",
			format_quote(head.next_name ? head.next_name : at).text, length, head.text);
	return *at ? parse_snooze(at, context, command, reason) : 0;
}

int command_parse(const char *line, size_t length, const struct command_context *context,
		  struct command *command, struct reason *reason)
{
	struct line clean;
	int result = line_clean(line, length, &clean, reason);

	*command = (struct command){
		.options = {SPAN_DEFAULT, SPAN_DEFAULT, SPAN_DEFAULT, SPAN_DEFAULT},
		.snooze = SPAN_DEFAULT,
	};
	if (result == 0 && clean.text[0])
		result = parse_clean(clean.text, context, command, reason);
	if (result < 0)
		command_finish(command);
	return result;
}
