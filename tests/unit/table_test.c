#include "engines.h"

#include <string.h>

enum {
	NAMES = 3000
};

static void names_are_found_exactly_while_they_exist(void **state)
{
	static struct alarm *alarms[NAMES];
	struct random random = {7};
	struct engine engine;
	size_t count = 0;
	char name[32];

	(void)state;
	engine_init(&engine, 99);
	for (int step = 0; step < 40000; step++) {
		const size_t i = (size_t)random_between(&random, 0, NAMES - 1);

		snprintf(name, sizeof(name), "%zu", i);
		assert_ptr_equal(table_find(&engine.tables[TYPE_RTC], name), alarms[i]);
		assert_null(table_find(&engine.tables[TYPE_POWER_ON], name));
		if (!alarms[i]) {
			alarms[i] = numbered(&engine, TYPE_RTC, i);
			assert_ptr_equal(table_at(&engine.tables[TYPE_RTC], alarms[i]->slot),
					 alarms[i]);
			count++;
		} else if (random_next(&random) % 3 == 0) {
			engine_remove(&engine, alarms[i]);
			alarms[i] = NULL;
			count--;
		}
		assert_int_equal(engine_alarm_count(&engine), count);
	}
	assert_in_range(engine.tables[TYPE_RTC].slot_count, count, NAMES);
	engine_finish(&engine);
}

static void a_removed_alarm_keeps_its_slot_until_its_last_reference_goes(void **state)
{
	struct engine engine;

	(void)state;
	engine_init(&engine, 0);

	struct alarm *old = numbered(&engine, TYPE_RTC, 1);
	const slot_t slot = old->slot;

	engine_retain(old);
	engine_remove(&engine, old);
	assert_int_not_equal(numbered(&engine, TYPE_RTC, 1)->slot, slot);
	assert_int_equal(old->account->alarms, 1);
	engine_release(&engine, old);
	assert_int_equal(numbered(&engine, TYPE_RTC, 2)->slot, slot);
	engine_finish(&engine);
}

static void a_renamed_alarm_answers_to_its_new_name_only(void **state)
{
	struct engine engine;

	(void)state;
	engine_init(&engine, 0);

	struct alarm *alarm = numbered(&engine, TYPE_RTC, 1);

	engine_rename(&engine, alarm, strdup("tea"));
	assert_null(table_find(&engine.tables[TYPE_RTC], "1"));
	assert_ptr_equal(table_find(&engine.tables[TYPE_RTC], "tea"), alarm);
	engine_finish(&engine);
}

/* Notes what it hears. If it has an engine, it collects each fire at once, as a reader does. */
struct hearer {
	struct listener listener;
	struct engine *collects_in;
	enum change_kind heard[4];
	size_t count;
};

static void hear(void *context, const struct change *change)
{
	struct hearer *hearer = context;

	assert_in_range(hearer->count, 0, 3);
	hearer->heard[hearer->count++] = change->kind;
	if (hearer->collects_in && change->kind == CHANGE_FIRED)
		engine_collect(hearer->collects_in, change->alarm, change->fire.due);
}

static void a_change_that_a_listener_makes_reaches_later_listeners_after_its_cause(void **state)
{
	struct engine engine;
	struct hearer first = {{hear, .context = &first}, .collects_in = &engine};
	struct hearer second = {.listener = {hear, .context = &second}};
	struct command command = setting(SECOND, 0, 0);

	(void)state;
	engine_init(&engine, 0);

	struct alarm *alarm = numbered(&engine, TYPE_RTC, 1);

	assert_int_equal(engine_apply(&engine, alarm, &command, 0), 0);
	engine_listen(&engine, &first.listener);
	engine_listen(&engine, &second.listener);
	engine_refresh(&engine, alarm, SECOND);
	assert_int_equal(second.count, 2);
	assert_int_equal(second.heard[0], CHANGE_FIRED);
	assert_int_equal(second.heard[1], CHANGE_COLLECTED);
	assert_int_equal(alarm->references, 1);
	engine_finish(&engine);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(names_are_found_exactly_while_they_exist),
		cmocka_unit_test(a_removed_alarm_keeps_its_slot_until_its_last_reference_goes),
		cmocka_unit_test(a_renamed_alarm_answers_to_its_new_name_only),
		cmocka_unit_test(
			a_change_that_a_listener_makes_reaches_later_listeners_after_its_cause),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
