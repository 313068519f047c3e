/* The handover outlives a kill at any instant, and keeps the numbers of its version. */
#include "state/handover.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#include "os/channel.h"
#include "random.h"

enum {
	ACCOUNTS = 40,
	TOTAL = 1000000
};

/* Money moves between these in each commit, so a torn commit shows in the sum. */
static struct account {
	handover_item_t item;
	int64_t balance;
} accounts[ACCOUNTS];

/* The padding has the item move between cells of many sizes. */
static void pack_account(const void *object, struct buffer *out)
{
	static const char padding[3000];
	const struct account *account = object;

	pack_number(out, account - accounts);
	pack_number(out, account->balance);
	pack_bytes(out, padding, (size_t)account->balance % sizeof(padding));
}

static void set_balance(struct account *account, int64_t balance)
{
	static const struct saved_field fields[] = {SAVED_CUSTOM(pack_account, NULL), SAVED_END};
	static const struct handover_kind kind = {HANDOVER_ACCOUNT, offsetof(struct account, item),
						  .fields = fields};

	account->balance = balance;
	if (balance)
		handover_touch(&account->item, &kind);
	else
		handover_forget(&account->item);
}

static int64_t load_sum(int fd)
{
	int64_t sum = 0;

	memset(accounts, 0, sizeof(accounts));
	assert_int_equal(handover_open(fd), 0);
	for (struct handover_cursor cursor = {0}; handover_next(HANDOVER_ACCOUNT, &cursor);) {
		struct account *account = &accounts[unpack_number(&cursor.unpack)];

		*account = (struct account){cursor.item, unpack_number(&cursor.unpack)};
		sum += account->balance;
	}
	return sum;
}

static _Noreturn void move_money(struct random *random, int started)
{
	for (;;) {
		for (int64_t moves = random_between(random, 1, 10); moves > 0; moves--) {
			struct account *from = &accounts[random_between(random, 0, ACCOUNTS - 1)];
			struct account *to = &accounts[random_between(random, 0, ACCOUNTS - 1)];
			const int64_t amount = from->balance / random_between(random, 1, 3);

			set_balance(from, from->balance - amount);
			set_balance(to, to->balance + amount);
		}
		handover_commit();
		if (started >= 0)
			close(started);
		started = -1;
	}
}

static void a_kill_at_any_instant_leaves_the_last_commit_whole(void **state)
{
	(void)state;
	const int fd = memfd_create("test", 0);
	struct random random = {11};
	int64_t first_balance = TOTAL;
	int changes = 0;

	assert_int_equal(load_sum(fd), 0);
	set_balance(&accounts[0], TOTAL);
	handover_commit();
	for (int round = 0; round < 200; round++) {
		int ends[2];
		char unused;

		assert_int_equal(pipe(ends), 0);

		const pid_t child = fork();

		if (child == 0)
			move_money(&random, ends[1]);
		close(ends[1]);
		assert_int_equal(read(ends[0], &unused, 1), 0);
		close(ends[0]);
		usleep((useconds_t)random_between(&random, 0, 300));
		kill(child, SIGKILL);
		waitpid(child, NULL, 0);
		handover_close();
		assert_int_equal(load_sum(fd), TOTAL);
		changes += accounts[0].balance != first_balance;
		first_balance = accounts[0].balance;
	}
	assert_true(changes > 10);
	handover_close();
	close(fd);
}

static void memory_of_another_version_is_refused(void **state)
{
	(void)state;
	const int fd = memfd_create("test", 0);
	const uint32_t version = HANDOVER_VERSION + 1;

	assert_int_equal(write(fd, &version, sizeof(version)), sizeof(version));
	assert_int_equal(handover_open(fd), -EPROTO);
	close(fd);
}

/* A running supervisor may be of any release. If this fails, raise HANDOVER_VERSION. */
static void version_1_keeps_its_numbers(void **state)
{
	(void)state;
	static const int tags[] = {HANDOVER_SESSION,     HANDOVER_REQUEST, HANDOVER_REPLIES,
				   HANDOVER_ALARM,       HANDOVER_ACCOUNT, HANDOVER_HANDLE,
				   HANDOVER_EVENTS,      HANDOVER_TICK,    HANDOVER_SCHEDULER,
				   HANDOVER_WAKE_SOURCE, HANDOVER_HOLD,    HANDOVER_SLEEP,
				   HANDOVER_LOGIND,      HANDOVER_POWER,   HANDOVER_THEN_SLEEP};
	static const int messages[] = {
		MESSAGE_KEEP,  MESSAGE_STANDBY, MESSAGE_START,    MESSAGE_LOADED, MESSAGE_MOUNTED,
		MESSAGE_READY, MESSAGE_RELOAD,  MESSAGE_RELOADED, MESSAGE_STOP,   MESSAGE_STOPPED};
	static const int slots[] = {KEPT_FUSE,  KEPT_MEMORY, KEPT_SETTINGS,
				    KEPT_LOCKS, KEPT_TIMERS, KEPT_COUNT};
	static const int slot_numbers[] = {0, 1, 2, 8, 16, 32};

	assert_int_equal(HANDOVER_VERSION, 1);
	for (size_t i = 0; i < sizeof(tags) / sizeof(*tags); i++)
		assert_int_equal(tags[i], i + 1);
	for (size_t i = 0; i < sizeof(messages) / sizeof(*messages); i++)
		assert_int_equal(messages[i], i);
	assert_memory_equal(slots, slot_numbers, sizeof(slots));
}

static void packed_values_have_fixed_bytes_and_missing_ones_read_as_zero(void **state)
{
	(void)state;
	struct buffer pack = {0};

	pack_number(&pack, -1);
	pack_number(&pack, 300);
	pack_text(&pack, "a");
	pack_text(&pack, NULL);
	assert_int_equal(pack.length, 7);
	assert_memory_equal(pack.bytes,
			    "\x01\xd8\x04\x06"
			    "a\0\0",
			    7);
	pack_number(&pack, INT64_MIN);
	pack_number(&pack, INT64_MAX);

	struct unpack unpack = {pack.bytes, pack.bytes + pack.length};
	size_t length;

	assert_int_equal(unpack_number(&unpack), -1);
	assert_int_equal(unpack_number(&unpack), 300);
	assert_string_equal(unpack_bytes(&unpack, &length), "a");
	assert_int_equal(length, 2);
	assert_null(unpack_bytes(&unpack, &length));
	assert_true(unpack_number(&unpack) == INT64_MIN);
	assert_true(unpack_number(&unpack) == INT64_MAX);
	assert_int_equal(unpack_number(&unpack), 0);
	assert_null(unpack_bytes(&unpack, &length));
	buffer_finish(&pack);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_kill_at_any_instant_leaves_the_last_commit_whole),
		cmocka_unit_test(memory_of_another_version_is_refused),
		cmocka_unit_test(version_1_keeps_its_numbers),
		cmocka_unit_test(packed_values_have_fixed_bytes_and_missing_ones_read_as_zero),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
