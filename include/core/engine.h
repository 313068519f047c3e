/* Owns all alarms: creates, changes and fires them, orders them in queues, and tells listeners. */
#ifndef ALARMFS_CORE_ENGINE_H
#define ALARMFS_CORE_ENGINE_H

#include "core/buffer.h"
#include "core/table.h"

/* What the engine announces to its listeners. */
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
	struct fire fire; /* CHANGE_FIRED, CHANGE_WENT_STALE and CHANGE_COLLECTED */
	bool is_recorded; /* CHANGE_COLLECTED: by `collect`, whose writer has a record of the fire
			   */
	const char *sleep_kind; /* CHANGE_SUSPEND */
	nsec_t slept;           /* CHANGE_RESUME */
};

struct listener {
	void (*on_change)(void *context, const struct change *change);
	void *context;
	struct list link;
};

struct engine {
	struct table tables[TYPE_COUNT];
	struct heap queues[TYPE_COUNT][QUEUE_COUNT];
	struct accounts accounts;
	struct list listeners;
	struct buffer announced; /* of struct change: those that wait for the present one's end */
	bool is_announcing;
	void (*before_free)(struct alarm *alarm); /* or NULL */
	alarm_id_t last_id;
	uint32_t generation;  /* of the next alarm; it grows whenever a slot is freed */
	uint64_t revision;    /* grows whenever the timers may need a new plan */
	nsec_t deferred_from; /* monotonic: when the next slice of deferred updates may begin */
	uint32_t watchers;    /* open `events` files, which must see deferred updates promptly */
	bool quiesced;        /* non-waking fires are held back */
	bool firing;          /* a batch has begun, and engine_expire() has yet to finish it */
};

/* `seed` keeps users from choosing names that collide. */
void engine_init(struct engine *engine, uint64_t seed);
void engine_finish(struct engine *engine);

/* A listener that is freed before the engine must first be taken out with list_remove(). */
void engine_listen(struct engine *engine, struct listener *listener);
/*
 * Tells each listener of a change. If a listener brings about another, that one is queued until the
 * first has reached them all. So every listener hears of the changes in the order in which they
 * happened, though the alarm may already show a later one.
 */
void engine_announce(struct engine *engine, const struct change *change);

/* Makes an idle alarm under a free name. An `id` of 0 asks for a new one. NULL without memory. */
struct alarm *engine_create(struct engine *engine, enum alarm_type type, const char *name,
			    struct ownership owner, alarm_id_t id);
/* Gives an alarm its stored timing. The alarm takes over the calendar, label and line. */
void engine_restore(struct engine *engine, struct alarm *alarm, const struct timing *timing);
/* Cancels the alarm and unlinks its name. Its memory stays while it has references. */
void engine_remove(struct engine *engine, struct alarm *alarm);
/* Gives a removed alarm its name back, which must be free. */
void engine_revive(struct engine *engine, struct alarm *alarm);
/* These take and drop a reference. Dropping the last one frees the alarm. */
void engine_retain(struct alarm *alarm);
void engine_release(struct engine *engine, struct alarm *alarm);
/*
 * The alarm takes over `name`, which is from malloc(). No other alarm may have that name. A
 * listener must not call this, since a queued CHANGE_RENAMING would show the new name.
 */
void engine_rename(struct engine *engine, struct alarm *alarm, char *name);
/* The new owner's account must exist. */
void engine_set_owner(struct engine *engine, struct alarm *alarm, struct ownership owner);

/*
 * As timing_apply(), but returns 0 for any success. The alarm takes over what it keeps of the
 * command's calendar, label and line. A command that changes nothing is not announced.
 */
int engine_apply(struct engine *engine, struct alarm *alarm, struct command *command, nsec_t now);

/*
 * Brings one alarm up to date before a request uses it. An alarm that is inside its window is not
 * fired yet. If this fires the alarm before its timer is served, it begins a batch, as the timer
 * would have.
 */
void engine_refresh(struct engine *engine, struct alarm *alarm, nsec_t now);
/* What bringing the alarm up to date counts against a `budget`: 1, or more with a calendar. */
size_t engine_cost(const struct alarm *alarm);
/*
 * Fires up to `budget` alarms whose time has come: first those that a reader waits for, and the
 * most overdue first. Returns whether more wait.
 */
bool engine_expire(struct engine *engine, const struct moment *now, size_t budget);
/*
 * Updates up to `budget` alarms that are due in QUEUE_DEFERRED. Returns whether more wait. If the
 * budget is used up, plan_deferred() leaves a rest before the next slice.
 */
bool engine_run_deferred(struct engine *engine, const struct moment *now, size_t budget);

/*
 * Removes up to `budget` alarms with then=remove that are over, and returns whether it found any.
 * No other call removes an alarm by itself, so callers may keep their pointers across those.
 */
bool engine_remove_finished(struct engine *engine, size_t budget);

/* Clears the uncollected fire, which has been delivered to a reader. */
void engine_collect(struct engine *engine, struct alarm *alarm, nsec_t now);
/* The same for the command `collect`. `fire` comes from timing_fires_until(). */
void engine_collect_recorded(struct engine *engine, struct alarm *alarm, struct fire fire,
			     nsec_t now);
/* Count the readers that wait for the alarm. */
void engine_add_waiter(struct engine *engine, struct alarm *alarm);
void engine_drop_waiter(struct alarm *alarm);
/* Announce CHANGE_RELEASED when the last holder has gone, and else CHANGE_HELD. */
void engine_add_holder(struct engine *engine, struct alarm *alarm, uid_t user);
void engine_drop_holder(struct engine *engine, struct alarm *alarm, uid_t user);
/* Counts a wake of the machine for the alarm and its owner, as `stats` shows. */
void engine_count_wakeup(struct alarm *alarm);

/* Counts an `events` file as opened or closed. */
void engine_watch(struct engine *engine, bool watching);
/* Holds back the fires of non-waking types, as before a suspend, or lets them go again. */
void engine_quiesce(struct engine *engine, bool quiesced);
/* Whether the type's fires are held back at present. */
bool engine_holds_back(const struct engine *engine, enum alarm_type type);

/* The wall clock was stepped. `before` is the present as it would read without the step. */
void engine_step_clock(struct engine *engine, const struct moment *before);
/*
 * Lets each series go on from `now` if the wall clock has been corrected; see core/timing.h.
 * `before` is the present as it would read without the step, or 0 at start-up.
 */
void engine_correct_clock(struct engine *engine, nsec_t before, nsec_t now);
/* The rules of a zone changed; `local` is the zone in force. */
void engine_change_zone(struct engine *engine, const struct zone *local, nsec_t now);

/* The first alarm in a queue, or NULL. */
struct alarm *engine_first(const struct engine *engine, enum alarm_type type, enum queue queue);
size_t engine_alarm_count(const struct engine *engine);
/* Visits every alarm, removed ones too. `visit` may free the alarm that it is given. */
void engine_for_each(const struct engine *engine, void (*visit)(void *context, struct alarm *alarm),
		     void *context);

#endif
