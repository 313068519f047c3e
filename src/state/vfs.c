#include "state/vfs.h"

#include <sqlite3.h>
#include <sys/stat.h>
#include <unistd.h>

/*
 * Each checkpoint truncates the file, mostly to the size that it has. For that, ext4 rewrites the
 * last block and its list of orphans, which is nearly a third of all that a small flush writes.
 */
static int truncate_if_needed(int fd, off_t size)
{
	struct stat file;

	return fstat(fd, &file) == 0 && file.st_size == size ? 0 : ftruncate(fd, size);
}

/*
 * As root, SQLite gives the log to the database's owner each time that it opens it. On a frozen
 * file system that waits, and a new server would deliver no fire meanwhile.
 */
static int chown_if_needed(int fd, uid_t uid, gid_t gid)
{
	struct stat file;

	return fstat(fd, &file) == 0 && file.st_uid == uid && file.st_gid == gid
		       ? 0
		       : fchown(fd, uid, gid);
}

/* If SQLite has no such hook, it makes the calls as ever. Its off_t has 64 bits, as ours does. */
void vfs_skip_needless_calls(void)
{
	sqlite3_vfs *vfs = sqlite3_vfs_find(NULL);

	if (!vfs || vfs->iVersion < 3 || !vfs->xSetSystemCall)
		return;
	vfs->xSetSystemCall(vfs, "ftruncate", (sqlite3_syscall_ptr)truncate_if_needed);
	vfs->xSetSystemCall(vfs, "fchown", (sqlite3_syscall_ptr)chown_if_needed);
}
