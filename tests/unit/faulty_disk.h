/*
 * A directory whose system calls can be made to fail, and a model of the device under it. A write
 * reaches the device only by a flush that succeeds. As in Linux, a flush that fails forgets which
 * bytes were dirty, so a later one does not write them.
 */
#ifndef ALARMFS_TESTS_FAULTY_DISK_H
#define ALARMFS_TESTS_FAULTY_DISK_H

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum fault {
	FAULT_NONE,
	FAULT_ONCE,     /* one call fails with EIO */
	FAULT_FOR_EVER, /* one call and all after it fail with ENOSPC */
	FAULT_CRASH,    /* the process ends before the call */
};

enum {
	DIRTY_MAX = 8192,
	CRASH_STATUS = 77,
	SHORT_PATH = 128,
};

struct dirty_range {
	ino_t inode;
	off_t offset;
	size_t length;
};

static struct {
	char device[SHORT_PATH]; /* a directory with a file for each inode, or empty for no model */
	enum fault fault;
	long countdown; /* calls until the fault */
	bool struck;
	bool flushes_fail;
	long flushes;
	struct dirty_range dirty[DIRTY_MAX];
	size_t dirty_count;
} disk;

/* A flush waits while this is held. */
static pthread_mutex_t flush_gate = PTHREAD_MUTEX_INITIALIZER;

static bool call_fails(void)
{
	if (disk.fault == FAULT_NONE || disk.countdown-- > 0)
		return false;
	if (disk.fault == FAULT_CRASH)
		_exit(CRASH_STATUS);
	disk.struck = true;
	errno = disk.fault == FAULT_ONCE ? EIO : ENOSPC;
	if (disk.fault == FAULT_ONCE)
		disk.fault = FAULT_NONE;
	return true;
}

static struct stat status_of(int fd)
{
	struct stat status;

	if (fstat(fd, &status) < 0)
		abort();
	return status;
}

static void copy_range(int from, int to, off_t offset, size_t length)
{
	char *bytes = malloc(length + 1);
	const ssize_t got = bytes ? pread(from, bytes, length, offset) : -1;

	if (got < 0 || pwrite(to, bytes, (size_t)got, offset) != got)
		abort();
	free(bytes);
}

static int open_on_device(ino_t inode)
{
	char path[2 * SHORT_PATH];

	snprintf(path, sizeof(path), "%s/%ju", disk.device, (uintmax_t)inode);
	return open(path, O_RDWR | O_CREAT, 0600);
}

static int resize(int fd, off_t length)
{
	char path[SHORT_PATH];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	return truncate(path, length);
}

static int flush_file(int fd)
{
	pthread_mutex_lock(&flush_gate);
	pthread_mutex_unlock(&flush_gate);

	const bool fails = disk.flushes_fail || call_fails();
	const int error = disk.flushes_fail ? EIO : errno;
	const struct stat file = status_of(fd);
	const bool arrives = !fails && disk.device[0] && S_ISREG(file.st_mode);
	const int device = arrives ? open_on_device(file.st_ino) : -1;
	size_t kept = 0;

	disk.flushes++;
	for (size_t i = 0; i < disk.dirty_count; i++) {
		if (disk.dirty[i].inode != file.st_ino)
			disk.dirty[kept++] = disk.dirty[i];
		else if (arrives)
			copy_range(fd, device, disk.dirty[i].offset, disk.dirty[i].length);
	}
	disk.dirty_count = kept;
	if (arrives && (resize(device, file.st_size) < 0 || close(device) < 0))
		abort();
	errno = error;
	return fails ? -1 : 0;
}

/* These take the place of the C library's, for SQLite too. */

int fsync(int fd)
{
	return flush_file(fd);
}

int fdatasync(int fildes)
{
	return flush_file(fildes);
}

int ftruncate(int fd, off_t length)
{
	return call_fails() ? -1 : resize(fd, length);
}

int renameat(int oldfd, const char *old, int newfd, const char *new)
{
	return call_fails() ? -1 : (int)syscall(SYS_renameat2, oldfd, old, newfd, new, 0);
}

int symlinkat(const char *from, int tofd, const char *to)
{
	return call_fails() ? -1 : (int)syscall(SYS_symlinkat, from, tofd, to);
}

static int faulty_open(const char *path, int flags, int mode)
{
	return strncmp(path, "/dev/urandom", SHORT_PATH) != 0 && call_fails()
		       ? -1
		       : open(path, flags, mode);
}

static ssize_t faulty_pread(int fd, void *bytes, size_t length, off_t offset)
{
	return call_fails() ? -1 : pread(fd, bytes, length, offset);
}

static ssize_t faulty_pwrite(int fd, const void *bytes, size_t length, off_t offset)
{
	if (call_fails())
		return -1;
	if (disk.device[0] && disk.dirty_count == DIRTY_MAX)
		abort();
	if (disk.device[0])
		disk.dirty[disk.dirty_count++] =
			(struct dirty_range){status_of(fd).st_ino, offset, length};
	return pwrite(fd, bytes, length, offset);
}

static int faulty_unlink(const char *path)
{
	return call_fails() ? -1 : unlink(path);
}

static inline void disk_hook_sqlite(void)
{
	sqlite3_vfs *vfs = sqlite3_vfs_find(NULL);
	const struct {
		const char *name;
		sqlite3_syscall_ptr call;
	} calls[] = {
		{"open", (sqlite3_syscall_ptr)faulty_open},
		{"pread", (sqlite3_syscall_ptr)faulty_pread},
		{"pread64", (sqlite3_syscall_ptr)faulty_pread},
		{"pwrite", (sqlite3_syscall_ptr)faulty_pwrite},
		{"pwrite64", (sqlite3_syscall_ptr)faulty_pwrite},
		{"unlink", (sqlite3_syscall_ptr)faulty_unlink},
	};

	for (size_t i = 0; i < sizeof(calls) / sizeof(*calls); i++)
		vfs->xSetSystemCall(vfs, calls[i].name, calls[i].call);
}

/* Fills the empty directory `to` with what a power cut would leave of `from`. */
static inline void disk_cut_power(const char *from, const char *to)
{
	DIR *directory = opendir(from);
	char path[PATH_MAX];

	if (!directory)
		abort();
	for (const struct dirent *file; (file = readdir(directory));) {
		if (file->d_type != DT_REG)
			continue;
		snprintf(path, sizeof(path), "%s/%s", to, file->d_name);

		const int device = open_on_device(file->d_ino);
		const int copy = open(path, O_WRONLY | O_CREAT, 0600);

		copy_range(device, copy, 0, (size_t)status_of(device).st_size);
		close(device);
		close(copy);
	}
	closedir(directory);
}

#endif
