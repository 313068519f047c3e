/*
 * Decodes UTF-8 and UTF-16, and copes with the blanks, dashes and quotes that keyboards, editors
 * and word processors put in place of plain ASCII. Text is UTF-8; a byte that is no part of a valid
 * character counts as Latin-1. A "blank" here is a space of any kind, a tab, CR, or an invisible
 * character such as a byte order mark.
 */
#ifndef ALARMFS_TEXT_UNICODE_H
#define ALARMFS_TEXT_UNICODE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
	UTF8_LENGTH_MAX = 4
};

struct character {
	uint32_t code;
	size_t length; /* in bytes */
};

enum encoding {
	ENCODING_BYTES, /* not UTF-16: UTF-8, or some code page */
	ENCODING_UTF16_LE,
	ENCODING_UTF16_BE,
};

/*
 * The character at `text`. If that is not valid UTF-8, because it is cut short, overlong, a
 * surrogate or beyond U+10FFFF, the result is its first byte alone.
 */
struct character unicode_decode(const char *text);

/* Whether the character is C0, DEL or C1, on which a terminal may act. */
static inline bool unicode_is_control(uint32_t code)
{
	return code < 0x20 || (code >= 0x7f && code <= 0x9f);
}

/* Whether the byte can only be the second or a later byte of a UTF-8 character. */
static inline bool unicode_is_continuation(char byte)
{
	return ((unsigned char)byte & 0xc0) == 0x80;
}

/* Tells UTF-16 by its byte order mark, or else by the NULs between its ASCII characters. */
enum encoding unicode_detect(const char *bytes, size_t length);

/*
 * Returns a copy of a file's bytes, ended by a NUL, for the caller to free; or NULL if memory is
 * short. UTF-16 is converted, which changes `*length`. A broken character in it becomes U+FFFD.
 */
char *unicode_copy_as_utf8(const char *bytes, size_t *length);

/* Whether any byte of the text is no part of a UTF-8 character. */
bool unicode_has_stray_byte(const char *text);

/* The first character that is no blank, or else the end. */
char *unicode_past_blanks(char *text);

/* The first blank, or else the end. */
char *unicode_past_word(char *text);

/* Cuts blanks from both ends, and returns the new start. */
char *unicode_trim(char *text);

/*
 * The length in bytes of the quote, straight or curly, with which `text` begins; 0 if there is
 * none. Sets `*closing` to the quote that would close it.
 */
size_t unicode_opening_quote(const char *text, const char **closing);

/* Trims, cuts one pair of surrounding quotes, trims again, and returns the new start. */
char *unicode_unquote(char *text);

/*
 * "Folds" the text in place: turns tabs, other spaces, dashes and full-width forms into ASCII, and
 * drops invisible characters.
 */
void unicode_fold(char *text);

#endif
