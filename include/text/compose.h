/* Builds text of any length in a buffer. If memory runs out, the buffer's `failed` is set. */
#ifndef ALARMFS_TEXT_COMPOSE_H
#define ALARMFS_TEXT_COMPOSE_H

#include "core/buffer.h"

/* Appends as printf(3) would print. A NUL follows the text, and the length does not count it. */
__attribute__((format(printf, 2, 3))) void compose(struct buffer *buffer, const char *format, ...);

/* Appends `word` so that a POSIX shell takes it as one word, byte for byte. */
void compose_shell_word(struct buffer *buffer, const char *word);

/* What has been composed, or "". */
const char *composed(const struct buffer *buffer);

#endif
