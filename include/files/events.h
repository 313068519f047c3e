/* `events`. Each reader has a bounded queue of its own, and so holds up nobody. */
#ifndef ALARMFS_FILES_EVENTS_H
#define ALARMFS_FILES_EVENTS_H

#include "fuse/handle.h"

extern const struct file_kind events_kind;

void events_on_change(struct fs *fs, const struct change *change);
/* Answers the waiting reads with the events that were queued in this turn of the loop. */
void events_answer_reads(struct fs *fs);

#endif
