/* The kinds of file, and the parts of them that are not about one open file. */
#ifndef ALARMFS_FS_FILES_KINDS_H
#define ALARMFS_FS_FILES_KINDS_H

#include "../open/handle.h"

extern const struct file_kind alarm_kind;
extern const struct file_kind directory_kind;
extern const struct file_kind events_kind;
extern const struct file_kind history_kind;
extern const struct file_kind listing_kind;
extern const struct file_kind report_kind;
extern const struct file_kind time_signal_kind;

/* events.c */
int events_init(struct fs *fs);
void events_finish(struct fs *fs);
/* Restores the events that the last server held, once the open files have been restored. */
int events_restore_pages(struct fs *fs);
void events_on_change(struct fs *fs, const struct change *change);
/* Answers some of the reads that wait and have new events. Returns whether there are more such. */
bool events_answer_reads(struct fs *fs);

/* time_signals.c */
int time_signals_init(struct fs *fs);
void time_signals_finish(struct fs *fs);
/* For a change of the whole machine: of the clock or the zone, a suspend or a resume. */
void time_signals_on_change(struct fs *fs, const struct change *change);

/* control.c */
int control_files_init(struct fs *fs);
void control_files_finish(struct fs *fs);
/* For the loop's hook: tells the files of `power` that are in epoll of a new phase. */
void report_wake_pollers(struct fs *fs);

/* The `write` of report_kind. */
void control_write(struct handle *handle, fuse_req_t request, const char *bytes, size_t size);

#endif
