/* When the store flushes, and what a crash keeps of what it has not flushed. */
#include <sys/wait.h>

#include "stores.h"

static int count_after_power_cut(void)
{
	char path[SHORT_PATH];
	struct rig rig;

	fresh_directory(path, "cut");
	disk_cut_power(state_path, path);
	assert_int_equal(rig_open(&rig, path), 0);

	const size_t count = engine_alarm_count(&rig.engine);

	rig_close(&rig);
	return (int)count;
}

static int start_afresh(void **state)
{
	(void)state;
	fresh_directory(state_path, "state");
	fresh_directory(disk.device, "device");
	disk.dirty_count = 0;
	return 0;
}

static nsec_t time_to_flush(const struct rig *rig)
{
	return nsec_sub(rig->store->flush_timer.armed, clock_read(BASE_MONOTONIC));
}

static void await_flush(struct rig *rig)
{
	const struct recurring_task *flush = &rig->store->flush;

	/* The test changes alarms outside any turn, and they are saved at the end of one. */
	loop_skip_wait(&rig->loop);
	while (!flush->wanted && !flush->submitted)
		loop_turn(&rig->loop);
	while (flush->wanted || flush->submitted)
		loop_turn(&rig->loop);
}

/* Sets a series of one second, which begins when its clock reads one second. */
static struct alarm *series(struct rig *rig, enum alarm_type type, size_t number)
{
	struct alarm *alarm = numbered(&rig->engine, type, number);
	struct draft draft = draft_of(alarm);

	draft.timing.due = SECOND;
	draft.timing.period = SECOND;
	assert_int_equal(rig_commit(rig, &draft, 1, false), 0);
	engine_restore(&rig->engine, alarm, &draft.timing);
	return alarm;
}

static void fire_and_collect(struct rig *rig, struct alarm *alarm)
{
	const nsec_t now = alarm->timing.due;

	engine_refresh(&rig->engine, alarm, now);
	assert_int_equal(alarm->timing.fire.count, 1);
	engine_collect(&rig->engine, alarm, now);
}

static void a_write_is_on_the_device_within_a_second(void **state)
{
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);
	for (int count = 1; count <= 2; count++) {
		assert_int_equal(rig_set(&rig, numbered(&rig.engine, TYPE_RTC, (size_t)count), FAR,
					 NULL, false),
				 0);
		assert_true(time_to_flush(&rig) <= SECOND / 2);
		await_flush(&rig);
		assert_int_equal(count_after_power_cut(), count);
	}
	rig_close(&rig);
}

static void writes_within_400_ms_share_the_flush_that_the_first_planned(void **state)
{
	struct rig rig;
	const nsec_t start = clock_read(BASE_MONOTONIC);

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);
	assert_int_equal(rig_set(&rig, numbered(&rig.engine, TYPE_RTC, 0), FAR, NULL, false), 0);

	const nsec_t planned = rig.store->flush_timer.armed;

	assert_true(planned >= start + 400 * NSEC_PER_MSEC);
	assert_int_equal(rig_set(&rig, numbered(&rig.engine, TYPE_RTC, 1), FAR, NULL, false), 0);
	assert_true(rig.store->flush_timer.armed == planned);
	rig_close(&rig);
}

static void the_progress_of_a_series_is_flushed_once_a_minute(void **state)
{
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);

	struct alarm *alarm = series(&rig, TYPE_RTC, 0);
	const nsec_t start = clock_read(BASE_MONOTONIC);

	fire_and_collect(&rig, alarm);
	await_flush(&rig);

	const long flushes = disk.flushes;

	for (int i = 0; i < 5000; i++) {
		fire_and_collect(&rig, alarm);
		rig_turn(&rig);
	}
	assert_true(rig.store->flush_timer.armed >= start + 55 * SECOND);
	assert_true(time_to_flush(&rig) <= 60 * SECOND);
	assert_int_equal(disk.flushes, flushes);
	engine_announce(&rig.engine, &(struct change){CHANGE_SUSPEND, .sleep_kind = "suspend"});
	assert_true(time_to_flush(&rig) <= 0);
	rig_close(&rig);
}

static void a_series_that_nobody_reads_is_never_flushed_for(void **state)
{
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);

	struct alarm *alarm = series(&rig, TYPE_RTC_WAKEUP, 0);

	await_flush(&rig);
	for (int i = 0; i < 3; i++) {
		engine_refresh(&rig.engine, alarm, alarm->timing.due);
		rig_turn(&rig);
		assert_true(rig.store->flush_timer.armed == NSEC_NEVER);
	}
	rig_close(&rig);
}

