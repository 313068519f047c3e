#include "client/json.h"

#include <inttypes.h>
#include <stdio.h>

#include "text/format.h"
#include "text/unicode.h"

void json_text(const char *before, const char *text)
{
	printf("%s%s", before, text ? "\"" : "null");
	if (!text)
		return;

	const bool is_latin1 = unicode_has_stray_byte(text);

	while (*text) {
		const struct character c = is_latin1 ? (struct character){(unsigned char)*text, 1}
						     : unicode_decode(text);

		if (c.code == '"' || c.code == '\\')
			printf("\\%c", *text);
		else if (unicode_is_control(c.code) || (c.code >= 0x80 && is_latin1))
			printf("\\u%04x", (unsigned int)c.code);
		else
			fwrite(text, 1, c.length, stdout);
		text += c.length;
	}
	putchar('"');
}

void json_seconds(const char *before, nsec_t time)
{
	printf("%s%s", before, time == NSEC_NEVER ? "null" : format_seconds(time).text);
}

void json_integer(const char *before, int64_t number, bool is_known)
{
	if (is_known)
		printf("%s%" PRId64, before, number);
	else
		printf("%snull", before);
}
