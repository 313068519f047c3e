#include "fuse/image.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "os/clock.h"
#include "store/record.h"

static void pack_counters(struct pack *pack, const struct counters *counters)
{
	pack_number(pack, (int64_t)counters->fires);
	pack_number(pack, (int64_t)counters->misses);
	pack_number(pack, counters->wakeups);
	pack_number(pack, counters->deliveries);
	pack_number(pack, counters->late_sum);
	pack_number(pack, counters->late_max);
}

static void unpack_counters(struct unpack *unpack, struct counters *counters)
{
	counters->fires = (uint64_t)unpack_number(unpack);
	counters->misses = (uint64_t)unpack_number(unpack);
	counters->wakeups = (uint32_t)unpack_number(unpack);
	counters->deliveries = (uint32_t)unpack_number(unpack);
	counters->late_sum = unpack_number(unpack);
	counters->late_max = unpack_number(unpack);
}

static void pack_account(const handover_item_t *item, struct pack *pack)
{
	const struct account *account = const_container_of(item, struct account, image);

	pack_number(pack, account->uid);
	pack_counters(pack, &account->counters);
	pack_text(pack, account->refusal);
}

void image_touch_account(struct account *account)
{
	static const struct handover_kind kind = {HANDOVER_ACCOUNT, pack_account};

	handover_touch(&account->image, &kind);
}

static int restore_accounts(struct engine *engine)
{
	for (struct handover_cursor cursor = {0}; handover_next(HANDOVER_ACCOUNT, &cursor);) {
		struct account *account =
			accounts_get(&engine->accounts, (uid_t)unpack_number(&cursor.unpack));

		if (!account)
			return -ENOMEM;
		account->image = cursor.item;
		unpack_counters(&cursor.unpack, &account->counters);
		account->refusal = unpack_copy(&cursor.unpack, NULL);
	}
	return 0;
}

/* Also for a removed alarm, whose name and last state its open files still show. */
static size_t encode(const struct alarm *alarm, uint8_t bytes[RECORD_ENCODED_MAX])
{
	struct alarm copy = *alarm; /* since a draft wants an alarm that it may change */
	struct draft draft = draft_of(&copy);

	draft.removed = false;
	return record_encode_draft(&draft, bytes);
}

static void pack_alarm(const handover_item_t *item, struct pack *pack)
{
	const struct alarm *alarm = const_container_of(item, struct alarm, image);
	uint8_t record[RECORD_ENCODED_MAX];

	pack_number(pack, alarm->id);
	pack_bytes(pack, record, encode(alarm, record));
	pack_number(pack, alarm->slot);
	pack_number(pack, alarm->named);
	pack_number(pack, alarm->provisional);
	pack_number(pack, alarm->withdrawn);
	pack_number(pack, alarm->self_removed);
	pack_number(pack, (int64_t)alarm->lookups);
	pack_number(pack, alarm->holders);
	pack_counters(pack, &alarm->counters);
}

/* Any alarm that has an image has a reference too, so it is never freed with one. */
void image_touch(struct alarm *alarm)
{
	static const struct handover_kind kind = {HANDOVER_ALARM, pack_alarm};

	if (alarm->named || alarm->lookups)
		handover_touch(&alarm->image, &kind);
	else
		handover_forget(&alarm->image);
}

void image_add_lookup(struct alarm *alarm)
{
	alarm->lookups++;
	alarm->references++;
	image_touch(alarm);
}

void image_forget_lookups(struct fs *fs, struct alarm *alarm, uint64_t count)
{
	count = count < alarm->lookups ? count : alarm->lookups;
	alarm->lookups -= count;
	image_touch(alarm);
	engine_release(fs->engine, alarm, count);
}

static void on_change(void *context, const struct change *change)
{
	(void)context;
	if (!change->alarm || change->kind == CHANGE_AWAITED)
		return;
	image_touch(change->alarm);
	if (change->kind == CHANGE_FIRED || change->kind == CHANGE_WENT_STALE ||
	    change->kind == CHANGE_COLLECTED)
		image_touch_account(change->alarm->account);
}

/* An alarm, and the slot that it must get: inode numbers are made from slots. */
struct placement {
	struct alarm *alarm;
	slot_t slot;
};

struct restorer {
	struct fs *fs;
	struct pack loaded;   /* struct placement, by id */
	struct pack restored; /* struct placement */
};

static int compare_ids(const void *first, const void *second)
{
	const alarm_id_t a = ((const struct placement *)first)->alarm->id;
	const alarm_id_t b = ((const struct placement *)second)->alarm->id;

	return (a > b) - (a < b);
}

static size_t count_of(const struct pack *placements)
{
	return placements->length / sizeof(struct placement);
}

static struct placement *placement_at(const struct pack *placements, size_t index)
{
	return (struct placement *)(void *)placements->bytes + index;
}

static void list_loaded(struct restorer *restorer)
{
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const struct table *table = &restorer->fs->engine->tables[type];

		for (size_t slot = 0; slot < table->slot_count; slot++)
			if (table->slots[slot] && table->slots[slot]->named)
				pack_raw(&restorer->loaded,
					 &(struct placement){table->slots[slot], 0},
					 sizeof(struct placement));
	}
}

