#include "os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/buffer.h"

enum {
	LINKS_MAX = 40, /* as in the kernel */
	NUMBER_SIZE = 32,
	READ_SIZE_MIN = 4096
};

static const char *forbidden_mount;

void file_forbid_mount(const char *mount_point)
{
	forbidden_mount = mount_point;
}

int file_join(char path[PATH_MAX], const char *directory, const char *name)
{
	char joined[PATH_MAX];

	if (snprintf(joined, sizeof(joined), "%s/%s", directory, name) >= (int)sizeof(joined))
		return -ENAMETOOLONG;
	memcpy(path, joined, strlen(joined) + 1);
	return 0;
}

int file_make_absolute(const char *path, char absolute[PATH_MAX])
{
	if (path[0] == '/')
		return snprintf(absolute, PATH_MAX, "%s", path) < PATH_MAX ? 0 : -ENAMETOOLONG;
	return getcwd(absolute, PATH_MAX) ? file_join(absolute, absolute, path) : -errno;
}

static void drop_last_component(char *path)
{
	char *slash = strrchr(path, '/');

	if (slash)
		*slash = '\0';
}

/*
 * Moves one component at a time from `todo` to `resolved`, where "" stands for the root. A symbolic
 * link is taken off `resolved` again, and its target goes to the front of `todo`.
 */
int file_resolve(const char *path, char resolved[PATH_MAX])
{
	char todo[PATH_MAX];
	char target[PATH_MAX] = "";
	char *rest = todo;
	unsigned int links = 0;

	if (path[0] != '/' && !getcwd(target, sizeof(target)))
		return -errno;
	if (file_join(todo, target, path) < 0)
		return -ENAMETOOLONG;
	resolved[0] = '\0';
	while (rest) {
		const char *name = strsep(&rest, "/");

		if (strcmp(name, "..") == 0)
			drop_last_component(resolved);
		if (name[0] == '\0' || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
			continue;
		if (file_join(resolved, resolved, name) < 0)
			return -ENAMETOOLONG;
		if (forbidden_mount && strcmp(resolved, forbidden_mount) == 0)
			return -EDEADLK;

		const ssize_t length = readlink(resolved, target, sizeof(target) - 1);

		if (length < 0)
			continue;
		if (++links > LINKS_MAX)
			return -ELOOP;
		target[length] = '\0';
		drop_last_component(resolved);
		if (target[0] == '/')
			resolved[0] = '\0';
		if (file_join(todo, target, rest ? rest : "") < 0)
			return -ENAMETOOLONG;
		rest = todo;
	}
	return resolved[0] ? 0 : file_join(resolved, "", "");
}

static int open_outside_mount(const char *path, int flags)
{
	char resolved[PATH_MAX];
	const int result = forbidden_mount ? file_resolve(path, resolved) : 0;

	if (result < 0)
		return result;

	/*
	 * After file_forbid_mount() the caller looks after a mount, and must not block on a FIFO.
	 * Before that it may, which lets the config file be a pipe, as in `-c <(...)`.
	 */
	const int fd =
		open(path, flags | O_CLOEXEC | O_NOCTTY | (forbidden_mount ? O_NONBLOCK : 0));

	return fd < 0 ? -errno : fd;
}

/* Appends the rest of the file to `text`, with a NUL after it that the length does not count. */
static int read_to_end(int fd, size_t max, struct buffer *text)
{
	while (text->length <= max) {
		char *room = buffer_reserve(text, READ_SIZE_MIN);

		if (!room)
			return -ENOMEM;

		const ssize_t got = read(fd, room, text->capacity - text->length);

		if (got < 0)
			return -errno;
		if (got == 0) {
			*room = '\0';
			return 0;
		}
		text->length += (size_t)got;
	}
	return -EFBIG;
}

int file_read_rest(int fd, size_t max, char **bytes, size_t *length)
{
	struct buffer text = {0};
	const int result = read_to_end(fd, max, &text);

	if (result < 0) {
		buffer_finish(&text);
		return result;
	}
	*bytes = (char *)text.bytes;
	if (length)
		*length = text.length;
	return 0;
}

int file_read(const char *path, size_t max, char **bytes, size_t *length)
{
	const int fd = open_outside_mount(path, O_RDONLY);
	struct stat status;

	if (fd < 0)
		return fd;

	/* With O_NONBLOCK, a FIFO that has no writer would read as an empty file. */
	const int result = forbidden_mount && fstat(fd, &status) == 0 && S_ISFIFO(status.st_mode)
				   ? -ESPIPE
				   : file_read_rest(fd, max, bytes, length);

	close(fd);
	return result;
}

int file_read_line(const char *path, char *line, size_t size)
{
	const int fd = open_outside_mount(path, O_RDONLY);

	if (fd < 0)
		return fd;

	const ssize_t got = read(fd, line, size - 1);
	const int result = got < 0 ? -errno : 0;

	close(fd);
	line[got < 0 ? 0 : got] = '\0';
	line[strcspn(line, "\n")] = '\0';
	return result;
}

int file_read_number(const char *path, int64_t *number)
{
	char line[NUMBER_SIZE];
	const int result = file_read_line(path, line, sizeof(line));

	if (result == 0)
		*number = strtoll(line, NULL, 10);
	return result;
}

bool file_contains(const char *path, size_t max, const char *text)
{
	char *content = NULL;
	const bool found = file_read(path, max, &content, NULL) == 0 && strstr(content, text);

	free(content);
	return found;
}

int file_write(const char *path, const char *text)
{
	const int fd = open_outside_mount(path, O_WRONLY | O_TRUNC);

	if (fd < 0)
		return fd;

	const int result = write(fd, text, strlen(text)) < 0 ? -errno : 0;

	close(fd);
	return result;
}

int file_make_directory(const char *path, unsigned int mode)
{
	char prefix[PATH_MAX];

	snprintf(prefix, sizeof(prefix), "%s", path);
	for (char *slash = strchr(prefix + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
		*slash = '\0';
		if (mkdir(prefix, 0755) < 0 && errno != EEXIST)
			return -errno;
		*slash = '/';
	}
	return mkdir(prefix, mode) < 0 && errno != EEXIST ? -errno : 0;
}

void file_flush_directory(const char *path)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return;
	fsync(fd);
	close(fd);
}
