/* Cleans a line of what editors, terminals and shells add to it. */
#ifndef ALARMFS_TEXT_LINE_H
#define ALARMFS_TEXT_LINE_H

#include "text/command.h"

struct line {
	char text[COMMAND_LINE_MAX + 1];
};

/*
 * Drops a byte order mark, CR, surrounding blanks (no-break ones too) and one pair of surrounding
 * quotes. A blank line or a comment gives "". Returns 0, or -EINVAL or -EMSGSIZE with a reason.
 */
int line_clean(const char *raw, size_t length, struct line *line, struct reason *reason);

/* Refuses, with -EINVAL and a reason, a NUL or any control character but a tab. */
int line_check_characters(const char *text, size_t length, struct reason *reason);

#endif
