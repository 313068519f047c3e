/*
 * Finds the checks and the notifier: among the user's own, then in /etc/alarmfs, and then among
 * those that are shipped. Each must be as safe from other users as a job.
 */
#ifndef ALARMFS_JOBS_PROGRAMS_H
#define ALARMFS_JOBS_PROGRAMS_H

#include <limits.h>

#include "text/reason.h"

/* `word` is NAME or NAME=ARGUMENT. `*argument` then points into it, or is NULL. */
int check_find(const char *word, char path[PATH_MAX], const char **argument, struct reason *reason);

int notifier_find(char path[PATH_MAX], struct reason *reason);

#endif
