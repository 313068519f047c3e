/* What the engine announces, and how the other parts listen. */
#ifndef ALARMFS_CORE_CHANGE_H
#define ALARMFS_CORE_CHANGE_H

#include "core/alarm.h"

enum change_kind {
	/* Asked for by a user. */
	CHANGE_SET,
	CHANGE_SNOOZED,
	CHANGE_DISMISSED,
	CHANGE_PAUSED,
	CHANGE_UNPAUSED, /* by the command `resume`; CHANGE_RESUME is the machine's */
	CHANGE_ADOPTED,  /* `ensure` gave its line to a schedule that was stored without one */
	CHANGE_HELD,     /* it has one more holder, or one less and still has some */
	CHANGE_RELEASED, /* its last holder has gone */
	CHANGE_CANCELLED,
	CHANGE_REMOVED,  /* also by then=remove, and then the alarm is `self_removed` */
	CHANGE_RENAMING, /* the alarm still has its old name */
	CHANGE_RENAMED,
	/* Brought about by time and by readers. */
	CHANGE_FIRED,
	CHANGE_WENT_STALE, /* a fire was dropped because nobody collected it within stale= */
	CHANGE_COLLECTED,
	CHANGE_AWAITED, /* a reader has begun to wait */
	CHANGE_MOVED,   /* the due time moved because its zone changed or the clock was corrected */
	/* Events of the whole machine. Their `alarm` is NULL. */
	CHANGE_CLOCK,
	CHANGE_ZONE,
	CHANGE_SUSPEND,
	CHANGE_RESUME,
	CHANGE_KIND_COUNT,
};

struct change {
	enum change_kind kind;
	struct alarm *alarm;
	struct fire fire;       /* CHANGE_FIRED and CHANGE_WENT_STALE */
	const char *sleep_kind; /* CHANGE_SUSPEND */
	nsec_t slept;           /* CHANGE_RESUME */
};

struct listener {
	void (*on_change)(void *context, const struct change *change);
	void *context;
	struct list link;
};

#endif
