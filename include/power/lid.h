/*
 * A laptop's lid. logind suspends a machine whose lid is closed 30 s after each resume, whatever
 * inhibits sleep. So while the machine is held awake with its lid closed, we inhibit the lid switch
 * too. Once the lid has been seen open, the machine is in use, and closing it suspends as usual.
 */
#ifndef ALARMFS_POWER_LID_H
#define ALARMFS_POWER_LID_H

#include "power/logind.h"
#include "state/handover.h"

/* What we have seen since the machine was last held or woken. The values are handed over. */
enum lid_use {
	LID_UNKNOWN,
	LID_KEPT_CLOSED,
	LID_IN_USE,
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

int lid_init(struct lid *lid, struct logind *logind, struct loop *loop);
void lid_finish(struct lid *lid);

/* Takes or drops the inhibitor. `held` says whether the machine is to stay awake. */
void lid_update(struct lid *lid, bool held);

/* Asks logind now. The answer comes before that to any later call. */
void lid_look(struct lid *lid);

/* Call these at a notice of sleep, and at a resume. */
void lid_before_sleep(struct lid *lid);
void lid_after_sleep(struct lid *lid);

#endif
