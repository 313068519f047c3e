/* Keeping users' text from acting as anything but text. */
#ifndef ALARMFS_TEXT_SANITIZE_H
#define ALARMFS_TEXT_SANITIZE_H

#include <stdbool.h>
#include <stddef.h>

/* Whether the text holds a C0 or C1 control character, or DEL. */
bool sanitize_has_control(const char *text);

/* Replaces each tab with a space, and each byte of any other control character with '?'. */
void sanitize_text(char *text);

/*
 * Writes `text` as one blank-free word: a space becomes \x20 and a backslash \x5c. Four bytes of
 * `out` for each byte of `text`, and one more, always suffice.
 */
void sanitize_word(char *out, size_t size, const char *text);

#endif
