/*
 * The client of logind and timedated, on the system D-Bus. It waits for a bus that is not running
 * yet, and connects again when the bus restarts. Where there is no bus, or the program is built
 * without sd-bus, it behaves as if neither service were running.
 */
#ifndef ALARMFS_POWER_LOGIND_H
#define ALARMFS_POWER_LOGIND_H

#if defined(HAVE_LIBSYSTEMD)
#define HAVE_BUS 1
#include <systemd/sd-bus.h>
#elif defined(HAVE_LIBELOGIND)
#define HAVE_BUS 1
#include <elogind/sd-bus.h>
#else
#define HAVE_BUS 0
#endif

#include "core/sleep_kind.h"
#include "os/timer.h"

#define BUS_PROPERTIES "org.freedesktop.DBus.Properties"
#define LOGIND "org.freedesktop.login1"
#define LOGIND_PATH "/org/freedesktop/login1"
#define LOGIND_MANAGER LOGIND ".Manager"
/* The name under which logind lists our inhibitors. */
#define LOGIND_WHO "alarmfs"

/* The supervisor keeps each in the slot KEPT_LOCKS + kind, across releases: add to the end only. */
enum inhibitor_kind {
	INHIBITOR_DELAY, /* gets us notice of sleep and shutdown, and time to act on it */
	INHIBITOR_BLOCK, /* keeps the machine awake for a hold */
	INHIBITOR_LID,   /* keeps logind from acting on a closed lid; see presence.h */
	INHIBITOR_COUNT,
};

enum {
	BUS_NAME_SIZE = 256
};

/*
 * One method call, which may be zeroed at first. Its completion always runs, perhaps at once,
 * unless the call is cancelled or made anew. It fails with -ENOSYS if the service is not there,
 * with -EBUSY while logind is putting the machine to sleep, and otherwise with -EIO.
 */
struct logind_call {
	struct logind *logind;    /* NULL for a call to timedated */
	struct sd_bus_slot *slot; /* NULL unless the reply is awaited */
	struct completion completion;
};

struct inhibitor {
	struct logind *logind;
	struct sd_bus_slot *call; /* NULL unless it is being asked for */
	int fd;                   /* the inhibitor lasts while this is open; or -1 */
	bool wanted;
	bool refused;   /* and is not asked for again until logind's state changes */
	bool inherited; /* `fd` is the previous server's, and logind lists it under a dead pid */
};

struct logind {
	struct loop *loop;
	struct sd_bus *bus; /* NULL between connections */
	struct watch bus_watch;
	struct timer bus_timer; /* for a call's timeout, or for the next attempt to connect */

	struct inhibitor inhibitors[INHIBITOR_COUNT];
	char owner[BUS_NAME_SIZE]; /* logind's unique name on the bus; empty while it is away */
	bool lacks_weak_mode;      /* logind is older than systemd 257, and has no "block-weak" */
	struct timer retry;        /* for inhibitors that were refused during a sleep */
	/* Told what logind is preparing for, or SLEEP_NONE. It may be told the same thing again. */
	void (*notice)(void *context, enum sleep_kind kind);
	void *context;
	struct logind_call state_call; /* asks whether a sleep or a shutdown is under way */
	struct logind_call zone_call;
};

/* Takes over the previous server's inhibitors. Unless `enabled`, drops them and uses no bus. */
int logind_init(struct logind *logind, struct loop *loop, bool enabled,
		void (*notice)(void *context, enum sleep_kind kind), void *context);
void logind_finish(struct logind *logind);

bool logind_is_there(const struct logind *logind);

/* Takes or drops an inhibitor, now or when logind is next there. */
void logind_inhibit(struct logind *logind, enum inhibitor_kind kind, bool wanted);

/* Reads a boolean property of logind's manager, and completes with 0 or 1. */
void logind_get_flag(struct logind *logind, struct logind_call *call, const char *property,
		     struct completion completion);
/* Asks for a sleep of that kind, and completes when logind has agreed. */
void logind_request_sleep(struct logind *logind, struct logind_call *call, enum sleep_kind kind,
			  struct completion completion);
void logind_cancel(struct logind_call *call);

/* Completes with -ENOSYS if there is no timedated to ask. */
void logind_set_zone(struct logind *logind, const char *name, struct completion completion);

#if HAVE_BUS
/* Has the loop send what is queued. Call it after any sd-bus call outside a bus callback. */
void logind_watch_bus(struct logind *logind);

/* Any user can send us a signal under any interface's name, so its sender must be checked. */
bool logind_is_sender(const struct logind *logind, sd_bus_message *message);
#endif

#endif
