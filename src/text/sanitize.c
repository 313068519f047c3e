#include "text/sanitize.h"

#include <stdio.h>
#include <string.h>

#include "text/unicode.h"

bool sanitize_has_control(const char *text)
{
	for (struct character c; (c = unicode_decode(text)).code; text += c.length)
		if (unicode_is_control(c.code) && (c.code < 0x80 || c.length > 1))
			return true;
	return false;
}

static void replace_controls(char *text, bool allows_tab_and_newline)
{
	for (struct character c; (c = unicode_decode(text)).code; text += c.length)
		if (unicode_is_control(c.code) &&
		    !(allows_tab_and_newline && (c.code == '\t' || c.code == '\n')))
			memset(text, c.code == '\t' ? ' ' : '?', c.length);
}

void sanitize_text(char *text)
{
	replace_controls(text, false);
}

void sanitize_lines(char *text)
{
	replace_controls(text, true);
}

void sanitize_word(char *out, size_t size, const char *text)
{
	const size_t escape_length = strlen("\\x20");
	size_t used = 0;

	for (struct character c; (c = unicode_decode(text)).code; text += c.length) {
		const bool is_escaped =
			c.code == ' ' || c.code == '\\' || unicode_is_control(c.code);

		if (used + c.length * escape_length >= size)
			break;
		for (size_t i = 0; i < c.length; i++)
			if (is_escaped)
				used += (size_t)snprintf(out + used, size - used, "\\x%02x",
							 (unsigned char)text[i]);
			else
				out[used++] = text[i];
	}
	out[used] = '\0';
}
