/*
 * Who uses the machine: a person, a remote session, or a program with an inhibitor. This is known
 * from the terminals, from a laptop's lid, and from a *survey* of logind's sessions and inhibitors,
 * which is taken anew whenever logind announces a change.
 *
 * The lid matters in a second way. logind suspends a machine whose lid is closed 30 s after each
 * resume, whatever inhibits sleep. So while the machine must stay awake with its lid closed, we
 * inhibit the lid switch too. Once the lid has been seen open, closing it suspends as usual.
 */
#ifndef ALARMFS_POWER_PRESENCE_H
#define ALARMFS_POWER_PRESENCE_H

#include "logind.h"
#include "sleep_policy.h"
#include "state/handover.h"

/* What we have seen since the machine was last held or woken. The values are handed over. */
enum lid_use {
	LID_UNKNOWN,
	LID_STAYED_CLOSED,
	LID_IN_USE, /* it has been seen open, or logind has not said that it is closed */
};

struct lid {
	struct logind *logind;
	struct logind_call call;
	struct timer poll; /* systemd 252 sends no signal when the lid moves */
	enum lid_use use;
	bool is_closed;  /* at the last look */
	bool was_opened; /* since the last notice of sleep */
	handover_item_t item;
};

enum {
	BLOCKER_SIZE = 96
};

struct survey {
	/* Another program's inhibitor of sleep or idleness, and one of shutdown; or empty. */
	char sleep_blocker[BLOCKER_SIZE];
	char shutdown_blocker[BLOCKER_SIZE];
	bool has_desktop; /* that is in front, unlocked and not idle */
	bool has_remote;
	bool has_new_remote; /* one from before the wake has most likely lost its connection */
	bool has_failed;
};

struct presence {
	struct logind *logind;
	struct loop *loop; /* NULL before presence_init() */
	struct lid lid;

	struct moment woke; /* a login or an input after this is a sign of a person */
	/*
	 * Monotonic: when the last notice of sleep ended. NSEC_NEVER during one, and 0 before any.
	 */
	nsec_t resumed;

	struct sd_bus_slot *match;  /* for logind's signals, only while we watch */
	bool is_stale;              /* another survey is to be taken */
	struct watch new_terminal;  /* inotify; a new terminal calls for another survey */
	unsigned int calls_pending; /* for `next` */
	struct survey next;
	struct survey known;

	struct reason sign; /* the first since the wake, or empty */
	nsec_t last_use;    /* monotonic */
	const char *used_by;
};

int presence_init(struct presence *presence, struct logind *logind, struct loop *loop);
void presence_finish(struct presence *presence);

/* Call these at a notice of sleep, and at a wake. */
void presence_before_sleep(struct presence *presence);
void presence_after_sleep(struct presence *presence, struct moment woke);

/* Nothing announces input to a terminal, so call this before each decision. */
void presence_look_at_terminals(struct presence *presence);
/* Asks logind about everything anew. */
void presence_check(struct presence *presence);
/* Fills in what it knows. An inhibitor of shutdown counts only if the machine `powers_off`. */
void presence_add_facts(const struct presence *presence, bool powers_off,
			struct sleep_facts *facts);

/* For the loop's hook: follows logind's signals, for as long as it `watches`. */
void presence_update(struct presence *presence, bool watches);
/* For the loop's hook: takes or drops the inhibitor of the lid switch. */
void presence_update_lid(struct presence *presence, bool must_stay_awake);

#endif
