/*
 * The D-Bus client of logind and timedated. Where there is no bus, or the program is built without
 * one, it behaves as if neither service were running.
 */
#ifndef ALARMFS_POWER_LOGIND_H
#define ALARMFS_POWER_LOGIND_H

#include "power/bus.h"
#include "power/sleep_kind.h"

enum inhibitor_kind {
	INHIBITOR_DELAY, /* gets us notice of sleep and shutdown, and time to act on it */
	INHIBITOR_BLOCK, /* a wake hold */
	INHIBITOR_COUNT,
};

enum {
	BUS_NAME_SIZE = 256
};

struct inhibitor {
	struct logind *logind;
	struct sd_bus_slot *call; /* NULL unless it is being asked for */
	int fd;
	bool wanted;
	bool refused;
};

struct logind {
	struct bus bus;
	struct inhibitor inhibitors[INHIBITOR_COUNT];
	char owner[BUS_NAME_SIZE]; /* logind's unique name; empty while it is away */
	void (*notice)(void *context, enum sleep_kind kind);
	void *context;
	struct sd_bus_slot *zone_call;
	struct completion zone_completion;
};

/* The other functions also accept a zeroed struct, and then report that logind is absent. */
int logind_init(struct logind *logind, struct loop *loop,
		void (*notice)(void *context, enum sleep_kind kind), void *context);
void logind_finish(struct logind *logind);

bool logind_is_there(const struct logind *logind);

/* Takes or drops an inhibitor, now or when logind is next there. */
void logind_inhibit(struct logind *logind, enum inhibitor_kind kind, bool wanted);

/* Completes with -ENOSYS if there is no timedated to ask. */
void logind_set_zone(struct logind *logind, const char *name, struct completion completion);

#endif
