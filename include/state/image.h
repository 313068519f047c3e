/*
 * The alarms and the accounts, as they are left to the next server. Each alarm has an image in the
 * shared memory for as long as it exists, and a takeover reads nothing else: the disk may be
 * stalled or failing.
 */
#ifndef ALARMFS_STATE_IMAGE_H
#define ALARMFS_STATE_IMAGE_H

#include "core/engine.h"
#include "state/handover.h"
#include "text/command.h"

struct images {
	struct engine *engine;
	struct listener listener;
	handover_item_t generation_item;
	bool takes_over;
};

/*
 * Fills the empty engine from the last server's images, or else makes images of the alarms that the
 * store has loaded. Fails with -ENOMEM, or -EPROTO for an unreadable image.
 */
int images_init(struct images *images, struct engine *engine, const struct zone_source *zones,
		bool takes_over);
/* Frees each removed alarm that no restored file or hold has claimed. */
void images_drop_unused(struct images *images);

/* For an alarm that has just been created. */
void image_add(struct images *images, struct alarm *alarm);
/* For the changes that the engine does not announce. */
void image_touch(struct alarm *alarm);
void image_touch_account(struct account *account);

#endif
