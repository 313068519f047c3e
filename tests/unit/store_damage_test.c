/* Damages each page of a database in turn. The alarms are right, or `status` names a loss. */
#include <sys/wait.h>

#include "stores.h"

enum {
	ALARMS = 100,
	PAGE = 1024,
	ROWS_A_PAGE_MAX = 14,
	FILE_SIZE_MAX = 64 * PAGE,
	FLIPS_A_PAGE = 4,
	LONG_LABEL = 1000, /* which takes an overflow page */
};

static uint8_t sound[FILE_SIZE_MAX];
static size_t sound_size;

static enum alarm_type type_of(size_t number)
{
	return number % 2 ? TYPE_RTC : TYPE_SYSTEMTIME;
}

static char *label_of(size_t number)
{
	char *label;

	assert_true(asprintf(&label, "%0*zu", number % 40 ? 8 : LONG_LABEL, number) > 0);
	return label;
}

/* It once had as many alarms again, whose freed pages must not bring them back. */
static void make_sound_database(void)
{
	struct rig rig;

	fresh_directory(state_path, "state");
	assert_int_equal(rig_open(&rig, state_path), 0);
	for (size_t number = 0; number < (size_t)2 * ALARMS; number++)
		assert_int_equal(rig_set(&rig, numbered(&rig.engine, type_of(number), number),
					 FAR + (nsec_t)number, label_of(number), false),
				 0);
	assert_int_equal(rig_commit(&rig, NULL, 0, true), 0);
	for (size_t number = ALARMS; number < (size_t)2 * ALARMS; number++)
		engine_remove(&rig.engine, find_numbered(&rig, type_of(number), number));
	rig_close(&rig);

	const int fd = open(database_path, O_RDONLY);

	sound_size = (size_t)read(fd, sound, sizeof(sound));
	close(fd);
	assert_in_range(sound_size, 10 * PAGE, sizeof(sound) - 1);
}

static void install(const uint8_t *bytes, size_t size)
{
	fresh_directory(state_path, "state");

	const int fd = open(database_path, O_WRONLY | O_CREAT, 0600);

	assert_int_equal(write(fd, bytes, size), size);
	close(fd);
}

static void install_with_zeroed_page(size_t page)
{
	uint8_t bytes[FILE_SIZE_MAX];

	memcpy(bytes, sound, sound_size);
	memset(bytes + page * PAGE, 0, PAGE);
	install(bytes, sound_size);
}

/* Checks that each alarm is one that was set, and returns how many are missing. */
static size_t count_missing(const struct rig *rig)
{
	size_t found = 0;

	for (size_t number = 0; number < ALARMS; number++) {
		const struct alarm *alarm = find_numbered(rig, type_of(number), number);
		char *label = label_of(number);

		if (alarm) {
			assert_true(alarm->timing.due == FAR + (nsec_t)number);
			assert_true(alarm->timing.snooze == NSEC_NEVER &&
				    !alarm->timing.fire.count);
			assert_int_equal(alarm->owner.uid, 0);
			assert_string_equal(alarm->timing.label, label);
			found++;
		}
		free(label);
	}
	assert_int_equal(engine_alarm_count(&rig->engine), found);
	return ALARMS - found;
}

/* Starts on what is installed, and then on what that start has left. */
static size_t start_twice(void)
{
	struct rig rig;

	assert_int_equal(rig_open(&rig, state_path), 0);

	const size_t missing = count_missing(&rig);

	assert_true(missing == 0 || reports_loss(&rig));
	rig_close(&rig);
	assert_int_equal(rig_open(&rig, state_path), 0);
	assert_int_equal(count_missing(&rig), missing);
	assert_false(reports_loss(&rig));
	rig_close(&rig);
	return missing;
}

