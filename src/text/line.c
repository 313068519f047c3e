#include "text/line.h"

#include <errno.h>
#include <string.h>

#include "text/format.h"
#include "text/unicode.h"

static const char byte_order_mark[] = "\xef\xbb\xbf";

static const char *control_name(unsigned int code)
{
	switch (code) {
	case '\0':
		return "a NUL byte";
	case '\n':
		return "a line break";
	case '\r':
		return "a carriage return; lines end with LF or CR LF";
	case '\033':
		return "an escape, as in a colour code or an arrow key";
	default:
		return "not text";
	}
}

int line_check_characters(const char *text, size_t length, struct reason *reason)
{
	const unsigned char *bytes = (const unsigned char *)text;

	for (size_t i = 0; i < length; i++) {
		/* In UTF-8, a C1 control character is 0xC2 and then its own code, 0x80 to 0x9F. */
		const bool c1 = bytes[i] == 0xc2 && i + 1 < length && (bytes[i + 1] & 0xe0) == 0x80;
		const unsigned int code = c1 ? bytes[i + 1] : bytes[i];

		if (c1 || code == 0x7f || (code < 0x20 && code != '\t'))
			return reason_set(reason, EINVAL,
					  "control character 0x%02x (%s) %s%s; write one line of "
					  "plain text without it",
					  code, control_name(code), i ? "after " : "at the start",
					  i ? format_quote_part(text, i).text : "");
	}
	return 0;
}

int line_clean(const char *raw, size_t length, struct line *line, struct reason *reason)
{
	const size_t mark_length = sizeof(byte_order_mark) - 1;

	if (unicode_detect(raw, length) != ENCODING_BYTES)
		return reason_set(reason, EINVAL,
				  "the text is UTF-16; write UTF-8, or pipe it through 'iconv -f "
				  "UTF-16 -t UTF-8'");
	/* What an editor adds does not count toward the limit. */
	if (length >= mark_length && memcmp(raw, byte_order_mark, mark_length) == 0) {
		raw += mark_length;
		length -= mark_length;
	}
	if (length > 0 && raw[length - 1] == '\r')
		length--;
	if (length > COMMAND_LINE_MAX)
		return reason_set(reason, EMSGSIZE,
				  "the line %s is too long; write at most %d bytes",
				  format_quote_part(raw, length).text, COMMAND_LINE_MAX);
	if (memchr(raw, '\0', length))
		return line_check_characters(raw, length, reason);
	memcpy(line->text, raw, length);
	line->text[length] = '\0';

	const char *start = unicode_unquote(line->text);
	/* Check comments too: in a file with CR line ends, one would hide the lines after it. */
	const int result = line_check_characters(start, strlen(start), reason);
	const size_t clean_length = *start == '#' ? 0 : strlen(start);

	memmove(line->text, start, clean_length);
	line->text[clean_length] = '\0';
	return result;
}
