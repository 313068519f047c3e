/* What several commands do with their arguments. */
#ifndef ALARMFS_CTL_ARGUMENTS_H
#define ALARMFS_CTL_ARGUMENTS_H

#include <stdbool.h>

/* Joins the words with spaces, in memory from malloc(). NULL if out of memory. */
char *ctl_join_words(int count, char *words[]);

/*
 * If argv[*index] is the option `name`, gives the value that follows it after = or as the next
 * argument, and leaves `index` at that. A value that is missing is "".
 */
bool ctl_take_option(char *argv[], int *index, const char *name, const char **value);

#endif
