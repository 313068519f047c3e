/* SHIM: the old ways into the store, until daemon/, fs/ and power/ use only state/store.h. */
#ifndef ALARMFS_STATE_SHIMS_H
#define ALARMFS_STATE_SHIMS_H

#include <errno.h>

#include "../../src/state/store_private.h"

/* For these five: store_open() and store_close(). */
static inline int store_init(struct store *store, struct engine *engine,
			     const struct zone_source *zones, const char *directory,
			     struct reason *reason)
{
	return store_load(store, &(struct store_setup){engine, NULL, zones, directory, false},
			  reason);
}

static inline int store_take_over(struct store *store, struct engine *engine, const char *directory,
				  struct loop *loop, struct reason *reason)
{
	return store_load(store, &(struct store_setup){engine, loop, NULL, directory, true},
			  reason);
}

/* SHIM: drop the call. */
static inline void store_expect_commit(struct store *store)
{
	(void)store;
}

#define images_drop_unused(images) ((void)0)

/* store_add_alarm(store, alarm) */
#define image_add(pointer, alarm)                                                                  \
	store_add_alarm(container_of(pointer, struct store, images), alarm)
/* store_add_open_command(store, ...) */
#define open_command_begin(pointer, ...)                                                           \
	store_add_open_command(container_of(pointer, struct store, open_commands), __VA_ARGS__)
/* store_set_rtc_claim() */
#define store_save_claim(store) ((store)->claim_unsaved = true)

#endif
