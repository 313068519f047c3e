/*
 * usage: crowd READERS ALARM|pipe-write|pipe-close
 *
 * Parks READERS processes, one at a time, in a read of a wall-clock alarm or of one pipe, and wakes
 * them all. Prints a line a reader: the nanoseconds that it took to park (0 on a pipe, which does
 * not tell), and those from the due time to its return.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "probe.h"

/* Long enough for whatever parking stirred up to come to rest. */
#define DELAY (300 * NSEC_PER_MSEC)

enum {
	TIME_LIMIT_SECONDS = 300
};

struct reader {
	sem_t go;
	pid_t pid;
	nsec_t asked;
	nsec_t guarded;
	nsec_t returned;
};

/* Shared by all the processes. */
struct crowd {
	const char *alarm; /* NULL for the pipe */
	bool wake_by_close;
	int pipe[2];
	size_t count;
	sem_t progress;
	atomic_size_t returns;
	struct reader readers[];
};

/* A reader stays alive after its return, so that its exit does not hold up the others. */
static _Noreturn void reader_main(struct crowd *crowd, struct reader *reader)
{
	char byte = 0;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	close(crowd->pipe[1]);
	sem_post(&crowd->progress);
	sem_wait(&reader->go);

	const int file = crowd->alarm ? probe_check(open(crowd->alarm, O_RDONLY), crowd->alarm)
				      : crowd->pipe[0];

	reader->asked = probe_now(CLOCK_REALTIME);
	sem_post(&crowd->progress);
	if (crowd->alarm) {
		reader->returned = probe_await_alarm(file).returned;
	} else {
		probe_check(read(file, &byte, 1), "reading the pipe");
		reader->returned = probe_now(CLOCK_REALTIME);
	}
	if (atomic_fetch_add(&crowd->returns, 1) + 1 == crowd->count)
		sem_post(&crowd->progress);
	for (;;)
		pause();
}

static struct crowd *crowd_create(size_t count, const char *source)
{
	struct crowd *crowd = mmap(NULL, sizeof(*crowd) + count * sizeof(struct reader),
				   PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	probe_require(crowd != MAP_FAILED, "out of memory");
	crowd->count = count;
	crowd->wake_by_close = strcmp(source, "pipe-close") == 0;
	if (!crowd->wake_by_close && strcmp(source, "pipe-write") != 0) {
		crowd->alarm = source;
		probe_echo(source, "+1h\n");
	}
	probe_check(pipe(crowd->pipe), "pipe");
	sem_init(&crowd->progress, 1, 0);
	for (size_t i = 0; i < count; i++) {
		sem_init(&crowd->readers[i].go, 1, 0);

		const pid_t pid = probe_check(fork(), "fork");

		if (pid == 0)
			reader_main(crowd, &crowd->readers[i]);
		crowd->readers[i].pid = pid;
		sem_wait(&crowd->progress);
	}
	return crowd;
}

static size_t count_waiters(const char *alarm)
{
	char text[PROBE_LINE_SIZE] = "";

	probe_check(getxattr(alarm, "user.alarm.waiters", text, sizeof(text) - 1), alarm);
	return strtoul(text, NULL, 10);
}

static void crowd_park(struct crowd *crowd)
{
	for (size_t i = 0; i < crowd->count; i++) {
		struct reader *reader = &crowd->readers[i];

		sem_post(&reader->go);
		sem_wait(&crowd->progress);
		while (crowd->alarm && count_waiters(crowd->alarm) <= i)
			continue;
		reader->guarded = crowd->alarm ? probe_now(CLOCK_REALTIME) : reader->asked;
	}
}

static void wake_pipe(const struct crowd *crowd, nsec_t due)
{
	char *bytes = probe_allocate(crowd->count + 1, 1);

	memset(bytes, '.', crowd->count);
	probe_await_timer(probe_check(timerfd_create(CLOCK_REALTIME, 0), "timerfd_create"), due);
	if (crowd->wake_by_close)
		close(crowd->pipe[1]);
	else
		probe_write(crowd->pipe[1], bytes);
	free(bytes);
}

/* Returns the due time. */
static nsec_t crowd_wake(struct crowd *crowd)
{
	const nsec_t due = probe_now(CLOCK_REALTIME) + DELAY;
	char line[PROBE_LINE_SIZE];

	snprintf(line, sizeof(line), "%" PRId64 "\n", due);
	if (crowd->alarm)
		probe_echo(crowd->alarm, line);
	else
		wake_pipe(crowd, due);
	sem_wait(&crowd->progress);
	return due;
}

int main(int argc, char **argv)
{
	probe_require(argc == 3, "usage: crowd READERS ALARM|pipe-write|pipe-close");
	alarm(TIME_LIMIT_SECONDS);

	struct crowd *crowd = crowd_create(probe_number(argv[1]), argv[2]);

	crowd_park(crowd);

	const nsec_t due = crowd_wake(crowd);

	for (size_t i = 0; i < crowd->count; i++) {
		const struct reader *reader = &crowd->readers[i];

		printf("%" PRId64 " %" PRId64 "\n", reader->guarded - reader->asked,
		       reader->returned - due);
		kill(reader->pid, SIGKILL);
		waitpid(reader->pid, NULL, 0);
	}
	return EXIT_SUCCESS;
}
