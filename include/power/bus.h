/* The system bus, in the loop: waited for while it is absent, and joined again after a restart. */
#ifndef ALARMFS_POWER_BUS_H
#define ALARMFS_POWER_BUS_H

#if defined(HAVE_LIBSYSTEMD)
#define HAVE_BUS 1
#include <systemd/sd-bus.h>
#elif defined(HAVE_LIBELOGIND)
#define HAVE_BUS 1
#include <elogind/sd-bus.h>
#else
#define HAVE_BUS 0
#endif

#include "os/timer.h"

struct bus {
	struct sd_bus *connection; /* NULL between connections */
	struct loop *loop;
	struct watch watch;
	struct timer timer;     /* for a call's timeout, or for the next attempt */
	struct callback opened; /* a new connection, on which calls wait until the bus is there */
	struct callback closed;
};

int bus_init(struct bus *bus, struct loop *loop, struct callback opened, struct callback closed);
void bus_finish(struct bus *bus);

/* To follow each call that is made outside a callback of the bus. */
void bus_update(struct bus *bus);

#endif
