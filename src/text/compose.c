#include "text/compose.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "text/scan.h"

void compose(struct buffer *buffer, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	const size_t length = (size_t)vsnprintf(NULL, 0, format, arguments);
	va_end(arguments);

	char *room = buffer_reserve(buffer, length + 1);

	if (!room)
		return;
	va_start(arguments, format);
	vsnprintf(room, length + 1, format, arguments);
	va_end(arguments);
	buffer->length += length;
}

void compose_shell_word(struct buffer *buffer, const char *word)
{
	const char *at = word;

	while (scan_is_letter(*at) || scan_is_digit(*at) || (*at && strchr("+,-./:@_", *at)))
		at++;
	if (at > word && !*at) {
		compose(buffer, "%s", word);
		return;
	}
	compose(buffer, "'");
	for (const char *quote; (quote = strchr(word, '\'')); word = quote + 1)
		compose(buffer, "%.*s'\\''", (int)(quote - word), word);
	compose(buffer, "%s'", word);
}

const char *composed(const struct buffer *buffer)
{
	return buffer->length ? (const char *)buffer->bytes : "";
}
