#include "power/guard.h"

#include <sys/syscall.h>
#include <sys/wait.h>

#include "../../src/power/guard_syscall.h"
#include "parsing.h"

enum {
	PATIENCE_SECONDS = 120
};

static void a_system_call_of_the_helper_takes_three_arguments_and_returns_its_error(void **state)
{
	(void)state;
	char text[8] = "";
	int ends[2];

	assert_int_equal(pipe(ends), 0);
	assert_int_equal(guard_syscall(SYS_write, ends[1], (long)"teapot", 3), 3);
	close(ends[1]);
	assert_int_equal(read(ends[0], text, sizeof(text)), 3);
	assert_string_equal(text, "tea");
	close(ends[0]);
	errno = 0;
	assert_true(guard_syscall(SYS_write, ends[1], (long)"teapot", 3) == -EBADF);
	assert_int_equal(errno, 0);
}

/* Where there is no AIO, as under qemu-user, no helper starts and the guard says so too. */
static void a_helper_that_the_kernel_turns_away_leaves_the_errno_of_the_server(void **state)
{
	(void)state;
	static struct guard guard;
	struct loop loop;
	siginfo_t ending;

	assert_int_equal(loop_init(&loop), 0);
	guard_init(&guard, &loop, STDERR_FILENO);
	/* The next helper's io_submit(2) fails with EINVAL on this context. */
	guard.contexts[0] = 0;
	guard.outdated = true;
	errno = 0;
	loop_turn(&loop); /* the first turn does not wait, and its hook starts that helper */
	if (guard_pid(&guard))
		waitid(P_PID, (id_t)guard_pid(&guard), &ending, WEXITED | WNOWAIT | __WALL);
	assert_int_not_equal(errno, EINVAL);
	while (!guard.problem.text[0])
		loop_turn(&loop);
	assert_non_null(strstr(guard.problem.text, "no AIO"));
	guard_finish(&guard);
	loop_finish(&loop);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
			a_system_call_of_the_helper_takes_three_arguments_and_returns_its_error),
		cmocka_unit_test(
			a_helper_that_the_kernel_turns_away_leaves_the_errno_of_the_server),
	};

	alarm(PATIENCE_SECONDS);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
