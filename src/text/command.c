/*
 * Parses a line that is written to an alarm:
 *
 *   +5min   07:30   every weekday 7am         a schedule; see when.c
 *   every 1h window=5min count=3 label=tea    then options, of which label= takes all the rest
 *   ensure every day 07:30                    leaves the alarm alone if this line set it
 *   snooze   snooze for 5min                  a verb; scan_verb() lists the others
 *   07:30 # wake up                           a comment
 *
 * Three foreign forms of a time hold an `=`, and are rewritten before the options are looked for:
 *
 *   CRON_TZ=Europe/Berlin 30 7 * * 1-5            robfig/cron and Kubernetes
 *   DTSTART;TZID=Europe/Berlin:20270105T073000    iCalendar
 *   2027-01-05 07:30:00 +0100 CET m=+12.5         Go
 */
#include "text/command.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text/format.h"
#include "text/line.h"
#include "text/scan.h"
#include "text/span.h"
#include "text/unicode.h"
#include "text/when.h"

enum {
	COUNT_MAX = 1000000000
};

/*
 * The text between one '=' and the next. Values may hold spaces, so a line is cut at each '=', and
 * the word before the '=' is the name of an option: `+5 min stale=1 h label=tea` has the pieces
 * {"+5 min", "stale"} and {"1 h", "label"}. A piece goes through unicode_fold() only when the
 * parser reaches it, so that a label stays as it was written.
 */
struct piece {
	char *text;
	const char *next_name; /* of the option after `text`; NULL in the last piece */
};

/* Foreign times. */

/* Drops the ` m=+12.5` that Go prints after a time from time.Now(): its monotonic clock. */
static void drop_monotonic_readings(char *line)
{
	for (char *mark; (mark = strchr(line, '=')) && mark - line > 2 &&
			 strncmp(mark - 2, " m=", 3) == 0 && (mark[1] == '+' || mark[1] == '-') &&
			 scan_is_digit(mark[2]);) {
		const char *end = mark + 2 + strspn(mark + 2, "0123456789.");

		memmove(mark - 2, end, strlen(end) + 1);
	}
}

/* Turns iCalendar's `DTSTART[;NAME=VALUE ...]:TIME` (RFC 5545) into `TIME [ZONE]`. */
static void rewrite_dtstart(char *line)
{
	const char *at = line;
	const char *zone = "";
	int zone_length = 0;
	struct line rewritten;

	if (!scan_word(&at, "dtstart"))
		return;
	while (scan_char(&at, ';')) {
		const bool is_zone = scan_word(&at, "tzid");

		at += strcspn(at, "=;:");
		if (!scan_char(&at, '='))
			return;

		const bool quoted = scan_char(&at, '"');
		const size_t length = strcspn(at, quoted ? "\"" : ";:");

		if (is_zone) {
			zone = at;
			zone_length = (int)length;
		}
		at += length;
		scan_char(&at, '"');
	}
	if (!scan_char(&at, ':'))
		return;

	const int length = (int)strcspn(at, " ");

	/* A date of eight digits would be taken for a timestamp, so it gets a time. */
	snprintf(rewritten.text, sizeof(rewritten.text), "%.*s%s%s%.*s%s", length, at,
		 length == 8 ? "T00" : "", zone_length ? " " : "", zone_length, zone, at + length);
	memcpy(line, rewritten.text, strlen(rewritten.text) + 1);
}

/* Rewrites the line in place, never making it longer. Options and the label are left alone. */
static void rewrite_foreign_time(char *line)
{
	rewrite_dtstart(line);
	drop_monotonic_readings(line);

	const char *rule = strcasestr(line, "rrule:");

	/* iCalendar's `RRULE:` or `FREQ=` is cut down to one word, which when.c refuses. */
	if (rule ? rule < line + strcspn(line, "=#") : scan_begins(line, "freq="))
		memcpy(line, "RRULE", sizeof("RRULE"));
}

