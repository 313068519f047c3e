/* Running as a service: going to the background, and talking to systemd. */
#ifndef ALARMFS_OS_SERVICE_H
#define ALARMFS_OS_SERVICE_H

#include <stdbool.h>

#include "os/channel.h"

/*
 * Opens /dev/null for each standard descriptor that is closed. With `background` it then forks, and
 * returns only in the child. The parent exits with 0 at the child's first service_notify_ready(),
 * or with a failure if the child ends before that.
 */
int service_init(bool background);

/* Sends the log to syslog alone, and points the standard descriptors at /dev/null. */
void service_leave_terminal(void);

/* These tell the service manager, if NOTIFY_SOCKET names one. */
void service_notify_ready(void);
void service_notify_reloading(void);
void service_notify_stopping(void);

/*
 * Puts the kept descriptors in systemd's file descriptor store, for the supervisor that follows a
 * restart. An empty slot is -1. Fails with -ENOTCONN if there is no service manager.
 */
int service_store_fds(const int kept[KEPT_COUNT]);
/*
 * Fills each slot from that store, or with -1, and has systemd close its own copies. So if the
 * start fails, clients get errors, and do not wait on a mount that nobody answers.
 */
void service_take_stored_fds(int kept[KEPT_COUNT]);

#endif
