/* The inside of `struct store`, for store.c, image.c and the unit tests. */
#ifndef ALARMFS_STATE_STORE_PRIVATE_H
#define ALARMFS_STATE_STORE_PRIVATE_H

#include "os/timer.h"
#include "state/store.h"
#include "writer.h"

enum {
	OPEN_COMMAND_BUCKETS = 256
};

/* How soon a change must be on the device. */
enum urgency {
	URGENCY_NONE,     /* the next start could work it out again */
	URGENCY_PROGRESS, /* within a minute: a series has moved on */
	URGENCY_PROMPT,   /* within a second */
};

/* A task that the store gives the writer again and again, but never twice at once. */
struct recurring_task {
	struct task task;
	bool wanted;
	bool submitted;
};

struct store {
	struct engine *engine;
	struct loop *loop; /* NULL until store_start() has succeeded */
	struct listener listener;
	struct listener image_listener;
	handover_item_t generation_item; /* for the engine's `generation` */
	struct state_directory directory;
	struct journal journal;
	struct database database;
	struct writer writer;
	struct store_health health; /* as the writer last reported it */
	bool loaded;

	struct rtc_claim claim;
	bool claim_unsaved;
	struct list open_commands[OPEN_COMMAND_BUCKETS]; /* hashed by the alarm's id */
	struct buffer scratch;                           /* entries on their way to the journal */

	/* Alarms that differ from what is stored. The list holds a reference to each. */
	struct list unsaved;
	struct list held_back; /* likewise, but not to be saved until their commits are complete */
	enum urgency urgency;  /* the greatest in `unsaved` */

	struct list commits;      /* those whose completions have yet to run, oldest first */
	struct timer stall_check; /* goes off when one of them may have waited long enough */
	struct list finished;     /* tasks that the writer has given back */

	struct recurring_task spill;
	bool spill_failed; /* and would again, so the next is left until after a flush */
	struct recurring_task flush;
	struct timer flush_timer;
	bool has_progress;   /* a change of URGENCY_PROGRESS waits for the next flush */
	nsec_t progress_due; /* on the boot clock: the earliest flush for such changes alone */
	nsec_t retry_pause;  /* before the next flush to a failing disk */
};

/*
 * In a takeover, fills the empty engine from the last server's images, and holds a reference to
 * each alarm. Otherwise makes images of the engine's alarms. Fails with -ENOMEM, or with -EPROTO
 * for an unreadable image.
 */
int images_init(struct store *store, const struct zone_source *zones, bool takes_over);

#endif