/* Options. */

static nsec_t *find_span_option(struct options *options, const char *name)
{
	return scan_equals(name, "window")  ? &options->window
	       : scan_equals(name, "stale") ? &options->stale
	       : scan_equals(name, "hold")  ? &options->hold
	       : scan_equals(name, "lead")  ? &options->lead
					    : NULL;
}

static int refuse_twice(const char *name, struct reason *reason)
{
	return reason_set(reason, EINVAL, "'%s=' is given twice; write it once", name);
}

static int set_count(struct options *options, const char *value, struct reason *reason)
{
	const char *at = value;
	int64_t count = 0;

	if (options->count)
		return refuse_twice("count", reason);
	if (!scan_whole(&at, &count) || *at || count < 1 || count > COUNT_MAX)
		return reason_set(
			reason, EINVAL,
			"count: %s is not a number from 1 to %d; write one such as count=3",
			format_quote(value).text, COUNT_MAX);
	options->count = (uint32_t)count;
	return 0;
}

static int set_then(struct options *options, const char *value, struct reason *reason)
{
	const char *at = value;

	if (options->then)
		return reason_set(reason, EINVAL,
				  "'then=' is given twice; write it once, as then=sleep,remove");
	do {
		if (scan_word(&at, "sleep"))
			options->then |= THEN_SLEEP;
		else if (scan_word(&at, "remove"))
			options->then |= THEN_REMOVE;
		else
			return reason_set(
				reason, EINVAL,
				"then: %s is not an action, and an alarm runs no commands; "
				"write then=sleep, then=remove or then=sleep,remove",
				format_quote(at).text);
		at += strspn(at, ", ");
	} while (*at);
	return 0;
}

/* Sets window=, stale=, hold= or lead=, and refuses any other name. */
static int set_span(struct options *options, const char *name, const char *value,
		    struct reason *reason)
{
	nsec_t *option = find_span_option(options, name);
	const bool window = option == &options->window;
	const bool stale = option == &options->stale;

	if (!option)
		return reason_refuse(reason, name,
				     "is not an option; write window=, stale=, hold=, lead=, "
				     "random=, count=, then= or label=");
	if (*option != SPAN_DEFAULT)
		return refuse_twice(name, reason);
	if (window && scan_equals(value, "auto")) {
		*option = SPAN_AUTO;
		return 0;
	}
	if (stale && (scan_equals(value, "never") || scan_equals(value, "infinity"))) {
		*option = NSEC_NEVER;
		return 0;
	}

	const int result = span_parse_named(name, value, option, reason);

	if (result < 0 && (window || stale) && !scan_is_digit(*value))
		return reason_set(reason, -result, "%s, or '%s'", reason->text,
				  window ? "auto" : "never");
	if (result == 0 && stale && *option == 0)
		return reason_set(reason, EINVAL,
				  "'stale=0' would miss every fire; write stale=never, or a span "
				  "such as stale=5min");
	return result;
}

int command_parse_option(struct options *options, const char *name, const char *value,
			 struct reason *reason)
{
	if (scan_equals(name, "count"))
		return set_count(options, value, reason);
	if (scan_equals(name, "then"))
		return set_then(options, value, reason);
	if (scan_equals(name, "random"))
		return options->random
			       ? refuse_twice("random", reason)
			       : span_parse_named("random", value, &options->random, reason);
	return set_span(options, name, value, reason);
}

/* Refuses an option that means nothing on this type. */
static int check_options_fit_type(const struct options *options, enum alarm_type type,
				  struct reason *reason)
{
	const struct type_info *info = &type_table[type];
	const bool has_hold = options->hold != SPAN_DEFAULT;

