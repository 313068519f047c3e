/* The comments at the top of a job's file. */
#ifndef ALARMFS_JOBS_HEADER_H
#define ALARMFS_JOBS_HEADER_H

#include "jobs/file.h"

/*
 * Fills in the schedule and the settings from `text`, which it changes. Returns 0, or the negative
 * errno of the first fault. A bad setting clears `can_run`.
 */
int header_parse(char *text, struct job_file *file);

void header_warn(struct job_file *file, const char *text);

/*
 * Cuts the next word off `*rest`, or gives NULL. Blanks and commas part the words, but not within
 * quotes, which are dropped. A word that begins with # ends the value.
 */
char *header_take_word(char **rest);

#endif
