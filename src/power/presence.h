/*
 * Whether a person is at the machine. The signs are logind's sessions and inhibitors, or without
 * logind the terminals, and a laptop's lid.
 *
 * The lid matters in a second way. logind suspends a machine whose lid is closed 30 s after each
 * resume, whatever inhibits sleep. So while the machine must stay awake with its lid closed, we
 * inhibit the lid switch too. Once the lid has been seen open, closing it suspends as usual.
 */
#ifndef ALARMFS_POWER_PRESENCE_H
#define ALARMFS_POWER_PRESENCE_H

#include "logind.h"
#include "state/handover.h"
#include "text/reason.h"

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

struct presence {
	struct logind *logind;
	struct lid lid;
	bool is_watching;
	struct moment since;        /* a login or an input after this is a sign */
	struct sd_bus_slot *match;  /* for logind's signals, only while we watch */
	bool shutdown_counts;       /* an inhibitor of shutdown is a sign, as one of sleep is */
	unsigned int calls_pending; /* to logind, about sessions and inhibitors */
	struct reason sign;         /* the first that was found, or empty */
};

int presence_init(struct presence *presence, struct logind *logind, struct loop *loop);
void presence_finish(struct presence *presence);

/* Begins to watch for signs, and forgets any that was found but the lid's. */
void presence_watch(struct presence *presence, struct moment since);
void presence_stop(struct presence *presence);

/* Looks for every kind of sign. presence_sign() is up to date once `calls_pending` is 0. */
void presence_check(struct presence *presence, bool shutdown_counts);
/* A sign of a person, in words for the log, or NULL. */
const char *presence_sign(const struct presence *presence);

/* Call these at a notice of sleep, and at a wake. */
void presence_before_sleep(struct presence *presence);
void presence_after_sleep(struct presence *presence);

/* For the loop's hook: while watching, subscribes to logind's signals as soon as it is there. */
void presence_update(struct presence *presence);
/* For the loop's hook: takes or drops the inhibitor of the lid switch. */
void presence_update_lid(struct presence *presence, bool must_stay_awake);

#endif
