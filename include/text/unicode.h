/*
 * What keyboards, editors and word processors put in place of plain ASCII. Text is UTF-8; a byte
 * that is not counts as Latin-1.
 */
#ifndef ALARMFS_TEXT_UNICODE_H
#define ALARMFS_TEXT_UNICODE_H

#include <stdbool.h>
#include <stddef.h>

enum encoding {
	ENCODING_BYTES,
	ENCODING_UTF16_LE,
	ENCODING_UTF16_BE,
};

/* Goes by the byte order mark, or else by the NULs that UTF-16 puts between ASCII characters. */
enum encoding unicode_detect(const char *bytes, size_t length);

/*
 * Converts UTF-16 to UTF-8 and returns the new length, at most twice the old. A broken character
 * becomes U+FFFD.
 */
size_t unicode_from_utf16(char *out, const char *bytes, size_t length, enum encoding encoding);

/* Whether any byte of the text is no part of a UTF-8 character. */
bool unicode_has_stray_byte(const char *text);

/* The first character that is neither a blank of any kind, nor CR, nor invisible. */
char *unicode_past_blanks(char *text);

/* The first character that is one of those, or else the end. */
char *unicode_past_word(char *text);

/* Cuts those characters from both ends, and returns the new start. */
char *unicode_trim(char *text);

/* If `text` begins with a quote, straight or curly: its length and the quote that closes it. */
size_t unicode_opening_quote(const char *text, const char **closing);

/* Trims, cuts one pair of surrounding quotes, trims again, and returns the new start. */
char *unicode_unquote(char *text);

/* Turns blanks, dashes and full-width forms into ASCII, and drops invisible characters. */
void unicode_fold(char *text);

#endif
