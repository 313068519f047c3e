#include "power/shell.h"

#include <errno.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "text/config/config.h"

static void reap(struct shell *shell, int options)
{
	struct reason reason = {""};
	int status = 0;

	if (!shell->pid || waitpid(shell->pid, &status, options) == 0)
		return;
	shell_finish(shell);
	if (WIFSIGNALED(status))
		reason_set(&reason, EIO, "the command was ended by signal %d", WTERMSIG(status));
	else if (WEXITSTATUS(status) != 0)
		reason_set(&reason, EIO, "the command exited with %d", WEXITSTATUS(status));
	shell->completion.done(shell->completion.context, reason.text[0] ? -EIO : 0, reason.text);
}

static void on_exit_of(void *context)
{
	reap(context, WNOHANG);
}

/* The daemon blocks and ignores signals, which the command must not inherit. */
static int spawn(pid_t *pid, const char *command)
{
	char name[] = "sh";
	char option[] = "-c";
	char path[] = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
	char text[CONFIG_COMMAND_SIZE];
	char *const arguments[] = {name, option, text, NULL};
	char *const environment[] = {path, NULL};
	posix_spawnattr_t attributes;
	sigset_t signals;
	int error = posix_spawnattr_init(&attributes);

	if (error)
		return -error;
	snprintf(text, sizeof(text), "%s", command);
	sigemptyset(&signals);
	posix_spawnattr_setsigmask(&attributes, &signals);
	sigfillset(&signals);
	posix_spawnattr_setsigdefault(&attributes, &signals);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
						      POSIX_SPAWN_SETSID);
	error = posix_spawn(pid, "/bin/sh", NULL, &attributes, arguments, environment);
	posix_spawnattr_destroy(&attributes);
	return -error;
}

void shell_run(struct shell *shell, struct loop *loop, const char *command,
	       struct completion completion)
{
	pid_t pid = 0;
	const int result = shell->pid ? -EBUSY : spawn(&pid, command);

	if (result < 0) {
		completion.done(completion.context, result, strerror(-result));
		return;
	}
	*shell = (struct shell){loop, {.fd = -1, .ready = {on_exit_of, shell}}, pid, completion};

	const int pidfd = (int)syscall(SYS_pidfd_open, pid, 0);

	if (pidfd >= 0 && loop_watch(loop, &shell->exit, pidfd, EPOLLIN) == 0)
		return;
	/* A command that cannot be watched might outlast the reason for it. */
	if (pidfd >= 0)
		close(pidfd);
	kill(pid, SIGKILL);
	reap(shell, 0);
}

void shell_finish(struct shell *shell)
{
	if (shell->pid)
		loop_close(shell->loop, &shell->exit);
	shell->pid = 0;
}
