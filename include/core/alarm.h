/* An alarm, and the account of the user who owns it. */
#ifndef ALARMFS_CORE_ALARM_H
#define ALARMFS_CORE_ALARM_H

#include <stddef.h>
#include <sys/types.h>

#include "core/heap.h"
#include "core/list.h"
#include "core/timing.h"
#include "core/type.h"

/* Counts since the daemon started, for one alarm or one user. */
struct counters {
	uint64_t fires;
	uint64_t misses;
	uint32_t wakeups;
	uint32_t deliveries;
	nsec_t late_sum;
	nsec_t late_max;
};

/* What one user has in use, which counts toward their limits. */
struct account {
	uid_t uid;
	uint32_t alarms;
	uint32_t joined; /* the patterns in those alarms' joined calendars */
	uint32_t waiting_reads;
	uint32_t open_files;
	size_t buffered;       /* bytes held for listings and unread events */
	nsec_t costly_until;   /* monotonic: until then the user's requests wait their turn */
	nsec_t log_paid_until; /* monotonic: for the limit on the log lines that the user causes */
	struct counters counters;
	char *name;           /* the user's name, or NULL until it is known; owned */
	char *refusal;        /* the line that `error` shows, or NULL; owned */
	bool name_is_sought;  /* a thread is looking the name up */
	uint64_t image;       /* a handover_item_t */
	struct account *next; /* in its hash bucket */
};

enum {
	ALARM_NAME_MAX = 255
};

/* An alarm's key in the store. It is not reused while a row with it may exist. */
typedef int64_t alarm_id_t;
/* An alarm's index in the table of its type. It is reused once the alarm is freed. */
typedef uint32_t slot_t;

/*
 * Each type has one priority queue of each kind. A dormant alarm is one that does not wake the
 * machine and has an uncollected fire. Nobody waits for its further fires, which only add to the
 * count, so it is left out of the first three queues.
 */
enum queue {
	QUEUE_EARLIEST, /* by the time from which it may fire */
	QUEUE_LATEST,   /* by the end of its window, when it must fire */
	QUEUE_AWAITED,  /* as QUEUE_EARLIEST, but only the alarms that a reader waits for */
	QUEUE_DEFERRED, /* by a dormant alarm's next fire, or the time at which a fire goes stale */
	QUEUE_POWER_ON, /* by the time at which the machine is to be switched on */
	QUEUE_CLEANUP,  /* then=remove: by the time at which its fire goes stale */
	QUEUE_FINISHED, /* then=remove: those that are over and wait to be removed, in no order */
	QUEUE_COUNT,
};

struct ownership {
	uid_t uid;
	gid_t gid;
	mode_t mode;
};

/* Only the engine changes an alarm, except for the fields that name another owner. */
struct alarm {
	struct alarm *name_chain; /* the next in its bucket of the table */
	char *name;
	uint32_t name_hash;
	enum alarm_type type;
	slot_t slot;
	uint32_t generation; /* tells it from the alarms that had the slot before */
	struct ownership owner;
	uint32_t references; /* having a name counts as one */
	struct account *account;
	alarm_id_t id;
	struct timing timing; /* owns its calendar, label and line */
	struct counters counters;
	struct heap_node queued[QUEUE_COUNT];
	uint32_t waiters;      /* blocked reads, and descriptors that wait in epoll */
	uint32_t holders;      /* descriptors on which `hold` was written */
	uint32_t root_holders; /* those of them that root has opened */
	uint8_t joined;        /* its share of `account->joined` */
	bool named;            /* false once removed */
	bool self_removed;     /* by then=remove: its timing stays, and its hold goes on */

	/* Owned by fs/. */
	bool provisional : 1;       /* made by an open that has yet to write or close */
	bool withdrawn : 1;         /* removed because that open's write was refused */
	bool attributes_cached : 1; /* the kernel may have its attributes in its cache */
	uint32_t open_files;
	struct list readers;

	/* Owned by power/. */
	struct hold *wake_hold; /* or NULL */

	/* Owned by state/. */
	uint64_t image;      /* a handover_item_t */
	struct list unsaved; /* in a list while it differs from what is stored */
	uint32_t commits_pending;
};

#endif
