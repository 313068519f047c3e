/* The machine's sleep and clocks, as the file system sees them. */
#ifndef ALARMFS_CORE_MACHINE_H
#define ALARMFS_CORE_MACHINE_H

#include "core/keeper.h"

enum sleep_kind {
	SLEEP_NONE,
	SLEEP_SUSPEND,
	SLEEP_HIBERNATE,
	SLEEP_POWEROFF,
	SLEEP_EITHER, /* suspend or hibernation: logind does not say which */
	SLEEP_KIND_COUNT,
};

static inline const char *sleep_kind_name(enum sleep_kind kind)
{
	static const char *const names[SLEEP_KIND_COUNT] = {"resume", "suspend", "hibernate",
							    "poweroff", "sleep"};

	return names[kind];
}

/* A read that waits, and would keep the machine from sleeping if it were not guarded. */
struct parked_read {
	uint64_t request; /* the kernel's name for it */
	pid_t thread;
	uint32_t place; /* the guard's */
};

struct machine {
	void (*guard_read)(struct machine *machine, struct parked_read *read);
	void (*unguard_read)(struct machine *machine, struct parked_read *read);

	/* Completes when the machine may sleep. SLEEP_NONE ends a notice, and so completes it. */
	void (*give_notice)(struct machine *machine, enum sleep_kind kind,
			    struct completion completion);
	bool (*is_sleeping)(const struct machine *machine);
	/* Why wakeup alarms cannot wake this machine, or NULL. */
	const char *(*wake_problem)(struct machine *machine);

	void (*set_time)(struct machine *machine, nsec_t time, struct completion completion);
	void (*set_zone)(struct machine *machine, const struct zone *zone,
			 struct completion completion);

	/* Writes its lines of `status`. */
	void (*describe)(struct machine *machine, uid_t reader, FILE *out);

	/* The file system sets these. */
	nsec_t last_request;                      /* monotonic */
	void (*reads_interrupted)(void *context); /* guarded reads have been answered with EINTR */
	void *reads_context;
};

#endif
