#include "os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
	LINKS_MAX = 40,
	FIRST_READ_SIZE = 4096
};

static const char *own_mount;

void file_forbid(const char *mount_point)
{
	own_mount = mount_point;
}

/* Puts `head/tail` in `path`; `tail` may lie within it. */
static int join(char path[PATH_MAX], const char *head, const char *tail)
{
	char joined[PATH_MAX];

	if (snprintf(joined, sizeof(joined), "%s/%s", head, tail) >= (int)sizeof(joined))
		return -ENAMETOOLONG;
	memcpy(path, joined, strlen(joined) + 1);
	return 0;
}

static void drop_last_component(char *path)
{
	char *slash = strrchr(path, '/');

	if (slash)
		*slash = '\0';
}

int file_resolve(const char *path, char resolved[PATH_MAX])
{
	char todo[PATH_MAX];
	char target[PATH_MAX] = "";
	char *rest = todo;
	unsigned int links = 0;

	if (path[0] != '/' && !getcwd(target, sizeof(target)))
		return -errno;
	if (join(todo, target, path) < 0)
		return -ENAMETOOLONG;
	resolved[0] = '\0';
	while (rest) {
		const char *name = strsep(&rest, "/");

		if (strcmp(name, "..") == 0)
			drop_last_component(resolved);
		if (name[0] == '\0' || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
			continue;
		if (join(resolved, resolved, name) < 0)
			return -ENAMETOOLONG;
		if (own_mount && strcmp(resolved, own_mount) == 0)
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
		if (join(todo, target, rest ? rest : "") < 0)
			return -ENAMETOOLONG;
		rest = todo;
	}
	return resolved[0] ? 0 : join(resolved, "", "");
}

static int open_outside_mount(const char *path, int flags)
{
	char resolved[PATH_MAX];
	const int result = own_mount ? file_resolve(path, resolved) : 0;

	if (result < 0)
		return result;

	/*
	 * Once the mount is served, this thread must never block. Before that it may, which lets
	 * the config file be a pipe, as in `-c <(...)`.
	 */
	const int fd = open(path, flags | O_CLOEXEC | O_NOCTTY | (own_mount ? O_NONBLOCK : 0));

	return fd < 0 ? -errno : fd;
}

int file_read(const char *path, size_t max, char **bytes, size_t *length)
{
	const int fd = open_outside_mount(path, O_RDONLY);
	struct stat status;
	char *buffer = NULL;
	size_t size = 0;
	size_t used = 0;
	int result = 0;

	if (fd < 0)
		return fd;
	/* With O_NONBLOCK, a FIFO that has no writer would read as an empty file. */
	if (own_mount && fstat(fd, &status) == 0 && S_ISFIFO(status.st_mode))
		result = -ESPIPE;
	while (result == 0) {
		if (used + 1 >= size) {
			size = size ? 2 * size : FIRST_READ_SIZE;

			char *grown = realloc(buffer, size);

			if (!grown) {
				result = -ENOMEM;
				break;
			}
			buffer = grown;
		}

		const ssize_t got = read(fd, buffer + used, size - used - 1);

		if (got < 0)
			result = -errno;
		else if (used + (size_t)got > max)
			result = -EFBIG;
		if (got <= 0 || result < 0)
			break;
		used += (size_t)got;
	}
	close(fd);
	if (result < 0) {
		free(buffer);
		return result;
	}
	buffer[used] = '\0';
	*bytes = buffer;
	if (length)
		*length = used;
	return 0;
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
	char resolved[PATH_MAX];

	snprintf(resolved, sizeof(resolved), "%s", path);
	for (char *slash = strchr(resolved + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
		*slash = '\0';
		if (mkdir(resolved, 0755) < 0 && errno != EEXIST)
			return -errno;
		*slash = '/';
	}
	return mkdir(resolved, mode) < 0 && errno != EEXIST ? -errno : 0;
}
