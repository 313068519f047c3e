/*
 * An image is the item in the handover for one alarm or one account. Each alarm has one for as long
 * as it exists. A takeover reads nothing else, since the disk may be stalled or failing.
 */
#include <errno.h>

#include "os/clock.h"
#include "store_private.h"

static const struct saved_field counter_fields[] = {
	SAVED(struct counters, fires),
	SAVED(struct counters, misses),
	SAVED(struct counters, wakeups),
	SAVED(struct counters, deliveries),
	SAVED(struct counters, late_sum),
	SAVED(struct counters, late_max),
	SAVED_END,
};

static const struct saved_field account_fields[] = {
	SAVED(struct account, uid),
	SAVED_STRUCT(struct account, counters, counter_fields),
	SAVED(struct account, refusal),
	SAVED_END,
};

static const struct handover_kind account_kind = {HANDOVER_ACCOUNT, offsetof(struct account, image),
						  .fields = account_fields};

/*
 * An alarm's image begins with what restore_alarm() needs before there is an alarm to unpack into.
 * A removed alarm has a whole record too, since its open files still show its name and last state.
 */
static void pack_identity(const void *object, struct buffer *out)
{
	struct alarm alarm = *(const struct alarm *)object; /* a draft's alarm cannot be const */
	struct draft draft = draft_of(&alarm);
	uint8_t record[RECORD_ENCODED_MAX];

	draft.removed = false;
	pack_number(out, alarm.id); /* the record has it too, but version 0.2.0 reads it here */
	pack_bytes(out, record, record_encode_draft(&draft, record));
	pack_number(out, alarm.slot);
	pack_number(out, alarm.named);
}

static void identity_is_unpacked_already(void *object, struct unpack *in)
{
	(void)object, (void)in;
}

/* These two are bit-fields, which SAVED() cannot take. */
static void pack_flags(const void *object, struct buffer *out)
{
	const struct alarm *alarm = object;

	pack_number(out, alarm->provisional);
	pack_number(out, alarm->withdrawn);
}

static void unpack_flags(void *object, struct unpack *in)
{
	struct alarm *alarm = object;

	alarm->provisional = unpack_number(in);
	alarm->withdrawn = unpack_number(in);
}

static const struct saved_field alarm_fields[] = {
	SAVED_CUSTOM(pack_identity, identity_is_unpacked_already),
	SAVED_CUSTOM(pack_flags, unpack_flags),
	SAVED(struct alarm, self_removed),
	SAVED_UNUSED, /* version 0.2.0 counts the kernel's lookups here */
	SAVED(struct alarm, holders),
	SAVED_STRUCT(struct alarm, counters, counter_fields),
	SAVED(struct alarm, generation),
	SAVED_END,
};

static const struct handover_kind alarm_kind = {HANDOVER_ALARM, offsetof(struct alarm, image),
						.fields = alarm_fields};

static void pack_generation(const void *object, struct buffer *out)
{
	pack_number(out, ((const struct store *)object)->engine->generation);
}

static void unpack_generation(void *object, struct unpack *in)
{
	((struct store *)object)->engine->generation = (uint32_t)unpack_number(in);
}

static const struct saved_field generation_fields[] = {
	SAVED_CUSTOM(pack_generation, unpack_generation),
	SAVED_END,
};

static const struct handover_kind generation_kind = {
	HANDOVER_GENERATION, offsetof(struct store, generation_item), .fields = generation_fields};

void store_touch_account(struct account *account)
{
	handover_touch(&account->image, &account_kind);
}

void store_touch_alarm(struct alarm *alarm)
{
	handover_touch(&alarm->image, &alarm_kind);
}

void store_add_alarm(struct store *store, struct alarm *alarm)
{
	handover_touch(&store->generation_item, &generation_kind);
	store_touch_alarm(alarm);
}

static void add_image(void *store, struct alarm *alarm)
{
	store_add_alarm(store, alarm);
}

static void forget_image(struct alarm *alarm)
{
	handover_forget(&alarm->image);
}

static void on_change(void *context, const struct change *change)
{
	(void)context;
	if (!change->alarm || change->kind == CHANGE_AWAITED)
		return;
	store_touch_alarm(change->alarm);
	if (change->kind == CHANGE_FIRED || change->kind == CHANGE_WENT_STALE ||
	    change->kind == CHANGE_COLLECTED)
		store_touch_account(change->alarm->account);
}

static int restore_accounts(struct engine *engine)
{
	for (struct handover_cursor cursor = {0}; handover_next(HANDOVER_ACCOUNT, &cursor);) {
		struct unpack peek = cursor.unpack;
		struct account *account =
			accounts_get(&engine->accounts, (uid_t)unpack_number(&peek));

		if (!account)
			return -ENOMEM;
		handover_restore_at(&cursor, &account->image, &account_kind);
	}
	return 0;
}

/* The alarm must get its old slot, since its inode number is made from that. */
static int restore_alarm(struct engine *engine, const struct zone_source *zones,
			 struct record *record, struct handover_cursor *cursor)
{
	const slot_t slot = (slot_t)unpack_number(&cursor->unpack);
	const bool named = unpack_number(&cursor->unpack);

	if (table_choose_slot(&engine->tables[record->type], slot) < 0)
		return -ENOMEM;

	struct alarm *alarm =
		engine_create(engine, record->type, record->name, record->owner, record->id);
	struct timing timing;
	const int result =
		alarm ? record_take_timing(record, zones, clock_read(BASE_WALL), &timing) : -ENOMEM;

	if (result < 0)
		return result;
	engine_retain(alarm); /* until store_start() */
	if (!named)
		engine_remove(engine, alarm);
	engine_restore(engine, alarm, &timing);
	handover_restore_at(cursor, &alarm->image, &alarm_kind);
	alarm->attributes_cached = true; /* the kernel may have them from the last server */
	return 0;
}

static int restore_alarms(struct store *store, const struct zone_source *zones)
{
	struct engine *engine = store->engine;
	struct handover_cursor cursor = {0};
	int result = 0;

	/* The generation is saved when an alarm is made, and slots may have been freed since. */
	handover_restore(&store->generation_item, &generation_kind);
	engine->generation++;
	while (result == 0 && handover_next(HANDOVER_ALARM, &cursor)) {
		struct record record;
		size_t length;

		unpack_number(&cursor.unpack); /* the id */

		const uint8_t *bytes = unpack_bytes(&cursor.unpack, &length);

		result = record_decode(&record, bytes, length);
		if (result == 0)
			result = restore_alarm(engine, zones, &record, &cursor);
		record_finish(&record);
	}
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++)
		table_find_free_slots(&engine->tables[type]);
	return result == 0 || result == -ENOMEM ? result : -EPROTO;
}

int images_init(struct store *store, const struct zone_source *zones, bool takes_over)
{
	struct engine *engine = store->engine;
	int result = restore_accounts(engine);

	if (result == 0 && takes_over)
		result = restore_alarms(store, zones);
	if (!takes_over)
		engine_for_each(engine, add_image, store);
	engine->before_free = forget_image;
	store->image_listener.on_change = on_change;
	engine_listen(engine, &store->image_listener);
	return result;
}
