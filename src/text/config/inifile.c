#include "text/config/inifile.h"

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
 * libinih parses the lines: it tells comments, headers and entries apart, and splits an entry into
 * its key and value. Around it is only what it cannot do: other encodings, line ends and blanks,
 * quoted values, and values that are longer than its line buffer.
 */
struct parser {
	const struct inifile *file;
	char **lines; /* trimmed */
	unsigned int count;
	unsigned int number; /* of the line that libinih is at, from 1 */
	const char *buffer;  /* libinih's copy of that line */
	bool is_cut_short;   /* the line did not fit there */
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

/* Cuts the text into lines, at LF, CR LF or a lone CR. On failure `count` is the line at fault. */
static int split_lines(struct parser *parser, char *text, const char *text_end)
{
	while (text < text_end) {
		char *end = text + strcspn(text, "\r\n");
		const size_t returns = strspn(end, "\r");
		const bool is_nul = !*end && end < text_end;
		char *next = end + (end[returns] == '\n' ? returns + 1 : 1);

		*end = '\0';

		char *line = parser->lines[parser->count++] = unicode_trim(text);

		if (is_nul)
			return reason_set(parser->reason, EINVAL,
					  "the file holds a NUL byte, so it is not UTF-8 or UTF-16 "
					  "text; save it as UTF-8");
		if (!ends_line(line) &&
		    line_check_characters(line, strlen(line), parser->reason) < 0)
			return -EINVAL;
		text = next;
	}
	return 0;
}

/* libinih reports no header by itself, and would ignore an entry on the same line. */
static int check_header(const struct parser *parser, char *line)
{
	unicode_fold(line);

	const char *at = scan_past_spaces(line + 1);
	const bool named = scan_word(&at, parser->file->section);

	at = scan_past_spaces(at);
	if (named && scan_char(&at, ']') && ends_line(scan_past_spaces(at)))
		return 0;
	return reason_set(
		parser->reason, EINVAL,
		"%s is not a known section; write [%s] on a line of its own, or no header",
		format_quote(line).text, parser->file->section);
}

/* Removes the blanks after a key, which could push the '=' out of libinih's buffer. */
static void drop_padding(char *line)
{
	char *delimiter = line + strcspn(line, "=:");
	const char mark = *delimiter;

	*delimiter = '\0';

	char *key_end = line + strlen(unicode_trim(line));

	*delimiter = mark;
	memmove(key_end, delimiter, strlen(delimiter) + 1);
}

/* Likewise for the blanks within a header, and its ']'. */
static void drop_blanks(char *line)
{
	for (const char *at = line; (*line = *at); at++)
		line += *at != ' ';
}

/* libinih's reader, in the manner of fgets(3). It ends the file at the first fault. */
static char *next_line(char *buffer, int size, void *stream)
{
	struct parser *parser = stream;

	if (parser->result < 0 || parser->number == parser->count)
		return NULL;

	char *line = parser->lines[parser->number++];

	if (*line == '[' && (parser->result = check_header(parser, line)) < 0)
		return NULL;
	if (*line == '[')
		drop_blanks(line);
	else
		drop_padding(line);
	/* One that fills the buffer would be taken for the start of a longer line. */
	parser->is_cut_short = snprintf(buffer, (size_t)size - 2, "%s", line) >= size - 2;
	parser->buffer = buffer;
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

	(void)section;
	if (!name || !value)
		return name == NULL;

	/* libinih's value stops at the end of its buffer, and at a " ;" even within quotes. */
	const char *closing;
	const bool may_be_partial = parser->is_cut_short ||
				    unicode_opening_quote(value, &closing) ||
				    (unsigned char)*value > 0x7f;
	char *text =
		strdup(may_be_partial ? parser->lines[parser->number - 1] + (value - parser->buffer)
				      : value);
	char *key = strdup(name);
	struct inifile_entry entry = {.line = parser->number};

	parser->result = text && key ? cut_value(text, &entry.value, parser->reason)
				     : reason_set(parser->reason, ENOMEM, "out of memory");
	if (parser->result == 0 && key) {
		unicode_fold(key);
		entry.key = unicode_trim(key);
		parser->result =
			parser->file->handle(parser->file->context, &entry, parser->reason);
	}
	free(text);
	free(key);
	return parser->result == 0;
}

/* Leaves `number` at the line at fault. */
static int parse_text(struct parser *parser, char *text, size_t length)
{
	int result = split_lines(parser, text, text + length);

	if (result < 0) {
		parser->number = parser->count;
		return result;
	}

	/* libinih goes on after a line that makes no sense, and names the first at the end. */
	const int bad_line = ini_parse_stream(next_line, parser, take_entry, parser);

	if (bad_line < 0)
		return reason_set(parser->reason, ENOMEM, "out of memory");
	if (bad_line == 0 || (parser->result < 0 && (unsigned int)bad_line == parser->number))
		return parser->result;
	parser->number = (unsigned int)bad_line;
	return reason_set(parser->reason, EINVAL,
			  "%s is not a setting; write 'key = value', or begin a comment with #",
			  format_quote(parser->lines[bad_line - 1]).text);
}

int inifile_parse(const struct inifile *file, const char *bytes, size_t length,
		  struct reason *reason)
{
	const enum encoding encoding = unicode_detect(bytes, length);
	char *text = malloc(2 * length + 2);
	struct parser parser = {file, calloc(length + 1, sizeof(char *)), .reason = reason};
	int result = reason_set(reason, ENOMEM, "out of memory");

	if (text && parser.lines) {
		if (encoding != ENCODING_BYTES)
			length = unicode_from_utf16(text, bytes, length, encoding);
		else if (length > 0)
			memcpy(text, bytes, length);
		text[length] = '\0';
		result = parse_text(&parser, text, length);
	}
	free(parser.lines);
	free(text);
	return result < 0 ? inifile_blame(file, parser.number, result, reason) : 0;
}
