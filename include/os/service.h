/* Being a daemon: going to the background, and telling whoever started us how things stand. */
#ifndef ALARMFS_OS_SERVICE_H
#define ALARMFS_OS_SERVICE_H

#include <stdbool.h>

struct service {
	bool in_background; /* and not yet ready */
	int parent_fd;
};

/* With `background` only a child returns. The parent exits once that is ready, or with it. */
int service_init(struct service *service, bool background);

void service_notify_ready(struct service *service);
void service_notify_reloading(void);
void service_notify_stopping(void);

#endif
