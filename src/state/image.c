#include "state/image.h"

#include <errno.h>

#include "os/clock.h"
#include "state/record.h"

static void pack_counters(struct buffer *pack, const struct counters *counters)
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

static void pack_account(const handover_item_t *item, struct buffer *pack)
{
	const struct account *account = const_container_of(item, struct account, image);

	pack_number(pack, account->uid);
	pack_counters(pack, &account->counters);
	pack_text(pack, account->refusal);
}

void image_touch_account(struct account *account)
{
	static const struct handover_kind kind = {HANDOVER_ACCOUNT, .pack = pack_account};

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

static void pack_alarm(const handover_item_t *item, struct buffer *pack)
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
	pack_number(pack, 0); /* unused: version 0.2.0 counted the kernel's lookups here */
	pack_number(pack, alarm->holders);
	pack_counters(pack, &alarm->counters);
	pack_number(pack, alarm->generation);
}

void image_touch(struct alarm *alarm)
{
	static const struct handover_kind kind = {HANDOVER_ALARM, .pack = pack_alarm};

	handover_touch(&alarm->image, &kind);
}

static void forget_image(struct alarm *alarm)
{
	handover_forget(&alarm->image);
}

static void pack_generation(const handover_item_t *item, struct buffer *pack)
{
	pack_number(pack,
		    const_container_of(item, struct images, generation_item)->engine->generation);
}

void image_add(struct images *images, struct alarm *alarm)
{
	static const struct handover_kind kind = {HANDOVER_GENERATION, .pack = pack_generation};

	handover_touch(&images->generation_item, &kind);
	image_touch(alarm);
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

/* Makes an alarm with the record's id and name, in the slot that its inode number is made from. */
static int restore_alarm(struct images *images, const struct zone_source *zones,
			 struct record *record, struct handover_cursor *cursor)
{
	struct unpack *unpack = &cursor->unpack;

	if (table_choose_slot(&images->engine->tables[record->type],
			      (slot_t)unpack_number(unpack)) < 0)
		return -ENOMEM;

	struct alarm *alarm = engine_create(images->engine, record->type, record->name,
					    record->owner, record->id);
	struct timing timing;
	const int result =
		alarm ? record_take_timing(record, zones, clock_read(BASE_WALL), &timing) : -ENOMEM;

	if (result < 0)
		return result;
	alarm->references++; /* until images_drop_unused() */
	if (!unpack_number(unpack))
		engine_remove(images->engine, alarm);
	engine_restore(images->engine, alarm, &timing);
	alarm->image = cursor->item;
	alarm->provisional = unpack_number(unpack);
	alarm->withdrawn = unpack_number(unpack);
	alarm->self_removed = unpack_number(unpack);
	unpack_number(unpack);
	alarm->holders = (uint32_t)unpack_number(unpack);
	unpack_counters(unpack, &alarm->counters);
	alarm->generation = (uint32_t)unpack_number(unpack);
	alarm->attributes_cached = true;
	return 0;
}

static int restore_alarms(struct images *images, const struct zone_source *zones)
{
	struct handover_cursor cursor = {0};
	int result = 0;

	/* Slots may have been freed since the last alarm was made. */
	handover_next(HANDOVER_GENERATION, &cursor);
	images->generation_item = cursor.item;
	images->engine->generation = (uint32_t)unpack_number(&cursor.unpack) + 1;
	cursor = (struct handover_cursor){0};
	while (result == 0 && handover_next(HANDOVER_ALARM, &cursor)) {
		struct record record;
		size_t length;

		unpack_number(&cursor.unpack); /* the id, which the record has too */

		const uint8_t *bytes = unpack_bytes(&cursor.unpack, &length);

		result = record_decode(&record, bytes, length);
		if (result == 0)
			result = restore_alarm(images, zones, &record, &cursor);
		record_finish(&record);
	}
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		table_find_free_slots(&images->engine->tables[type]);
	return result == 0 || result == -ENOMEM ? result : -EPROTO;
}

static void add_loaded(void *images, struct alarm *alarm)
{
	image_add(images, alarm);
}

int images_init(struct images *images, struct engine *engine, const struct zone_source *zones,
		bool takes_over)
{
	*images = (struct images){engine, {.on_change = on_change}, .takes_over = takes_over};

	int result = restore_accounts(images->engine);

	if (result == 0 && takes_over)
		result = restore_alarms(images, zones);
	if (!takes_over)
		engine_for_each(images->engine, add_loaded, images);
	images->engine->before_free = forget_image;
	engine_listen(images->engine, &images->listener);
	return result;
}

static void drop_reference(void *engine, struct alarm *alarm)
{
	engine_release(engine, alarm, 1);
}

void images_drop_unused(struct images *images)
{
	if (images->takes_over)
		engine_for_each(images->engine, drop_reference, images->engine);
}
