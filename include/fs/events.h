/* `events`. A reader that falls behind loses the oldest events, and so delays nobody. */
#ifndef ALARMFS_FS_EVENTS_H
#define ALARMFS_FS_EVENTS_H

#include "fs/handle.h"

extern const struct file_kind events_kind;

void events_on_change(struct fs *fs, const struct change *change);
/* Answers some of the reads that wait, with the events since. Returns whether more can be answered.
 */
bool events_answer_reads(struct fs *fs);

#endif