static void without_a_journal_the_progress_of_a_series_is_flushed_within_a_second(void **state)
{
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);
	assert_int_equal(unlink(rig.store->journal.path), 0);
	fire_and_collect(&rig, series(&rig, TYPE_SYSTEMTIME, 0));
	rig_turn(&rig);
	assert_true(time_to_flush(&rig) <= SECOND / 2 || rig.store->flush.wanted);
	rig_close(&rig);
}

static void a_fire_that_was_the_last_is_flushed_within_a_second(void **state)
{
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);

	struct alarm *alarm = numbered(&rig.engine, TYPE_RTC, 0);

	assert_int_equal(rig_set(&rig, alarm, SECOND, NULL, true), 0);
	rig.store->progress_due = clock_read(BASE_BOOT) + 60 * SECOND;
	engine_refresh(&rig.engine, alarm, SECOND);
	await_flush(&rig);
	engine_collect(&rig.engine, alarm, SECOND);
	rig_turn(&rig);
	assert_true(time_to_flush(&rig) <= SECOND / 2 || rig.store->flush.wanted);
	rig_close(&rig);
}

static void types_that_a_reboot_discards_are_never_flushed_for(void **state)
{
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);

	const long flushes = disk.flushes;

	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		for (size_t number = 0; !type_survives_reboot(type) && number < 500; number++) {
			fire_and_collect(&rig, series(&rig, type, number));
			assert_int_equal(
				rig_set(&rig, find_numbered(&rig, type, number), FAR, NULL, true),
				0);
		}
	}
	assert_true(rig.store->flush_timer.armed == NSEC_NEVER);
	assert_int_equal(disk.flushes, flushes);
	rig_close(&rig);
	assert_int_equal(rig_open(&rig, state_path), 0);
	assert_int_equal(engine_alarm_count(&rig.engine), 1500);
	rig_close(&rig);
}

static void types_that_a_reboot_discards_go_to_the_database_with_other_changes(void **state)
{
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);
	series(&rig, TYPE_SYSTEMTIME, 0);
	series(&rig, TYPE_RTC, 0);
	await_flush(&rig);
	assert_int_equal(count_after_power_cut(), 2);
	rig_close(&rig);
}

static void a_flush_that_fails_shows_and_is_tried_again_until_it_is_written(void **state)
{
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);
	silence_log(true);
	assert_int_equal(rig_set(&rig, numbered(&rig.engine, TYPE_RTC, 0), FAR, NULL, false), 0);
	disk.flushes_fail = true;
	await_flush(&rig);
	assert_true(is_failing(&rig));
	disk.flushes_fail = false;
	assert_true(time_to_flush(&rig) <= SECOND);
	await_flush(&rig);
	assert_false(is_failing(&rig));
	assert_int_equal(count_after_power_cut(), 1);
	rig_close(&rig);
}

static void a_failing_disk_takes_no_change_and_is_tried_at_pauses_of_up_to_a_minute(void **state)
{
	static const int pauses[] = {1, 2, 4, 8, 16, 32, 60, 60};
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);
	silence_log(true);
	series(&rig, TYPE_RTC, 0);
	disk.flushes_fail = true;
	for (size_t i = 0; i < sizeof(pauses) / sizeof(*pauses); i++) {
		const nsec_t start = clock_read(BASE_MONOTONIC);

		timer_arm(&rig.store->flush_timer, 0);
		await_flush(&rig);
		assert_true(rig.store->flush_timer.armed >= start + pauses[i] * SECOND);
		assert_true(time_to_flush(&rig) <= pauses[i] * SECOND);
	}
	assert_int_equal(rig_set(&rig, numbered(&rig.engine, TYPE_RTC, 1), FAR, NULL, false), -EIO);
	disk.flushes_fail = false;
	rig_close(&rig);
}

static void a_change_that_a_failing_disk_has_not_taken_outlives_a_stop(void **state)
{
	struct rig rig;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);
	silence_log(true);
	series(&rig, TYPE_RTC, 0);
	disk.fault = FAULT_FOR_EVER;
	disk.countdown = 0;
	rig_close(&rig);
	disk.fault = FAULT_NONE;
	assert_int_equal(rig_open(&rig, state_path), 0);
	assert_non_null(find_numbered(&rig, TYPE_RTC, 0));
	rig_close(&rig);
}

