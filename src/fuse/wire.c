#include "fuse/wire.h"

#include <linux/fuse.h>

#ifndef FOPEN_NOFLUSH /* from Linux 5.16; older kernels ignore it */
#define FOPEN_NOFLUSH (1 << 5)
#endif

static struct fuse_entry_out encode_entry(const struct fuse_entry_param *entry)
{
	const struct stat *attributes = &entry->attr;

	return (struct fuse_entry_out){
		.nodeid = entry->ino,
		.entry_valid = (uint64_t)entry->entry_timeout,
		.attr_valid = (uint64_t)entry->attr_timeout,
		.attr.ino = entry->ino,
		.attr.size = (uint64_t)attributes->st_size,
		.attr.blocks = (uint64_t)attributes->st_blocks,
		.attr.atime = (uint64_t)attributes->st_atim.tv_sec,
		.attr.mtime = (uint64_t)attributes->st_mtim.tv_sec,
		.attr.ctime = (uint64_t)attributes->st_ctim.tv_sec,
		.attr.atimensec = (uint32_t)attributes->st_atim.tv_nsec,
		.attr.mtimensec = (uint32_t)attributes->st_mtim.tv_nsec,
		.attr.ctimensec = (uint32_t)attributes->st_ctim.tv_nsec,
		.attr.mode = attributes->st_mode,
		.attr.nlink = (uint32_t)attributes->st_nlink,
		.attr.uid = attributes->st_uid,
		.attr.gid = attributes->st_gid,
	};
}

int wire_reply_open(fuse_req_t request, struct wire_open open,
		    const struct fuse_entry_param *created)
{
	struct {
		struct fuse_entry_out entry;
		struct fuse_open_out open;
	} reply = {.open = {.fh = open.handle, .open_flags = FOPEN_DIRECT_IO | FOPEN_KEEP_CACHE}};

	if (open.stream)
		reply.open.open_flags |= FOPEN_STREAM | FOPEN_NONSEEKABLE;
	if (!open.flushes)
		reply.open.open_flags |= FOPEN_NOFLUSH;
	if (!created)
		return fuse_reply_buf(request, (const char *)&reply.open, sizeof(reply.open));
	reply.entry = encode_entry(created);
	return fuse_reply_buf(request, (const char *)&reply, sizeof(reply));
}

uint64_t wire_request_unique(const struct fuse_buf *buffer)
{
	return ((const struct fuse_in_header *)buffer->mem)->unique;
}

bool wire_is_interrupt(const struct fuse_buf *buffer)
{
	return ((const struct fuse_in_header *)buffer->mem)->opcode == FUSE_INTERRUPT;
}
