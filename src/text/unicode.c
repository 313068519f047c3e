#include "text/unicode.h"

#include <stdlib.h>
#include <string.h>

enum {
	HIGH_SURROGATE = 0xd800,
	LOW_SURROGATE = 0xdc00,
	LAST_SURROGATE = 0xdfff,
	SURROGATE_MASK = 0xfc00,
	BYTE_ORDER_MARK = 0xfeff,
	REPLACEMENT = 0xfffd,
	LAST_CODE = 0x10ffff,
	INVISIBLE = 0 /* what to_ascii() gives for a character that is to be dropped */
};

struct character unicode_decode(const char *text)
{
	const unsigned char *bytes = (const unsigned char *)text;
	const struct character latin1 = {bytes[0], 1};

	if (bytes[0] < 0xc2 || bytes[0] > 0xf4)
		return latin1;

	const size_t length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
	uint32_t code = bytes[0] & (0x7fU >> length);

	for (size_t i = 1; i < length; i++) {
		if (!unicode_is_continuation(text[i]))
			return latin1;
		code = code << 6 | (bytes[i] & 0x3fU);
	}

	const bool is_overlong = code < (length == 2 ? 0x80U : length == 3 ? 0x800U : 0x10000U);
	const bool is_surrogate = code >= HIGH_SURROGATE && code <= LAST_SURROGATE;

	return is_overlong || is_surrogate || code > LAST_CODE ? latin1
							       : (struct character){code, length};
}

/* Returns how many bytes it wrote. */
static size_t encode_utf8(char *out, uint32_t code)
{
	static const unsigned char leads[] = {0x00, 0xc0, 0xe0, 0xf0};
	const size_t more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;

	for (size_t i = more; i > 0; i--, code >>= 6)
		out[i] = (char)(0x80 | (code & 0x3f));
	out[0] = (char)(leads[more] | code);
	return more + 1;
}

/* The ASCII character that `code` stands in for, or INVISIBLE, or else `code`. */
static uint32_t to_ascii(uint32_t code)
{
	static const struct {
		uint32_t first;
		uint32_t last;
		uint32_t ascii;
	} ranges[] = {
		{0x00a0, 0x00a0, ' '},       /* no-break space */
		{0x2000, 0x200a, ' '},       /* spaces of fixed widths */
		{0x200b, 0x200f, INVISIBLE}, /* zero-width characters and direction marks */
		{0x2010, 0x2015, '-'},       /* hyphens and dashes */
		{0x202a, 0x202e, INVISIBLE}, /* direction overrides */
		{0x202f, 0x202f, ' '},       /* narrow no-break space */
		{0x2060, 0x2060, INVISIBLE}, /* word joiner */
		{0x2212, 0x2212, '-'},       /* minus sign */
		{0x3000, 0x3000, ' '},       /* ideographic space */
		{BYTE_ORDER_MARK, BYTE_ORDER_MARK, INVISIBLE},
	};

	if (code < 0x80)
		return code == '\t' ? ' ' : code;
	if (code >= 0xff01 && code <= 0xff5e) /* the full-width forms of ! to ~ */
		return code - 0xff01 + '!';
	for (size_t i = 0; i < sizeof(ranges) / sizeof(*ranges); i++)
		if (code >= ranges[i].first && code <= ranges[i].last)
			return ranges[i].ascii;
	return code;
}

/* Whether the character is a space of any kind, CR, invisible, or the final NUL. */
static bool is_blank(uint32_t code)
{
	const uint32_t ascii = to_ascii(code);

	return ascii == ' ' || ascii == '\r' || ascii == INVISIBLE;
}

static uint32_t utf16_unit(const char *bytes, enum encoding encoding)
{
	const uint32_t first = (unsigned char)bytes[0];
	const uint32_t second = (unsigned char)bytes[1];

	return encoding == ENCODING_UTF16_BE ? first << 8 | second : second << 8 | first;
}

