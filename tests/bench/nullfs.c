/*
 * usage: nullfs MOUNTPOINT
 *
 * The least that a FUSE file system can do for `echo LINE > NAME`. A name that starts with `a` is
 * there already, and all such names are one file; any other can be created.
 */
#include <errno.h>
#include <fuse_lowlevel.h>
#include <stdio.h>
#include <stdlib.h>

#include "probe.h"

enum {
	CACHE_SECONDS = 3600,
	OLD_FILE = FUSE_ROOT_ID + 1,
};

static struct fuse_entry_param entry_of(fuse_ino_t inode)
{
	return (struct fuse_entry_param){
		.ino = inode,
		.attr = {.st_ino = inode,
			 .st_nlink = 1,
			 .st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0755 : S_IFREG | 0600},
		.attr_timeout = CACHE_SECONDS,
		.entry_timeout = CACHE_SECONDS,
	};
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const struct fuse_entry_param entry = entry_of(OLD_FILE);

	if (parent == FUSE_ROOT_ID && name[0] == 'a')
		fuse_reply_entry(request, &entry);
	else
		fuse_reply_err(request, ENOENT);
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	const struct fuse_entry_param entry = entry_of(inode);

	(void)file;
	fuse_reply_attr(request, &entry.attr, CACHE_SECONDS);
}

static void on_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *attributes, int which,
		       struct fuse_file_info *file)
{
	(void)attributes, (void)which;
	on_getattr(request, inode, file);
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		      struct fuse_file_info *file)
{
	fuse_ino_t *last_inode = fuse_req_userdata(request);
	const struct fuse_entry_param entry = entry_of(++*last_inode);

	(void)parent, (void)name, (void)mode;
	file->direct_io = 1;
	fuse_reply_create(request, &entry, file);
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	(void)inode;
	file->direct_io = 1;
	fuse_reply_open(request, file);
}

static void on_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size,
		     off_t offset, struct fuse_file_info *file)
{
	(void)inode, (void)bytes, (void)offset, (void)file;
	fuse_reply_write(request, size);
}

static void on_close(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	(void)inode, (void)file;
	fuse_reply_err(request, 0);
}

int main(int argc, char **argv)
{
	probe_require(argc == 2, "usage: nullfs MOUNTPOINT");

	const struct fuse_lowlevel_ops handlers = {
		.setattr = on_setattr,
		.lookup = on_lookup,
		.getattr = on_getattr,
		.create = on_create,
		.open = on_open,
		.write = on_write,
		.flush = on_close,
		.release = on_close,
	};
	char options[] = "-odefault_permissions";
	char *words[] = {argv[0], options, NULL};
	struct fuse_args arguments = FUSE_ARGS_INIT(2, words);
	fuse_ino_t last_inode = OLD_FILE;
	struct fuse_session *session =
		fuse_session_new(&arguments, &handlers, sizeof(handlers), &last_inode);

	probe_require(session && fuse_set_signal_handlers(session) == 0 &&
			      fuse_session_mount(session, argv[1]) == 0,
		      "cannot mount");
	fprintf(stderr, "nullfs: ready on %s\n", argv[1]);

	const int result = fuse_session_loop(session);

	fuse_session_unmount(session);
	fuse_remove_signal_handlers(session);
	fuse_session_destroy(session);
	fuse_opt_free_args(&arguments);
	return result < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