static void count_success(void *context, int result, const char *cause)
{
	(void)cause;
	*(int *)context += result == 0;
}

static void commits_that_wait_together_share_a_flush_and_complete_in_slices(void **state)
{
	struct rig rig;
	int done = 0;

	(void)state;
	assert_int_equal(rig_open(&rig, state_path), 0);

	const long flushes = disk.flushes;

	/* The writer takes the first few, and is held in their flush while the rest arrive. */
	pthread_mutex_lock(&flush_gate);
	for (size_t number = 0; number < 2000; number++) {
		const struct draft draft = draft_of(numbered(&rig.engine, TYPE_RTC, number));

		store_commit(rig.store, &draft, 1, (struct commit_terms){.durable = true},
			     (struct completion){count_success, &done});
	}
	pthread_mutex_unlock(&flush_gate);
	while (store_is_committing(rig.store)) {
		const int before = done;

		loop_turn(&rig.loop);
		assert_in_range(done - before, 0, 16);
	}
	assert_int_equal(done, 2000);
	assert_in_range(disk.flushes - flushes, 1, 12);
	assert_int_equal(count_after_power_cut(), 2000);
	rig_close(&rig);
}

/* This fills the ring many times over, and has the backlog compacted. */
static void a_crash_keeps_all_the_progress_of_many_series(void **state)
{
	enum {
		COUNT = 3000,
		ROUNDS = 8
	};
	static struct rig rig;
	int status;
	const pid_t child = fork();

	(void)state;
	if (child == 0) {
		rig_open(&rig, state_path);
		for (size_t number = 0; number < COUNT; number++)
			series(&rig, TYPE_SYSTEMTIME, number);
		for (int round = 0; round < ROUNDS; round++) {
			for (size_t number = 0; number < COUNT; number++)
				fire_and_collect(&rig,
						 find_numbered(&rig, TYPE_SYSTEMTIME, number));
			while (!list_is_empty(&rig.store->unsaved))
				rig_turn(&rig);
		}
		_exit(0);
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_int_equal(status, 0);
	assert_int_equal(rig_open(&rig, state_path), 0);
	assert_in_range(journal_size(&rig.store->journal), COUNT, COUNT * 100 * 4);
	for (size_t number = 0; number < COUNT; number++) {
		const struct alarm *alarm = find_numbered(&rig, TYPE_SYSTEMTIME, number);

		assert_non_null(alarm);
		assert_true(alarm->timing.due == (ROUNDS + 1) * SECOND &&
			    !alarm->timing.fire.count);
	}
	rig_close(&rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(a_write_is_on_the_device_within_a_second, start_afresh),
		cmocka_unit_test_setup(writes_within_400_ms_share_the_flush_that_the_first_planned,
				       start_afresh),
		cmocka_unit_test_setup(the_progress_of_a_series_is_flushed_once_a_minute,
				       start_afresh),
		cmocka_unit_test_setup(a_series_that_nobody_reads_is_never_flushed_for,
				       start_afresh),
		cmocka_unit_test_setup(
			without_a_journal_the_progress_of_a_series_is_flushed_within_a_second,
			start_afresh),
		cmocka_unit_test_setup(a_fire_that_was_the_last_is_flushed_within_a_second,
				       start_afresh),
		cmocka_unit_test_setup(types_that_a_reboot_discards_are_never_flushed_for,
				       start_afresh),
		cmocka_unit_test_setup(
			types_that_a_reboot_discards_go_to_the_database_with_other_changes,
			start_afresh),
		cmocka_unit_test_setup(
			a_flush_that_fails_shows_and_is_tried_again_until_it_is_written,
			start_afresh),
		cmocka_unit_test_setup(
			a_failing_disk_takes_no_change_and_is_tried_at_pauses_of_up_to_a_minute,
			start_afresh),
		cmocka_unit_test_setup(a_change_that_a_failing_disk_has_not_taken_outlives_a_stop,
				       start_afresh),
		cmocka_unit_test_setup(
			commits_that_wait_together_share_a_flush_and_complete_in_slices,
			start_afresh),
		cmocka_unit_test_setup(a_crash_keeps_all_the_progress_of_many_series, start_afresh),
	};

	return cmocka_run_group_tests(tests, stores_open, stores_close);
}