enum encoding unicode_detect(const char *bytes, size_t length)
{
	for (enum encoding e = ENCODING_UTF16_LE; length >= 2 && e <= ENCODING_UTF16_BE; e++) {
		const uint32_t first = utf16_unit(bytes, e);
		const uint32_t second = length >= 4 ? utf16_unit(bytes + 2, e) : 0;

		if (first == BYTE_ORDER_MARK ||
		    (first > 0 && first < 0x80 && second > 0 && second < 0x80))
			return e;
	}
	return ENCODING_BYTES;
}

/* Returns the new length, which is at most twice the old. */
static size_t from_utf16(char *out, const char *bytes, size_t length, enum encoding encoding)
{
	size_t used = 0;

	for (size_t at = 0; at + 2 <= length; at += 2) {
		uint32_t code = utf16_unit(bytes + at, encoding);
		const uint32_t next = at + 4 <= length ? utf16_unit(bytes + at + 2, encoding) : 0;
		const uint32_t kind = code & SURROGATE_MASK;

		if (kind == HIGH_SURROGATE && (next & SURROGATE_MASK) == LOW_SURROGATE) {
			code = 0x10000 + ((code - HIGH_SURROGATE) << 10) + (next - LOW_SURROGATE);
			at += 2;
		} else if (kind == HIGH_SURROGATE || kind == LOW_SURROGATE) {
			code = REPLACEMENT;
		}
		used += encode_utf8(out + used, code);
	}
	/* An odd byte at the end is half a character. */
	return length % 2 && length > 1 ? used + encode_utf8(out + used, REPLACEMENT) : used;
}

char *unicode_copy_as_utf8(const char *bytes, size_t *length)
{
	const enum encoding encoding = unicode_detect(bytes, *length);
	char *text = calloc(2 * *length + 2, 1);

	if (text && encoding != ENCODING_BYTES)
		*length = from_utf16(text, bytes, *length, encoding);
	else if (text && *length > 0)
		memcpy(text, bytes, *length);
	return text;
}

bool unicode_has_stray_byte(const char *text)
{
	for (struct character c; (c = unicode_decode(text)).code; text += c.length)
		if (c.code >= 0x80 && c.length == 1)
			return true;
	return false;
}

char *unicode_past_blanks(char *text)
{
	for (struct character c; (c = unicode_decode(text)).code && is_blank(c.code);)
		text += c.length;
	return text;
}

char *unicode_past_word(char *text)
{
	for (struct character c = unicode_decode(text); !is_blank(c.code); c = unicode_decode(text))
		text += c.length;
	return text;
}

char *unicode_trim(char *text)
{
	char *start = unicode_past_blanks(text);
	char *end = start;

	for (char *word = start; *word; word = unicode_past_blanks(end))
		end = unicode_past_word(word);
	*end = '\0';
	return start;
}

size_t unicode_opening_quote(const char *text, const char **closing)
{
	static const struct {
		uint32_t opening;
		const char *closing;
	} pairs[] = {
		{'"', "\""},        {'\'', "'"},        {0x2018, "\u2019"},
		{0x201c, "\u201d"}, {0x201e, "\u201c"}, {0x00ab, "\u00bb"},
	};
	const struct character c = unicode_decode(text);

	for (size_t i = 0; i < sizeof(pairs) / sizeof(*pairs); i++) {
		if (c.code == pairs[i].opening) {
			*closing = pairs[i].closing;
			return c.length;
		}
	}
	return 0;
}

char *unicode_unquote(char *text)
{
	char *start = unicode_trim(text);
	const char *closing;
	const size_t opening = unicode_opening_quote(start, &closing);

	if (opening == 0 || strlen(start) < opening + strlen(closing))
		return start;

	char *last = start + strlen(start) - strlen(closing);

	if (strcmp(last, closing) != 0)
		return start;
	*last = '\0';
	return unicode_trim(start + opening);
}

void unicode_fold(char *text)
{
	char *out = text;

	while (*text) {
		const struct character c = unicode_decode(text);
		const uint32_t ascii = to_ascii(c.code);

		if (ascii >= 0x80) {
			memmove(out, text, c.length);
			out += c.length;
		} else if (ascii != INVISIBLE) {
			*out++ = (char)ascii;
		}
		text += c.length;
	}
	*out = '\0';
}
