/* Whether a user other than the caller and root could change what the runner runs or records. */
#ifndef ALARMFS_JOBS_TRUST_H
#define ALARMFS_JOBS_TRUST_H

#include <sys/stat.h>

#include "text/reason.h"

/* `status` is from lstat(2). A negative result ends the walk. */
typedef int path_visitor_t(void *context, const char *path, const struct stat *status);

/*
 * Resolves an absolute path as the kernel would, and visits each directory and link on the way, and
 * then the file itself.
 */
int trust_walk(const char *path, path_visitor_t *visit, void *context, struct reason *reason);

/*
 * Fails with a reason unless only the caller and root can change the file at `path`, which is
 * absolute, or replace it by way of any directory or link that leads to it. Since nobody else can
 * then alter the answer, the caller may go on to execute the file by its path.
 */
int trust_check_file(const char *path, struct reason *reason);

/* Fails if others can write the directory, even a sticky one. `name` is for the message. */
int trust_check_directory(const char *path, const char *name, struct reason *reason);

#endif
