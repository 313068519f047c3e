/* One alarm. Only the engine changes it, except for the fields that name another owner. */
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

/* An alarm's key in the store. It is not reused while a row with it may exist. */
typedef int64_t alarm_id_t;
/* An alarm's index in the table of its type. It is reused once the alarm is freed. */
typedef uint32_t slot_t;

/* Each type has one queue of each kind. */
enum queue {
	QUEUE_EARLIEST, /* by the time from which it may fire */
	QUEUE_LATEST,   /* by the time at which it must */
	QUEUE_AWAITED,  /* as QUEUE_EARLIEST, but only the alarms that a reader waits for */
	QUEUE_DEFERRED, /* by the time of an update that no reader is waiting for */
	QUEUE_POWER_ON, /* by the time at which the machine is to be switched on */
	QUEUE_CLEANUP,  /* then=remove: by the time at which its fire goes stale, watched or not */
	QUEUE_FINISHED, /* then=remove: those that are over, in no order */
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
	uint32_t generation; /* tells it from the alarms that had the slot before */
	struct ownership owner;
	struct account *account;
	alarm_id_t id;
	struct timing timing; /* owns its calendar, label and line */
	struct counters counters;
	uint64_t references; /* having a name counts as one */
	struct heap_node queued[QUEUE_COUNT];
	uint32_t waiters;
	uint32_t holders;      /* descriptors on which `hold` was written */
	uint32_t root_holders; /* those of them that root has opened */
	uint8_t joined;        /* its share of `account->joined` */
	bool named;            /* false once removed */
	bool self_removed;     /* by then=remove: its timing stays, and its hold goes on */

	/* Owned by the file system. The fields below are ordered to avoid padding. */
	bool provisional : 1; /* made by an open that has yet to write or close */
	bool withdrawn : 1;   /* removed because that open's write was refused */
	bool attributes_cached : 1;
	uint32_t open_files;

	/* Owned by the store. */
	uint32_t commits_pending;
	struct list unsaved;

	/* Owned by power/holds.c. */
	struct hold *wake_hold; /* or NULL */

	/* Owned by the file system. */
	struct list readers;
	uint64_t image;
};

#endif
