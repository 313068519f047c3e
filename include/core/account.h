/* Per-user accounting: the resources that count toward the limits, and statistics. */
#ifndef ALARMFS_CORE_ACCOUNT_H
#define ALARMFS_CORE_ACCOUNT_H

#include <stddef.h>
#include <sys/types.h>

#include "core/nsec.h"

/* Counts since the daemon started, for one alarm or one user. */
struct counters {
	uint64_t fires;
	uint64_t misses;
	uint32_t wakeups;
	uint32_t deliveries;
	nsec_t late_sum;
	nsec_t late_max;
};

struct account {
	uid_t uid;
	uint32_t alarms;
	uint32_t joined; /* the schedules in those alarms' joined calendars */
	uint32_t waiting_reads;
	uint32_t open_files;
	size_t buffered;       /* bytes held for listings and unread events */
	nsec_t costly_until;   /* monotonic; see request_admit() */
	nsec_t log_paid_until; /* monotonic; see log_is_allowed() */
	struct counters counters;
	char *name;          /* NULL until it is known; owned */
	char *refusal;       /* the line that `error` shows, or NULL; owned */
	bool name_is_sought; /* see fs/names.h */
	uint64_t image;      /* owned by the file system; zero at first */
	struct account *next;
};

enum {
	ACCOUNT_BUCKETS = 256
};

/* All zeroes is an empty set. Accounts last as long as the set. */
struct accounts {
	struct account *buckets[ACCOUNT_BUCKETS];
};

void accounts_finish(struct accounts *accounts);

/* Finds or makes the account; NULL without memory. */
struct account *accounts_get(struct accounts *accounts, uid_t uid);

/* Iterates: returns the first account if `account` is NULL, and NULL after the last. */
struct account *accounts_next(const struct accounts *accounts, const struct account *account);

#endif
