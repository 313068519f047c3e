/* What the kernel says of its sleeps: how many there have been, and what ended the last. */
#ifndef ALARMFS_OS_WAKEUP_H
#define ALARMFS_OS_WAKEUP_H

#include "core/buffer.h"

enum {
	WAKEUP_NAME_SIZE = 64
};

/*
 * How often the machine has suspended, or -1. A hibernation is not counted, and a suspend only
 * after processes have been thawed.
 */
int64_t wakeup_count_suspends(void);

/* Before a sleep: notes in `counts` how many events each of the kernel's wakeup sources has had. */
void wakeup_note_counts(struct buffer *counts);

/*
 * After the sleep: the name of what has ended it, or "". Empties `counts`. Where that was empty
 * already, only the interrupt can tell.
 */
void wakeup_find_source(struct buffer *counts, char name[WAKEUP_NAME_SIZE]);

#endif
