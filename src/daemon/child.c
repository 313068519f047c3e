#include "daemon/child.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"
#include "os/process.h"
#include "state/handover.h"

enum {
	OPTION_SIZE = 32
};

struct server_command {
	int program;
	int channel;
	const char *name;
	const char *mount_point;
};

static int exec_server(const void *context)
{
	const struct server_command *command = context;
	char option[OPTION_SIZE];
	char *arguments[] = {strdup(command->name), option, strdup(command->mount_point), NULL};
	sigset_t blocked;

	log_use_thread(false);
	snprintf(option, sizeof(option), "--server=%d", HANDOVER_VERSION);
	/* A terminal sends these to us both, and they are the supervisor's to act on. */
	sigemptyset(&blocked);
	sigaddset(&blocked, SIGINT);
	sigaddset(&blocked, SIGHUP);
	sigprocmask(SIG_SETMASK, &blocked, NULL);
	/* The copies stay open across the exec. An interpreter would need the program's. */
	const int program = fcntl(command->program, F_DUPFD, CHILD_CHANNEL_FD + 1);

	dup2(fcntl(command->channel, F_DUPFD_CLOEXEC, CHILD_CHANNEL_FD + 1), CHILD_CHANNEL_FD);
	unsetenv("NOTIFY_SOCKET");
	fexecve(program, arguments, environ);
	log_message(LOG_ERR, "cannot run the server: %s", strerror(errno));
	return EXIT_FAILURE;
}

int child_start(struct child *child, int program, const char *name, const char *mount_point)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return -errno;

	const struct server_command command = {program, ends[1], name, mount_point};
	const pid_t pid = process_start(
		&(struct process_options){.function = exec_server, .context = &command});
	const int result = pid < 0 ? pid : 0;

	close(ends[1]);
	if (result < 0)
		close(ends[0]);
	else
		*child = (struct child){CHILD_STARTING, pid, ends[0], program,
					clock_read(BASE_MONOTONIC)};
	return result;
}

void child_kill(const struct child *child)
{
	if (child->stage != CHILD_NONE)
		kill(child->pid, SIGKILL);
}

void child_forget(struct child *child)
{
	if (child->channel >= 0)
		close(child->channel);
	*child = (struct child){0};
}

struct reason child_describe_end(int wait_status)
{
	struct reason text;

	if (wait_status == CHILD_STUCK)
		reason_set(&text, 0, "has died while it waits for a disk");
	else if (WIFEXITED(wait_status))
		reason_set(&text, 0, "exited with status %d", WEXITSTATUS(wait_status));
	else
		reason_set(&text, 0, "was killed by signal %d (%s)", WTERMSIG(wait_status),
			   strsignal(WTERMSIG(wait_status)));
	return text;
}