	if ((has_hold || (options->then & THEN_SLEEP)) && !info->wakes)
		return reason_set(reason, EINVAL,
				  "'%s' means nothing on %s, which does not wake the machine; "
				  "write the line without it, or use a wakeup type",
				  has_hold ? "hold=" : "then=sleep", info->name);
	if (options->lead != SPAN_DEFAULT && !info->powers_on)
		return reason_set(
			reason, EINVAL,
			"'lead=' means nothing on %s; write the line without it, or use power_on",
			info->name);
	return 0;
}

/* The line. */

/* Cuts the next piece off `*rest`, which becomes NULL at the end of the line or at a comment. */
static struct piece cut_piece(char **rest)
{
	char *text = strsep(rest, "=");
	struct piece piece = {0};

	unicode_fold(text);

	char *comment = strstr(text, " #");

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

/* `name` is that of the first option, or NULL, and `rest` is the line after its `=`. */
static int parse_options(const char *name, char *rest, enum alarm_type type,
			 struct command *command, struct reason *reason)
{
	while (name && !scan_equals(name, "label")) {
		const struct piece piece = cut_piece(&rest);
		const char *every = strcasestr(piece.text, "every");
		const char *misplaced = every ? every : strcasestr(piece.text, "until");

		if (misplaced)
			return reason_refuse(reason, misplaced,
					     "comes after an option; write it before the options");

		const int result =
			command_parse_option(&command->options, name, piece.text, reason);

		if (result < 0)
			return result;
		name = piece.next_name;
	}

	const int result = check_options_fit_type(&command->options, type, reason);
	const char *label = name ? unicode_past_blanks(rest) : "";

	if (result == 0 && *label && !(command->label = strdup(label)))
		return reason_set(reason, ENOMEM, "there is no memory for the label; try again");
	return result;
}

/* Takes a verb such as `snooze`. A line with no verb sets the alarm. */
static enum verb scan_verb(const char **cursor)
{
	static const char *const names[] = {
		[VERB_SNOOZE] = "snooze", [VERB_DISMISS] = "dismiss", [VERB_SKIP] = "skip",
		[VERB_PAUSE] = "pause",   [VERB_RESUME] = "resume",   [VERB_HOLD] = "hold",
		[VERB_CANCEL] = "cancel", [VERB_COLLECT] = "collect",
	};

	for (enum verb verb = VERB_SNOOZE; verb <= VERB_COLLECT; verb++)
		if (scan_word(cursor, names[verb]))
			return verb;
	return VERB_SET;
}

static int parse_snooze(const char *text, const struct command_context *context,
			struct command *command, struct reason *reason)
{
	scan_word(&text, "for");

	const int result = span_parse_named("snooze", text, &command->snooze, reason);

	return result < 0 ? result : when_check_reach(text, command->snooze, context, reason);
}

static int parse_collect(const char *text, struct command *command, struct reason *reason)
{
	command->when.kind = WHEN_INSTANT;
	if (scan_seconds(&text, &command->when.value) && !*text)
		return 0;
	return reason_set(
		reason, EINVAL,
		"'collect' takes the due time with which the line of a fire begins; write "
		"it as in 'collect 1798761600.25'");
}

/*
 * The line as the alarm stores and shows it: folded, without a comment or an empty label, and with
 * one space before each option. The result is from malloc(), or NULL if memory is short.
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

/* Reads a schedule from `head`, the first piece, and the options from `rest`. */
static int parse_set(const struct piece *head, char *rest, const struct command_context *context,
		     struct command *command, struct reason *reason)
{
	int result = when_parse_schedule(head->text, context, command, reason);

	if (result == 0)
		result = parse_options(head->next_name, rest, context->type, command, reason);
	if (result == 0 && command->options.count && !command->period && !command->calendar)
		return reason_set(reason, EINVAL,
				  "'count=' ends a series, and this fires once; write the line "
				  "without it, or a series such as 'every 1h count=3'");
	return result;
}

/* Reads a line from which `ensure` has been cut. */
static int parse_verb(char *text, const struct command_context *context, struct command *command,
		      struct reason *reason)
{
	char *rest = text;
	const struct piece head = cut_piece(&rest);
	const char *at = head.text;