static struct alarm *find_loaded(const struct restorer *restorer, alarm_id_t id)
{
	struct alarm wanted = {.id = id};
	const struct placement *found =
		count_of(&restorer->loaded) == 0
			? NULL
			: bsearch(&(struct placement){&wanted, 0}, restorer->loaded.bytes,
				  count_of(&restorer->loaded), sizeof(*found), compare_ids);

	return found ? found->alarm : NULL;
}

/* Makes `*alarm`, or a new one if that is NULL, what the record says. */
static int apply_record(struct fs *fs, struct alarm **alarm, struct record *record)
{
	struct timing timing;

	if (!accounts_get(&fs->engine->accounts, record->owner.uid))
		return -ENOMEM;
	if (*alarm) {
		char *name = strdup(record->name);

		if (!name)
			return -ENOMEM;
		engine_rename(fs->engine, *alarm, name);
		engine_set_owner(fs->engine, *alarm, record->owner);
	} else {
		*alarm = engine_create(fs->engine, record->type, record->name, record->owner,
				       record->id);
	}

	const int result =
		*alarm ? record_take_timing(record, fs->zones, clock_read(BASE_WALL), &timing)
		       : -ENOMEM;

	if (result == 0)
		engine_restore(fs->engine, *alarm, &timing);
	return result;
}

/* Returns 1 if the store has something else than the image, and 0 if it has the same. */
static int restore_record(struct fs *fs, struct alarm **alarm, struct unpack *unpack)
{
	uint8_t loaded[RECORD_ENCODED_MAX];
	struct record record;
	size_t length;
	const uint8_t *bytes = unpack_bytes(unpack, &length);

	if (*alarm && encode(*alarm, loaded) == length && memcmp(loaded, bytes, length) == 0)
		return 0;

	int result = record_decode(&record, bytes, length);

	if (result == 0)
		result = apply_record(fs, alarm, &record);
	record_finish(&record);
	return result == 0 ? 1 : result == -ENOMEM ? result : -EPROTO;
}

static int restore_alarm(struct restorer *restorer, struct handover_cursor *cursor)
{
	struct fs *fs = restorer->fs;
	struct unpack *unpack = &cursor->unpack;
	struct alarm *alarm = find_loaded(restorer, unpack_number(unpack));
	const bool was_loaded = alarm != NULL;
	const int differs = restore_record(fs, &alarm, unpack);

	if (differs < 0)
		return differs;
	pack_raw(&restorer->restored, &(struct placement){alarm, (slot_t)unpack_number(unpack)},
		 sizeof(struct placement));

	const bool named = unpack_number(unpack);

	alarm->image = cursor->item;
	alarm->provisional = unpack_number(unpack);
	alarm->withdrawn = unpack_number(unpack);
	alarm->self_removed = unpack_number(unpack);
	alarm->lookups = (uint64_t)unpack_number(unpack);
	alarm->references += alarm->lookups;
	alarm->attributes_cached = alarm->lookups > 0;
	alarm->holders = (uint32_t)unpack_number(unpack);
	unpack_counters(unpack, &alarm->counters);
	if (named ? differs && (was_loaded || !alarm->provisional) : was_loaded)
		store_save(fs->store, alarm);
	if (!named)
		engine_remove(fs->engine, alarm);
	return 0;
}

static int restore_alarms(struct restorer *restorer)
{
	struct engine *engine = restorer->fs->engine;
	int result = 0;

	if (count_of(&restorer->loaded) > 0)
		qsort(restorer->loaded.bytes, count_of(&restorer->loaded), sizeof(struct placement),
		      compare_ids);
	for (struct handover_cursor cursor = {0};
	     result == 0 && handover_next(HANDOVER_ALARM, &cursor);)
		result = restore_alarm(restorer, &cursor);
	if (result < 0 || restorer->loaded.failed || restorer->restored.failed)
		return result < 0 ? result : -ENOMEM;
	for (size_t i = 0; i < count_of(&restorer->loaded); i++) {
		struct alarm *alarm = placement_at(&restorer->loaded, i)->alarm;

		if (!alarm->image) {
			store_save(restorer->fs->store, alarm);
			engine_remove(engine, alarm);
		}
	}
	for (size_t i = 0; result == 0 && i < count_of(&restorer->restored); i++) {
		const struct placement *placement = placement_at(&restorer->restored, i);

		result = table_move(&engine->tables[placement->alarm->type], placement->alarm,
				    placement->slot);
	}
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		table_find_free_slots(&engine->tables[type]);
	return result;
}

int images_init(struct fs *fs, bool takes_over)
{
	struct restorer restorer = {.fs = fs};
	int result = restore_accounts(fs->engine);

	list_loaded(&restorer);
	if (result == 0 && takes_over)
		result = restore_alarms(&restorer);
	for (size_t i = 0; !takes_over && i < count_of(&restorer.loaded); i++)
		image_touch(placement_at(&restorer.loaded, i)->alarm);
	if (restorer.loaded.failed)
		result = -ENOMEM;
	pack_finish(&restorer.loaded);
	pack_finish(&restorer.restored);
	fs->image_listener = (struct listener){.on_change = on_change};
	engine_listen(fs->engine, &fs->image_listener);
	return result;
}