static void a_zeroed_page_loses_only_the_alarms_that_were_on_it(void **state)
{
	size_t sum = 0;

	(void)state;
	make_sound_database();
	for (size_t page = 0; page < sound_size / PAGE; page++) {
		install_with_zeroed_page(page);

		const size_t missing = start_twice();

		assert_in_range(missing, 0, ROWS_A_PAGE_MAX);
		sum += missing;
	}
	/* Each alarm is on one page, and those with a long label on two. */
	assert_int_equal(sum, ALARMS + 3);
}

static void a_flipped_bit_never_changes_an_alarm_and_loses_none_in_silence(void **state)
{
	uint8_t bytes[FILE_SIZE_MAX];
	struct random random = {1};
	size_t sum = 0;

	(void)state;
	make_sound_database();
	for (size_t flip = 0; flip < FLIPS_A_PAGE * sound_size / PAGE; flip++) {
		/* The first flip in each page hits its header. */
		const int64_t span = flip % FLIPS_A_PAGE ? PAGE : 12;
		const size_t at =
			flip / FLIPS_A_PAGE * PAGE + (size_t)random_between(&random, 0, span - 1);

		memcpy(bytes, sound, sound_size);
		bytes[at] ^= (uint8_t)(1U << random_between(&random, 0, 7));
		install(bytes, sound_size);

		const size_t missing = start_twice();

		assert_in_range(missing, 0, ROWS_A_PAGE_MAX);
		sum += missing;
	}
	assert_true(sum > 0);
}

static void a_garbled_boot_id_is_not_taken_for_a_reboot(void **state)
{
	uint8_t bytes[FILE_SIZE_MAX];
	struct rig rig;

	(void)state;
	make_sound_database();
	memcpy(bytes, sound, sound_size);
	assert_int_equal(rig_open(&rig, state_path), 0);

	uint8_t *id = memmem(bytes, sound_size, rig.store->directory.boot_id, 36);

	rig_close(&rig);
	assert_non_null(id);
	id[3] ^= 1;
	install(bytes, sound_size);
	assert_int_equal(start_twice(), 0);
}

static bool start_with_fault(enum fault fault, long call)
{
	int status;
	const pid_t child = fork();

	if (child == 0) {
		static struct rig rig;

		disk.fault = fault;
		disk.countdown = call;
		rig_open(&rig, state_path);
		silence_log(true);
		rig_close(&rig);
		_exit(disk.struck ? CRASH_STATUS : 0);
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_true(WIFEXITED(status));
	assert_true(WEXITSTATUS(status) == 0 || WEXITSTATUS(status) == CRASH_STATUS);
	return WEXITSTATUS(status) == CRASH_STATUS;
}

static void rescued_alarms_outlive_a_start_that_fails_or_crashes_at_any_call(void **state)
{
	(void)state;
	make_sound_database();
	for (enum fault fault = FAULT_FOR_EVER; fault <= FAULT_CRASH; fault++) {
		bool struck = true;
		long call = 0;

		for (; struck; call++) {
			install_with_zeroed_page(1);
			struck = start_with_fault(fault, call);
			assert_int_equal(start_twice(), 0);
		}
		assert_in_range(call, 30, 500);
	}
}

static void a_read_error_at_the_start_loses_nothing(void **state)
{
	bool struck = true;
	long call = 0;

	(void)state;
	make_sound_database();
	for (; struck; call++) {
		install(sound, sound_size);
		struck = start_with_fault(FAULT_ONCE, call);
		assert_int_equal(start_twice(), 0);
	}
	assert_in_range(call, 10, 500);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_zeroed_page_loses_only_the_alarms_that_were_on_it),
		cmocka_unit_test(a_flipped_bit_never_changes_an_alarm_and_loses_none_in_silence),
		cmocka_unit_test(a_garbled_boot_id_is_not_taken_for_a_reboot),
		cmocka_unit_test(rescued_alarms_outlive_a_start_that_fails_or_crashes_at_any_call),
		cmocka_unit_test(a_read_error_at_the_start_loses_nothing),
	};

	return cmocka_run_group_tests(tests, stores_open, stores_close);
}
