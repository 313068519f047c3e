/* Reading and writing small files, and never through the daemon's own mount. */
#ifndef ALARMFS_OS_FILE_H
#define ALARMFS_OS_FILE_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>

/*
 * If the daemon opened a file on its own mount, it would wait for ever for its own reply. After
 * this call, the functions that resolve, read and write fail with -EDEADLK for a path that passes
 * through `mount_point`, which must be resolved already and must stay valid.
 */
void file_forbid(const char *mount_point);

/* Like realpath(3), but components may be missing, or be a dead mount. */
int file_resolve(const char *path, char resolved[PATH_MAX]);

/*
 * Reads at most `max` bytes (-EFBIG beyond) into memory from malloc(), and adds a NUL. After
 * file_forbid() a FIFO is refused with -ESPIPE. `length` may be NULL.
 */
int file_read(const char *path, size_t max, char **bytes, size_t *length);

/* Reads a one-line file, such as a sysfs attribute, without its newline. */
int file_read_line(const char *path, char *line, size_t size);

/* Replaces the content of a file that exists, with one write(2). */
int file_write(const char *path, const char *text);

/* Makes a directory, whose path is resolved, and any missing parents with mode 0755. */
int file_make_directory(const char *path, unsigned int mode);

#endif
