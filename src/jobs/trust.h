/* Whether a user other than the caller and root could change what the runner runs or records. */
#ifndef ALARMFS_JOBS_TRUST_H
#define ALARMFS_JOBS_TRUST_H

#include "text/reason.h"

/*
 * Fails with a reason unless `path`, which is absolute, is an executable file that only the caller
 * and root can change, or replace by way of any directory or link that leads to it. Since nobody
 * else can then alter the answer, the caller may go on to execute the file by its path.
 */
int trust_check_program(const char *path, struct reason *reason);

/* Fails if others can write the directory, even a sticky one. `name` is for the message. */
int trust_check_directory(const char *path, const char *name, struct reason *reason);

#endif
