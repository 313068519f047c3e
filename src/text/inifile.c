#include "text/inifile.h"

#include <errno.h>
#include <ini.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "text/format.h"
#include "text/line.h"
#include "text/scan.h"
#include "text/unicode.h"

enum {
	NAME_SHOWN_MAX = 300
};

/*
 * libinih cuts lines at 200 bytes and joins indented ones to the line before, and only a rebuild
 * changes that. So it is given each line trimmed and only as far as the '=', and the value is
 * taken from the line itself.
 */
struct parser {
	const struct inifile *file;
	char *rest;
	char *end;
	unsigned int number;
	char *line;        /* once fed, only as far as the '=' */
	char *value;       /* what follows the '='; NULL if there is none */
	bool awaits_entry; /* no comment or header, and libinih has found no key in the line */
	int result;
	struct reason *reason;
};

int inifile_blame(const struct inifile *file, unsigned int line, int result, struct reason *reason)
{
	const size_t length = strlen(file->name);
	const size_t cut = length > NAME_SHOWN_MAX ? length - NAME_SHOWN_MAX : 0;

	return reason_set(reason, -result, "%s%s:%u: %s", cut ? "..." : "", file->name + cut, line,
			  reason->text);
}

static bool ends_line(const char *text)
{
	return *text == '\0' || *text == '#' || *text == ';';
}

/* Cuts off the next line, which ends at LF, CR LF or a lone CR. */
static int cut_line(struct parser *parser)
{
	char *start = parser->rest;
	char *end = start + strcspn(start, "\r\n");
	const size_t returns = strspn(end, "\r");

	parser->number++;
	if (!*end && end < parser->end)
		return reason_set(parser->reason, EINVAL,
				  "the file holds a NUL byte, so it is not UTF-8 or UTF-16 text; "
				  "save it as UTF-8");
	parser->rest = end + (end[returns] == '\n' ? returns + 1 : 1);
	*end = '\0';
	parser->line = unicode_trim(start);
	if (ends_line(parser->line))
		*parser->line = '\0';
	return line_check_characters(parser->line, strlen(parser->line), parser->reason);
}

static int check_header(const struct parser *parser)
{
	const char *at = scan_past_spaces(parser->line + 1);
	const bool named = scan_word(&at, parser->file->section);

	at = scan_past_spaces(at);
	if (named && scan_char(&at, ']') && ends_line(scan_past_spaces(at)))
		return 0;
	return reason_set(
		parser->reason, EINVAL,
		"%s is not a known section; write [%s] on a line of its own, or no header",
		format_quote(parser->line).text, parser->file->section);
}

static void check_entry_found(struct parser *parser)
{
	if (parser->result == 0 && parser->awaits_entry)
		parser->result = reason_set(
			parser->reason, EINVAL,
			"%s is not a setting; write 'key = value', or begin a comment with #",
			format_quote(parser->line).text);
}

static char *feed_line(char *buffer, int size, void *stream)
{
	struct parser *parser = stream;

	check_entry_found(parser);
	if (parser->result < 0 || parser->rest >= parser->end ||
	    (parser->result = cut_line(parser)) < 0)
		return NULL;

	const bool header = *parser->line == '[';

	parser->awaits_entry = *parser->line && !header;
	parser->value = parser->line;
	if (!header)
		strsep(&parser->value, "=:");
	unicode_fold(parser->line);
	parser->line = unicode_trim(parser->line);
	if (header && (parser->result = check_header(parser)) < 0)
		return NULL;
	if (strlen(parser->line) + sizeof("=\r\n") > (size_t)size)
		snprintf(buffer, (size_t)size, "\n");
	else
		snprintf(buffer, (size_t)size, "%s%s\n", parser->line,
			 parser->value && !header ? "=" : "");
	return buffer;
}

/* A comment begins at a # or ; that follows a blank, outside quotes. */
static int cut_value(char *text, char **value, struct reason *reason)
{
	char *start = unicode_past_blanks(text);
	const char *closing;
	const size_t opening = unicode_opening_quote(start, &closing);
	char *end = start;

	if (opening) {
		end = strstr(start + opening, closing);
		if (!end || !ends_line(unicode_past_blanks(end + strlen(closing))))
			return reason_set(reason, EINVAL,
					  "the quotes in %s do not enclose the value; write one "
					  "pair around all of it, or none",
					  format_quote(start).text);
		*end = '\0';
		*value = start + opening;
		return 0;
	}
	for (char *word = start; !ends_line(word); word = unicode_past_blanks(end))
		end = unicode_past_word(word);
	*end = '\0';
	*value = start;
	return 0;
}

static int take_entry(void *user, const char *section, const char *name, const char *value)
{
	struct parser *parser = user;
	struct inifile_entry entry = {.line = parser->number, .key = name};

	(void)section;
	if (!name || !value || !parser->value)
		return 1;
	parser->awaits_entry = false;
	parser->result = cut_value(parser->value, &entry.value, parser->reason);
	if (parser->result == 0)
		parser->result =
			parser->file->handle(parser->file->context, &entry, parser->reason);
	return parser->result == 0;
}

int inifile_parse(const struct inifile *file, const char *bytes, size_t length,
		  struct reason *reason)
{
	const enum encoding encoding = unicode_detect(bytes, length);
	char *text = malloc(2 * length + 2);
	struct parser parser = {.file = file, .rest = text, .reason = reason};

	if (!text)
		return inifile_blame(file, 1, reason_set(reason, ENOMEM, "out of memory"), reason);
	if (encoding != ENCODING_BYTES)
		length = unicode_from_utf16(text, bytes, length, encoding);
	else if (length > 0)
		memcpy(text, bytes, length);
	text[length] = '\0';
	parser.end = text + length;
	if (ini_parse_stream(feed_line, &parser, take_entry, &parser) < 0)
		parser.result = reason_set(reason, ENOMEM, "out of memory");
	check_entry_found(&parser);
	free(text);
	return parser.result < 0 ? inifile_blame(file, parser.number, parser.result, reason) : 0;
}
