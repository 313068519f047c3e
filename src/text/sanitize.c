#include "text/sanitize.h"

#include <stdio.h>
#include <string.h>

/* The length of the control character at `text`, or 0. */
static size_t control_length(const char *text)
{
	const unsigned char *bytes = (const unsigned char *)text;

	if (bytes[0] < 0x20 || bytes[0] == 0x7f)
		return 1;
	return bytes[0] == 0xc2 && bytes[1] >= 0x80 && bytes[1] <= 0x9f ? 2 : 0;
}

bool sanitize_has_control(const char *text)
{
	for (; *text; text++)
		if (control_length(text) > 0)
			return true;
	return false;
}

void sanitize_text(char *text)
{
	for (; *text; text++)
		memset(text, *text == '\t' ? ' ' : '?', control_length(text));
}

void sanitize_word(char *out, size_t size, const char *text)
{
	size_t used = 0;

	for (; *text && used + sizeof("\\x20") <= size; text++) {
		if (*text == ' ' || *text == '\\')
			used += (size_t)snprintf(out + used, size - used, "\\x%02x", *text);
		else
			out[used++] = *text;
	}
	out[used] = '\0';
}
