/* An alarm's file: a read waits for a fire (alarm.c), and a write is a command (alarm_write.c). */
#ifndef ALARMFS_FS_FILES_ALARM_H
#define ALARMFS_FS_FILES_ALARM_H

#include "../open/reader.h"

/*
 * A line that was written without its newline. It is checked and stored at once, and takes effect
 * at its newline, a close, an fsync or a read. Until then a later write can continue it.
 */
struct open_line {
	struct buffer text; /* empty if there is no such line */
	struct command command;
	struct open_command stored;
	struct list costly; /* in `fs->costly_lines`; all zeroes if it never was */
	nsec_t written_at;
	bool in_effect;
};

struct alarm_file {
	struct reader reader;
	struct open_line line;
	bool may_arm; /* false for a user who may not set alarms of this type */
	bool holds;   /* `hold` has been written on this descriptor */
};

static inline struct alarm_file *alarm_file_of(struct handle *handle)
{
	return container_of(handle, struct alarm_file, reader.handle);
}

static inline struct notification notification_of(const struct alarm *alarm)
{
	return (struct notification){alarm->timing.fire, type_table[alarm->type].base,
				     alarm->timing.label};
}

/* alarm.c */

/* Delivers a fire to the alarm's readers, or fails them if the alarm was cancelled or missed. */
void alarm_file_on_change(struct fs *fs, const struct change *change);
/* For the loop's hook: once a notice of sleep is over, wakes the readers that peek. */
void alarm_file_end_busy(struct fs *fs);
/*
 * `to` is being renamed over `from`. The files that have `from` open go on reading `to`, if their
 * user may read that. Their writes fail from then on.
 */
void alarm_file_move_readers(struct fs *fs, struct alarm *from, struct alarm *to);
/* Gives the readers that have just been moved any fire or error that the alarm has already. */
void alarm_file_serve_readers(struct fs *fs, struct alarm *alarm);

/* alarm_write.c */

void alarm_file_write(struct handle *handle, fuse_req_t request, const char *bytes, size_t size);
/* Removes an alarm that was created for a change which was then refused. It is then `withdrawn`. */
void alarm_file_withdraw(struct fs *fs, struct alarm *alarm);

/* Has the file's open line take effect, if it has one. A later write may still continue it. */
void open_line_apply(struct handle *handle);
/* The same, and no later write can continue it. */
void open_line_end(struct handle *handle);
/* Forgets the open line, without its taking effect. */
void open_line_drop(struct handle *handle);
/* Parses the open line that the last server has left, of which only the text was saved. */
void open_line_restored(struct handle *handle);

#endif
