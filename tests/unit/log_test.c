#include "os/log.h"

#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cmocka.h>

#include "os/clock.h"

#ifndef SYS_clock_gettime64
#define SYS_clock_gettime64 SYS_clock_gettime
#endif

enum {
	STEP_SECONDS = 3600,
	TEST_SECONDS_MAX = 20
};

/* In place of libc's. It is as if the wall clock were set back just after each reading of it. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *time)
{
	const int result = (int)syscall(SYS_clock_gettime64, clock, time);

	if (result == 0 && clock == CLOCK_REALTIME)
		time->tv_sec += STEP_SECONDS;
	return result;
}

static void a_step_of_the_clock_does_not_lengthen_the_wait_for_a_stalled_log(void **state)
{
	static char filler[1 << 20];
	const int real_stderr = dup(STDERR_FILENO);
	int ends[2];

	(void)state;
	assert_int_equal(pipe2(ends, O_NONBLOCK), 0);
	while (write(ends[1], filler, sizeof(filler)) > 0)
		continue;
	assert_int_equal(fcntl(ends[1], F_SETFL, 0), 0);
	alarm(TEST_SECONDS_MAX);
	dup2(ends[1], STDERR_FILENO);
	log_use_thread(true);

	const nsec_t start = clock_read(BASE_MONOTONIC);

	log_message(LOG_INFO, "this line finds the pipe full");

	const nsec_t waited = clock_read(BASE_MONOTONIC) - start;
	const ssize_t emptied = read(ends[0], filler, sizeof(filler));

	log_drain();
	dup2(real_stderr, STDERR_FILENO);
	alarm(0);
	assert_true(emptied > 0);
	assert_true(waited >= 50 * NSEC_PER_MSEC);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_step_of_the_clock_does_not_lengthen_the_wait_for_a_stalled_log),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
