/* For `import`: reads a crontab or a unit file line by line, however an editor has saved it. */
#ifndef ALARMFS_CTL_SOURCE_H
#define ALARMFS_CTL_SOURCE_H

#include <stdbool.h>

#include "text/reason.h"

struct source {
	char *text; /* all of it, in UTF-8 with LF line ends; from malloc() */
	char *rest;
	int first_line; /* the numbers of the lines that source_next_line() has just given */
	int last_line;
};

/* `path` is NULL for the standard input. On success the caller frees `source->text`. */
int source_read(struct source *source, const char *path, struct reason *reason);

/*
 * Cuts off the next line, without the blanks at its start, or gives NULL. Unless `joint` is NULL,
 * a backslash at the end of a line joins the next to it, with `joint` (at most one byte) between.
 */
char *source_next_line(struct source *source, const char *joint);

/* Whether a line of `text` matches an extended regular expression. */
bool source_matches(const char *text, const char *pattern);

#endif
