/* Writes to an alarm. Each is parsed, tried on a copy, stored, and only then made and answered. */
#ifndef ALARMFS_FS_ALARM_WRITE_H
#define ALARMFS_FS_ALARM_WRITE_H

#include "fs/reader.h"
#include "state/open_command.h"

/* A line that has been checked and stored, and takes effect at its newline, a close or a read. */
struct open_line {
	char *text; /* NULL if there is none */
	size_t length;
	struct command command;
	struct open_command stored;
	struct list costly; /* in `fs->costly_lines`, if it is one; all zeroes if it never was */
	nsec_t written_at;
	bool in_effect;
};

struct alarm_file {
	struct reader reader;
	struct open_line line;
	bool may_arm;
	bool holds; /* `hold` has been written on this descriptor */
};

void alarm_file_write(struct handle *handle, fuse_req_t request, const char *bytes, size_t size);
/* Has the open line take effect, if there is one. */
void alarm_file_flush(struct handle *handle);
/* The same, and no later write can continue it. */
void alarm_file_end_line(struct handle *handle);

/* Forgets the open line, without its taking effect. */
void alarm_file_drop_line(struct handle *handle);

void alarm_file_pack_line(const struct alarm_file *file, struct buffer *pack);
void alarm_file_unpack_line(struct alarm_file *file, struct unpack *unpack);

/* Removes a file that was created for a change which was then refused. */
void alarm_file_withdraw(struct fs *fs, struct alarm *alarm);

#endif
