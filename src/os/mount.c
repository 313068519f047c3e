#include "os/mount.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/file.h"
#include "os/log.h"
#include "os/privilege.h"

#define OUR_TYPE "fuse.alarmfs"

enum {
	TYPE_SIZE = 64,
	PROBE_SECONDS = 3
};

/* Whether a child exited with 0. */
static bool succeeded(pid_t child)
{
	int status = 1;

	return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

static bool unmount(const char *path)
{
	if (umount2(path, MNT_DETACH | UMOUNT_NOFOLLOW) == 0)
		return true;

	const pid_t child = fork();

	if (child == 0) {
		execlp("fusermount3", "fusermount3", "-u", "-q", "-z", "--", path, (char *)NULL);
		_exit(1);
	}
	return succeeded(child);
}

/* The device of what is mounted at `path`. This sends no request to the file system. */
static dev_t device_at(const char *path)
{
	struct statx status;

	if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC | AT_SYMLINK_NOFOLLOW, 0, &status) < 0)
		return 0;
	return makedev(status.stx_dev_major, status.stx_dev_minor);
}

static bool unmount_if_ours(const char *path, dev_t device)
{
	return device == 0 || device_at(path) != device || unmount(path);
}

/* The type of the topmost mount at `path`, if there is one. */
static bool find_mount(const char *path, char type[TYPE_SIZE])
{
	FILE *table = setmntent("/proc/self/mounts", "re");

	type[0] = '\0';
	for (const struct mntent *entry; table && (entry = getmntent(table));)
		if (strcmp(entry->mnt_dir, path) == 0)
			snprintf(type, TYPE_SIZE, "%s", entry->mnt_type);
	if (table)
		endmntent(table);
	return type[0] != '\0';
}

/* In a child, since a daemon that is stopped would keep the question waiting. */
static bool is_dead(const char *path)
{
	const pid_t child = fork();
	struct statfs status;

	if (child == 0) {
		alarm(PROBE_SECONDS);
		_exit(!(statfs(path, &status) < 0 && (errno == ENOTCONN || errno == ECONNABORTED)));
	}
	return succeeded(child);
}

static int clear(const char *path, struct reason *reason)
{
	char type[TYPE_SIZE];

	while (find_mount(path, type)) {
		if (strcmp(type, OUR_TYPE) != 0)
			return reason_set(reason, EBUSY,
					  "%s is busy: a %s file system is mounted there; unmount "
					  "it, or name another mount point",
					  path, type);
		if (!is_dead(path))
			return reason_set(reason, EBUSY,
					  "%s is busy: alarmfs is already running there; stop it "
					  "with 'fusermount3 -u %s', or name another mount point",
					  path, path);
		if (!unmount(path))
			return reason_set(
				reason, EPERM,
				"cannot clear the dead mount on %s; run 'umount -l %s' as root",
				path, path);
		log_message(LOG_INFO, "cleared a dead mount on %s", path);
	}
	return 0;
}

static int check_directory(const char *path, struct reason *reason)
{
	const int result = file_make_directory(path, 0755);
	DIR *directory = result == 0 ? opendir(path) : NULL;
	const int error = result < 0 ? -result : errno;
	bool empty = true;

	if (!directory)
		return reason_set(
			reason, error,
			"cannot use %s as the mount point: %s; name a directory that you own", path,
			strerror(error));
	for (const struct dirent *entry; empty && (entry = readdir(directory));)
		empty = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0;
	closedir(directory);
	if (!empty)
		return reason_set(reason, ENOTEMPTY,
				  "%s is not empty, and mounting would hide its files; empty it, "
				  "or name another mount point",
				  path);
	return 0;
}

static int check_device(struct reason *reason)
{
	const int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);

	if (fd >= 0)
		return close(fd);
	if (errno == EACCES || errno == EPERM)
		return reason_set(
			reason, errno,
			"no permission to open /dev/fuse; run as root, or give it mode 0666 as the "
			"fuse3 package does (in a container, allow the device)");
	return reason_set(reason, errno,
			  "cannot open /dev/fuse: %s; run 'modprobe fuse' as root (in a container, "
			  "pass the device in)",
			  strerror(errno));
}

/* After a crash the pipe just ends, and the dead mount stays to give clients errors. */
static _Noreturn void run_helper(const char *path, int fd)
{
	sigset_t all;
	dev_t device = 0;

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, NULL);
	prctl(PR_SET_NAME, "alarmfs-umount");
	dup2(fd, STDIN_FILENO);
	closefrom(STDIN_FILENO + 1);
	privilege_keep(PRIVILEGE_UNMOUNTER);
	_exit(read(STDIN_FILENO, &device, sizeof(device)) == sizeof(device) &&
	      !unmount_if_ours(path, device));
}

static int start_helper(struct mount *mount, struct reason *reason)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) < 0 || (mount->helper = fork()) < 0)
		return reason_set(reason, errno, "cannot start a process: %s", strerror(errno));
	if (mount->helper == 0)
		run_helper(mount->path, ends[0]);
	close(ends[0]);
	mount->helper_fd = ends[1];
	return 0;
}

int mount_init(struct mount *mount, const char *path, struct reason *reason)
{
	*mount = (struct mount){.path = path};

	int result = check_device(reason);

	if (result == 0)
		result = clear(path, reason);
	if (result == 0)
		result = check_directory(path, reason);
	return result == 0 && privilege_may_mount() ? start_helper(mount, reason) : result;
}

void mount_remember(struct mount *mount)
{
	mount->device = device_at(mount->path);
}

void mount_finish(struct mount *mount)
{
	bool done;

	if (mount->helper > 0) {
		done = write(mount->helper_fd, &mount->device, sizeof(mount->device)) > 0;
		close(mount->helper_fd);
		done &= succeeded(mount->helper);
	} else {
		done = unmount_if_ours(mount->path, mount->device);
	}
	if (!done && mount->device)
		log_message(LOG_WARNING, "could not unmount %s; the next start will", mount->path);
}
