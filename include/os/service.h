/* Being a daemon: going to the background, and telling whoever started us how things stand. */
#ifndef ALARMFS_OS_SERVICE_H
#define ALARMFS_OS_SERVICE_H

#include <stdbool.h>

#include "os/channel.h"

struct service {
	bool is_starting;   /* until it is first ready */
	bool in_background; /* and not yet ready */
	int parent_fd;
};

/* With `background` only a child returns. The parent exits once that is ready, or with it. */
int service_init(struct service *service, bool background);

/* Logs to syslog alone from now on, and lets go of the standard descriptors. */
void service_leave_terminal(void);

void service_notify_ready(struct service *service);
void service_notify_reloading(void);
void service_notify_stopping(void);

/* Has systemd keep a descriptor through a restart. Fails with -ENOTCONN without a service manager.
 */
int service_store_fd(enum kept_slot slot, int fd);
/*
 * Fills each slot with what systemd has kept, or -1, and has systemd let go. If we fail to start,
 * clients then get errors, and do not wait on a mount that nobody answers.
 */
void service_take_stored_fds(int kept[KEPT_COUNT]);

#endif
