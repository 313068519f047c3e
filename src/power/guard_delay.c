#include "power/guard_delay.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/file.h"

enum {
	CGROUPS_MAX = 64 * 1024
};

static bool is_in_user_slice(void)
{
	char *cgroups = NULL;

	if (file_read("/proc/self/cgroup", CGROUPS_MAX, &cgroups, NULL) < 0)
		return false;

	const bool found = strstr(cgroups, "::/user.slice/") != NULL;

	free(cgroups);
	return found;
}

bool guard_delay_init(struct guard_delay *delay)
{
	const int fd = is_in_user_slice() ? memfd_create("alarmfs-delay", MFD_CLOEXEC) : -1;

	if (fd < 0)
		return false;
	if (ftruncate(fd, (off_t)GUARD_DELAY_PARTS * GUARD_DELAY_PART_SIZE) < 0) {
		close(fd);
		return false;
	}
	for (size_t i = 0; i < GUARD_DELAY_PARTS; i++)
		delay->parts[i] = (struct iovec){delay->buffer, sizeof(delay->buffer)};
	delay->read = (struct iocb){
		.aio_lio_opcode = IOCB_CMD_PREADV,
		.aio_fildes = (uint32_t)fd,
		.aio_buf = (uintptr_t)delay->parts,
		.aio_nbytes = GUARD_DELAY_PARTS,
	};
	return true;
}
