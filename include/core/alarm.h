/* One alarm. Only the engine changes it, but for the parts that are marked as others'. */
#ifndef ALARMFS_CORE_ALARM_H
#define ALARMFS_CORE_ALARM_H

#include "core/account.h"
#include "core/heap.h"
#include "core/list.h"
#include "core/timing.h"
#include "core/type.h"

enum {
	ALARM_NAME_MAX = 255
};

/* Never reused while an alarm with it may be stored. */
typedef int64_t alarm_id_t;
/* An alarm's place among those of its type. Reused once the alarm is freed. */
typedef uint32_t slot_t;

/* Each type has one queue of each kind. */
enum queue {
	QUEUE_EARLIEST, /* by the time from which it may fire */
	QUEUE_LATEST,   /* by the time at which it must */
	QUEUE_DEFERRED, /* by the time of a change that can wait until somebody looks */
	QUEUE_POWER_ON, /* by the time at which the machine is to be switched on */
	QUEUE_COUNT,
};

struct ownership {
	uid_t uid;
	gid_t gid;
	mode_t mode;
};

struct alarm {
	struct alarm *name_chain;
	char *name;
	uint32_t name_hash;
	enum alarm_type type;
	slot_t slot;
	struct ownership owner;
	struct account *account;
	alarm_id_t id;
	struct timing timing; /* owns its calendar and label */
	struct counters counters;
	struct heap_node queued[QUEUE_COUNT];
	uint64_t references; /* its name is one */
	uint32_t waiters;
	bool named; /* false once removed */

	/* The file system's. From here on the order leaves no holes. */
	bool provisional : 1; /* made by an open that has yet to write or close */
	bool withdrawn : 1;   /* removed because that open's write was refused */
	bool attributes_cached : 1;

	/* The power policy's. */
	bool hold_is_late;
	struct heap_node hold;

	/* The store's. */
	uint32_t commits_pending;
	struct list unsaved;

	/* The file system's. */
	struct list readers;
};

#endif
