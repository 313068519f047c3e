/*
 * A connection to the system D-Bus, served by the event loop. It waits for a bus that is not
 * running yet, and reconnects when the bus restarts.
 */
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

#define BUS_PROPERTIES "org.freedesktop.DBus.Properties"

struct sd_bus_message;

struct bus {
	struct sd_bus *connection; /* NULL between connections */
	struct loop *loop;
	struct watch watch;
	struct timer timer;     /* for a call's timeout, or for the next attempt */
	struct callback opened; /* runs for each new connection; calls queue until the bus is up */
	struct callback closed;
};

int bus_init(struct bus *bus, struct loop *loop, struct callback opened, struct callback closed);
void bus_finish(struct bus *bus);

/* Has the loop send what is queued. Call it after any sd-bus call outside a bus callback. */
void bus_update(struct bus *bus);

/* Any user can send us a signal under any interface's name, so the sender must be checked. */
bool bus_is_from(struct sd_bus_message *message, const char *name);

#endif
