/*
 * Makes users' text safe to print: no control character in it may reach a terminal or split a
 * line of output. The control characters are C0, DEL and C1.
 *
 * A byte that is no part of a valid UTF-8 character counts as Latin-1, so a lone 0x9B is C1, and a
 * lone 0xE9 is a letter.
 */
#ifndef ALARMFS_TEXT_SANITIZE_H
#define ALARMFS_TEXT_SANITIZE_H

#include <stdbool.h>
#include <stddef.h>

/*
 * Whether the text has a control character, which no alarm's name may have. A lone byte from 0x80
 * to 0x9F does not count: Windows-1252 and Shift JIS have letters there, and stored names may hold
 * one.
 */
bool sanitize_has_control(const char *text);

/* Replaces each tab with a space, and each byte of any other control character with '?'. */
void sanitize_text(char *text);

/* The same for whole lines of output, whose tabs and newlines stay. */
void sanitize_lines(char *text);

/*
 * Writes `text` as one blank-free word: each byte of a space, a backslash or a control character
 * is escaped, as in \x20. Four bytes of `out` for each byte of `text`, and one more, always
 * suffice.
 */
void sanitize_word(char *out, size_t size, const char *text);

#endif
