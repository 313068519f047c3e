/*
 * A pause for the freeze guard, between its waking and its replies. systemd 257
 * freezes user.slice before a sleep, one unit after another. A guard in there may be woken before
 * its readers have been marked, and they would then ask a frozen daemon again. With a signal
 * pending the guard cannot sleep, so it works instead: it reads a large hole in a memory file,
 * which takes some tens of milliseconds and no memory, and lets other processes run meanwhile.
 */
#ifndef ALARMFS_POWER_GUARD_DELAY_H
#define ALARMFS_POWER_GUARD_DELAY_H

#include <linux/aio_abi.h>
#include <stdbool.h>
#include <sys/uio.h>

enum {
	GUARD_DELAY_PARTS = 1024,
	GUARD_DELAY_PART_SIZE = 256 * 1024
};

/* It must not move, and its pages are touched only where the delay is needed. */
struct guard_delay {
	struct iocb read;
	struct iovec parts[GUARD_DELAY_PARTS];
	char buffer[GUARD_DELAY_PART_SIZE];
};

/*
 * Makes `delay->read` the entry for io_submit(2). Returns false, and leaves the entry alone, if
 * this process is not in user.slice or the file cannot be made. The file stays open until the
 * process ends.
 */
bool guard_delay_init(struct guard_delay *delay);

#endif