	if (!*at)
		return reason_refuse(reason, head.next_name ? head.next_name : "#",
				     "has no time before it; write the time, a space and then the "
				     "rest, as in '+5min label=tea'");
	command->verb = scan_verb(&at);
	if (command->verb == VERB_SET)
		return parse_set(&head, rest, context, command, reason);
	if (command->ensure)
		return reason_set(
			reason, EINVAL,
			"'ensure' takes a schedule, and %s is none; write it without 'ensure'",
			format_quote(head.text).text);

	const int length = (int)(at - head.text);

	at = scan_past_spaces(at);
	if (command->verb == VERB_COLLECT && !head.next_name)
		return parse_collect(at, command, reason);
	if (head.next_name || (*at && command->verb != VERB_SNOOZE))
		return reason_refuse(reason, head.next_name ? head.next_name : at,
				     "cannot follow '%.*s'; write the line without it", length,
				     head.text);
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

/* Turns `CRON_TZ=ZONE SCHEDULE` or `TZ=ZONE SCHEDULE` into `SCHEDULE ZONE`, which is shorter. */
static int rewrite_cron_tz(struct line *line, const struct zone_source *zones,
			   struct reason *reason)
{
	struct line copy = *line;
	struct line word;
	char *rest = copy.text;
	const struct piece prefix = cut_piece(&rest);
	const char *name = prefix.next_name;

	if (*prefix.text || !name || !(scan_equals(name, "cron_tz") || scan_equals(name, "tz")))
		return 0;

	char *start = unicode_past_blanks(rest);

	rest = unicode_past_word(start);
	snprintf(word.text, sizeof(word.text), "%.*s", (int)(rest - start), start);
	unicode_fold(word.text);

	const char *zone = unicode_unquote(word.text);
	const struct piece head = cut_piece(&rest);
	const char *until = strcasestr(head.text, " until");
	const int length = (int)(until ? (size_t)(until - head.text) : strlen(head.text));

	if (!zones->find(zones->context, zone))
		return reason_refuse(reason, zone,
				     "is not in the zone database; write a name from it, as in "
				     "'CRON_TZ=Europe/Berlin 30 7 * * 1-5'");
	if (!*head.text)
		return reason_set(reason, EINVAL,
				  "'%s=' takes one zone and then a schedule; write them on one "
				  "line, as in 'CRON_TZ=Europe/Berlin 30 7 * * 1-5'",
				  name);

	char *end = line->text +
		    sprintf(line->text, "%.*s %s%s", length, head.text, zone, head.text + length);

	if (head.next_name)
		sprintf(end, " %s=%s", head.next_name, rest);
	return 0;
}

/* Reads a line that line_clean() has not left empty. */
static int parse_line(const char *line_in_force, struct line *line,
		      const struct command_context *context, struct command *command,
		      struct reason *reason)
{
	int result = cut_ensure(line, command, reason);

	if (result < 0 || (result = rewrite_cron_tz(line, context->zones, reason)) < 0)
		return result;
	rewrite_foreign_time(line->text);
	command->line = normalize(*line);
	if (!command->line)
		return reason_set(reason, ENOMEM, "there is no memory for the line; try again");
	result = parse_verb(line->text, context, command, reason);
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
	struct when when;
	int result = line_clean(line, strlen(line), &clean, reason);

	if (result < 0)
		return result;
	rewrite_foreign_time(clean.text);

	const struct piece head = cut_piece(&rest);
	const char *at = head.text;

	if (head.next_name || !*at || strcasestr(at, "every") || scan_verb(&at) != VERB_SET)
		return reason_refuse(
			reason, line,
			"cannot set the clock; write only a time, such as 2027-01-05 07:30");
	result = when_parse(head.text, context, true, &when, reason);
	*instant = when_instant(&when, context->now);
	return result;
}
