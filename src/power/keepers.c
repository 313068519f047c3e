#include "keepers.h"

#include <string.h>

#include "os/clock.h"

static const struct saved_field keeper_fields[] = {
	SAVED_STRUCT(struct keeper, name, owned_name_fields),
	SAVED(struct keeper, alarm),
	SAVED(struct keeper, total),
	SAVED(struct keeper, since),
	SAVED_END,
};

static void pack_keepers(const void *object, struct buffer *out)
{
	const struct keepers *keepers = object;

	for (size_t i = 0; i < KEEPERS_MAX; i++)
		pack_fields(out, keeper_fields, &keepers->all[i]);
}

static void unpack_keepers(void *object, struct unpack *in)
{
	struct keepers *keepers = object;

	for (size_t i = 0; i < KEEPERS_MAX; i++)
		unpack_fields(in, keeper_fields, &keepers->all[i]);
}

static const struct saved_field keepers_fields[] = {
	SAVED_CUSTOM(pack_keepers, unpack_keepers),
	SAVED_END,
};

static const struct handover_kind keepers_kind = {
	HANDOVER_KEEPERS, .item_offset = offsetof(struct keepers, item), .fields = keepers_fields};

void keepers_init(struct keepers *keepers)
{
	*keepers = (struct keepers){0};
	handover_restore(&keepers->item, &keepers_kind);
}

static nsec_t total_of(const struct keeper *keeper, nsec_t now)
{
	return keeper->total + (keeper->since ? now - keeper->since : 0);
}

/* Finds or makes the place of the alarm, or else of the reason, and marks that as `is_keeping`. */
static void mark(struct keepers *keepers, const struct alarm *alarm, const char *reason,
		 bool is_keeping[KEEPERS_MAX])
{
	const size_t length = strcspn(reason, ":");
	const alarm_id_t id = alarm ? alarm->id : 0;
	size_t least = KEEPERS_MAX;

	for (size_t i = 0; i < KEEPERS_MAX; i++) {
		const struct keeper *keeper = &keepers->all[i];

		if (keeper->alarm == id &&
		    (alarm || (strlen(keeper->name.text) == length &&
			       strncmp(keeper->name.text, reason, length) == 0))) {
			is_keeping[i] = true;
			return;
		}
		if (!keeper->since && !is_keeping[i] &&
		    (least == KEEPERS_MAX || keeper->total < keepers->all[least].total))
			least = i;
	}
	if (least == KEEPERS_MAX)
		return;
	keepers->all[least] = (struct keeper){.alarm = id};
	if (alarm)
		keepers->all[least].name = owned_name_of(alarm);
	else
		snprintf(keepers->all[least].name.text, ALARM_PATH_SIZE, "%.*s", (int)length,
			 reason);
	is_keeping[least] = true;
}

void keepers_update(struct keepers *keepers, const struct holds *holds, const char *reason)
{
	bool is_keeping[KEEPERS_MAX] = {0};
	size_t count = 0;

	for (; count < KEEPERS_MAX / 2 && !holds->are_waived && holds_alarm_at(holds, count);
	     count++)
		mark(keepers, holds_alarm_at(holds, count), "", is_keeping);
	if (count == 0 && reason[0])
		mark(keepers, NULL, reason, is_keeping);
	for (size_t i = 0; i < KEEPERS_MAX; i++) {
		struct keeper *keeper = &keepers->all[i];

		if (is_keeping[i] == (keeper->since != 0))
			continue;

		const nsec_t now = clock_read(BASE_MONOTONIC);

		keeper->total = total_of(keeper, now);
		keeper->since = is_keeping[i] ? now : 0;
		handover_touch(&keepers->item, &keepers_kind);
	}
}

struct owned_name keepers_longest(const struct keepers *keepers)
{
	const nsec_t now = clock_read(BASE_MONOTONIC);
	const struct keeper *longest = keepers->all;

	for (size_t i = 1; i < KEEPERS_MAX; i++)
		if (total_of(&keepers->all[i], now) > total_of(longest, now))
			longest = &keepers->all[i];
	return longest->name;
}

void keepers_clear(struct keepers *keepers)
{
	memset(keepers->all, 0, sizeof(keepers->all));
	handover_touch(&keepers->item, &keepers_kind);
}
