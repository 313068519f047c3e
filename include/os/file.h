/* Paths, and reading and writing small files. An int result is 0 or a negative errno. */
#ifndef ALARMFS_OS_FILE_H
#define ALARMFS_OS_FILE_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*
 * A server that opened a file on its own mount would wait for ever for its own reply. After this
 * call, the functions that resolve, read and write fail with -EDEADLK for a path that passes
 * through `mount_point`, which must come from file_resolve() and must stay valid.
 */
void file_forbid_mount(const char *mount_point);

/* Puts `directory/name` in `path`. Either of the two may point into `path`. */
int file_join(char path[PATH_MAX], const char *directory, const char *name);

/* Puts the working directory before a relative path. Symbolic links stay unresolved. */
int file_make_absolute(const char *path, char absolute[PATH_MAX]);

/* Like realpath(3), but a component may be missing, or be a FUSE mount that has lost its daemon. */
int file_resolve(const char *path, char resolved[PATH_MAX]);

/*
 * Reads a whole file into memory from malloc(), and adds a NUL. Fails with -EFBIG beyond `max`
 * bytes, and after file_forbid_mount() with -ESPIPE for a FIFO. `length` may be NULL.
 */
int file_read(const char *path, size_t max, char **bytes, size_t *length);
/* The same for what is left to read of an open file. */
int file_read_rest(int fd, size_t max, char **bytes, size_t *length);

/* Reads the first line of a file, such as a sysfs attribute, without its newline. */
int file_read_line(const char *path, char *line, size_t size);

/* Reads the decimal number that begins a file. A failure leaves `number` as it is. */
int file_read_number(const char *path, int64_t *number);

/* Whether file_read() succeeds, and finds `text`. */
bool file_contains(const char *path, size_t max, const char *text);

/* Replaces the content of a file that exists, with one write(2). */
int file_write(const char *path, const char *text);

/* Like `mkdir -p`; missing parents get mode 0755. It does not check for the forbidden mount. */
int file_make_directory(const char *path, unsigned int mode);

/* Has the names in a directory outlive a power cut. It does not check for that mount either. */
void file_flush_directory(const char *path);

#endif
