#include "daemon/supervisor.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "daemon/child.h"
#include "daemon/kept.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "os/mount.h"
#include "os/privilege.h"
#include "os/process.h"
#include "os/service.h"

/* While nobody answers the mount, its clients cannot be killed and the machine cannot sleep. */
#define TAKEOVER_LIMIT (10 * NSEC_PER_SEC)
/* A server that lives this long was not failing from the start. */
#define HEALTHY_LIFE (10 * NSEC_PER_SEC)
#define RETRY_STEP (50 * NSEC_PER_MSEC)

enum {
	FAILURES_MAX = 10,
	RUNNING = -1
};

struct supervisor {
	const char *name;
	char installed[PATH_MAX]; /* where an upgrade finds the program */
	int program;              /* the last one that has served */
	struct service service;
	struct kept kept;
	int signals;
	struct child server;
	struct child successor; /* a newly installed program, until the server has made way */
	unsigned int failures;  /* in a row, with no MESSAGE_PROGRESS between */
	nsec_t give_up_time;    /* monotonic, as is the next; NSEC_NEVER while a server is up */
	nsec_t retry_time;
	bool has_served;
	bool wants_reload;
	bool wants_upgrade;
	bool wants_restart;
	bool wants_stop;
	int status; /* RUNNING, or the exit status */
};

static void tell_server(const struct supervisor *supervisor, enum message_type type)
{
	channel_send(supervisor->server.channel, (struct message){type, 0, -1});
}

/*
 * A mount that has served stays, dead, so that its clients get errors and not an empty directory.
 */
static void give_up(struct supervisor *supervisor, const char *why)
{
	if (why)
		log_message(LOG_ERR, "%s", why);
	child_kill(&supervisor->server);
	supervisor->status = EXIT_FAILURE;
}

static void retry_later(struct supervisor *supervisor)
{
	if (!supervisor->has_served)
		give_up(supervisor, NULL);
	else if (++supervisor->failures >= FAILURES_MAX)
		give_up(supervisor, "the server keeps failing; giving up");
	else
		supervisor->retry_time =
			clock_read(BASE_MONOTONIC) + (supervisor->failures - 1) * RETRY_STEP;
}

static void start_server(struct supervisor *supervisor)
{
	const int result = child_start(&supervisor->server, supervisor->program, supervisor->name,
				       supervisor->kept.mount_point);

	supervisor->retry_time = NSEC_NEVER;
	if (result < 0) {
		log_message(LOG_ERR, "cannot start a server: %s", strerror(-result));
		retry_later(supervisor);
	}
}

static void start_upgrade(struct supervisor *supervisor)
{
	const int program = open(supervisor->installed, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	const int result = program < 0
				   ? -errno
				   : child_start(&supervisor->successor, program, supervisor->name,
						 supervisor->kept.mount_point);

	supervisor->wants_upgrade = false;
	if (result == 0)
		return;
	log_message(LOG_ERR, "cannot upgrade to %s: %s; the old program goes on",
		    supervisor->installed, strerror(-result));
	if (program >= 0)
		close(program);
}

static void let_server_load(struct supervisor *supervisor)
{
	supervisor->server.stage = CHILD_LOADING;
	kept_send(&supervisor->kept, supervisor->server.channel, KEPT_FUSE + 1, KEPT_COUNT - 1);
	tell_server(supervisor, MESSAGE_START);
}

static void on_loaded(struct supervisor *supervisor)
{
	struct reason reason;

	if (kept_mount(&supervisor->kept, &reason) < 0) {
		give_up(supervisor, reason.text);
		return;
	}
	kept_send(&supervisor->kept, supervisor->server.channel, KEPT_FUSE, KEPT_FUSE);
	tell_server(supervisor, MESSAGE_MOUNTED);
}

/* The server is also told what its predecessor did not live to do. */
static void on_ready(struct supervisor *supervisor)
{
	supervisor->server.stage = CHILD_SERVING;
	supervisor->give_up_time = NSEC_NEVER;
	if (supervisor->server.program != supervisor->program) {
		close(supervisor->program);
		supervisor->program = supervisor->server.program;
		log_message(LOG_INFO, "upgraded to %s", supervisor->installed);
	}
	if (supervisor->service.is_starting)
		service_notify_ready(&supervisor->service);
	supervisor->has_served = true;
	if (supervisor->wants_reload)
		tell_server(supervisor, MESSAGE_RELOAD);
	if (supervisor->wants_stop)
		tell_server(supervisor, MESSAGE_STOP);
}

static void on_server_message(struct supervisor *supervisor, struct message message)
{
	switch (message.type) {
	case MESSAGE_KEEP:
		kept_replace(&supervisor->kept, message.value, message.fd);
		break;
	case MESSAGE_STANDBY:
		let_server_load(supervisor);
		break;
	case MESSAGE_LOADED:
		on_loaded(supervisor);
		break;
	case MESSAGE_READY:
		on_ready(supervisor);
		break;
	case MESSAGE_PROGRESS:
		/* However often a client crashes the server, that must not end the mount. */
		supervisor->failures = 0;
		if (supervisor->give_up_time != NSEC_NEVER)
			supervisor->give_up_time = clock_read(BASE_MONOTONIC) + TAKEOVER_LIMIT;
		break;
	case MESSAGE_RELOADED:
		supervisor->wants_reload = false;
		service_notify_ready(&supervisor->service);
		break;
	case MESSAGE_STOPPED:
		supervisor->server.stage = CHILD_STOPPED;
		kept_replace(&supervisor->kept, KEPT_FUSE, -1);
		if (!supervisor->wants_stop)
			service_notify_stopping();
		break;
	default:
		break;
	}
}

static void receive(struct supervisor *supervisor, struct child *child)
{
	struct message message;
	int result = 0;

	while (child->stage != CHILD_NONE && child->channel >= 0 &&
	       (result = channel_receive(child->channel, false, &message)) == 0) {
		if (child == &supervisor->server)
			on_server_message(supervisor, message);
		else if (message.type == MESSAGE_STANDBY)
			child->stage = CHILD_STANDBY;
	}
	if (result == -EPIPE) {
		close(child->channel);
		child->channel = -1;
	}
}

static void on_upgrade_failed(const struct supervisor *supervisor, const struct child *child,
			      int wait_status)
{
	log_message(LOG_ERR, "cannot upgrade to %s: it %s; the old program goes on",
		    supervisor->installed, child_describe_end(wait_status).text);
	close(child->program);
}

/* Somebody who kills a working server has not shown it to be failing. */
static bool was_healthy(const struct child *server, int wait_status)
{
	const bool was_killed = wait_status == CHILD_STUCK ||
				(WIFSIGNALED(wait_status) && (WTERMSIG(wait_status) == SIGKILL ||
							      WTERMSIG(wait_status) == SIGTERM));

	return server->stage == CHILD_SERVING &&
	       (was_killed || clock_read(BASE_MONOTONIC) - server->start_time > HEALTHY_LIFE);
}

static void on_server_ended(struct supervisor *supervisor, int wait_status)
{
	receive(supervisor, &supervisor->server);

	const struct child ended = supervisor->server;
	const bool was_new = ended.program != supervisor->program;

	child_forget(&supervisor->server);
	kept_replace(&supervisor->kept, KEPT_STALL_TIMER, -1);
	if (ended.stage == CHILD_SERVING || was_new)
		supervisor->give_up_time = clock_read(BASE_MONOTONIC) + TAKEOVER_LIMIT;
	if (was_healthy(&ended, wait_status))
		supervisor->failures = 0;
	if (ended.stage == CHILD_STOPPED) {
		mount_remove(supervisor->kept.mount_point, supervisor->kept.device);
		supervisor->status = wait_status == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
	} else if (supervisor->wants_restart) {
		return;
	} else if (supervisor->successor.stage == CHILD_STANDBY) {
		supervisor->server = supervisor->successor;
		supervisor->successor = (struct child){0};
		let_server_load(supervisor);
	} else {
		if (was_new)
			on_upgrade_failed(supervisor, &ended, wait_status);
		else if (supervisor->has_served || !WIFEXITED(wait_status))
			log_message(LOG_WARNING, "the server %s",
				    child_describe_end(wait_status).text);
		retry_later(supervisor);
	}
}

/* As a subreaper we get the guards of dead servers too. */
static void reap(struct supervisor *supervisor)
{
	int wait_status;

	for (pid_t pid; (pid = waitpid(-1, &wait_status, WNOHANG | __WALL)) > 0;) {
		if (pid == supervisor->server.pid) {
			on_server_ended(supervisor, wait_status);
		} else if (pid == supervisor->successor.pid) {
			on_upgrade_failed(supervisor, &supervisor->successor, wait_status);
			child_forget(&supervisor->successor);
		}
	}
}

/* A server that has died but cannot end is left behind. The next one waits for its locks. */
static void check_stalled_server(struct supervisor *supervisor)
{
	uint64_t ticks;

	if (read(supervisor->kept.fds[KEPT_STALL_TIMER], &ticks, sizeof(ticks)) < 0 ||
	    supervisor->server.stage == CHILD_NONE ||
	    !process_is_stuck_dying(supervisor->server.pid))
		return;
	reap(supervisor);
	if (supervisor->kept.fds[KEPT_STALL_TIMER] >= 0)
		on_server_ended(supervisor, CHILD_STUCK);
}

static void on_signal(struct supervisor *supervisor, uint32_t signal)
{
	const bool is_serving = supervisor->server.stage == CHILD_SERVING;

	if (signal == SIGCHLD)
		reap(supervisor);
	if (signal == SIGCHLD || supervisor->wants_stop || supervisor->wants_restart)
		return;
	if (signal == SIGUSR2) {
		supervisor->wants_upgrade = true;
	} else if (signal == SIGHUP) {
		supervisor->wants_reload = true;
		service_notify_reloading();
		if (is_serving)
			tell_server(supervisor, MESSAGE_RELOAD);
	} else if (signal == SIGUSR1 && !getenv("NOTIFY_SOCKET")) {
		log_message(LOG_WARNING, "SIGUSR1 is for systemd's restart; send SIGUSR2 instead");
	} else if (signal == SIGUSR1 && supervisor->has_served) {
		supervisor->wants_restart = true;
		child_kill(&supervisor->server);
	} else {
		supervisor->wants_stop = true;
		service_notify_stopping();
		if (is_serving)
			tell_server(supervisor, MESSAGE_STOP);
	}
}

static void leave_to_systemd(struct supervisor *supervisor)
{
	const int result = kept_store(&supervisor->kept);

	if (result < 0)
		log_message(LOG_ERR, "cannot leave the mount with systemd: %s", strerror(-result));
	supervisor->status = result < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static nsec_t successor_deadline(const struct supervisor *supervisor)
{
	return supervisor->successor.stage == CHILD_STARTING
		       ? supervisor->successor.start_time + TAKEOVER_LIMIT
		       : NSEC_NEVER;
}

static void on_takeover_too_slow(struct supervisor *supervisor)
{
	if (supervisor->server.stage != CHILD_LOADING ||
	    supervisor->server.program == supervisor->program) {
		give_up(supervisor, "no server has come up within 10 s; giving up");
		return;
	}
	log_message(LOG_ERR, "the new server has not come up within 10 s");
	child_kill(&supervisor->server);
	supervisor->server.stage = CHILD_KILLED;
	supervisor->give_up_time = clock_read(BASE_MONOTONIC) + TAKEOVER_LIMIT;
}

/* Does what is due, and returns the monotonic time at which something next is. */
static nsec_t act(struct supervisor *supervisor)
{
	const nsec_t now = clock_read(BASE_MONOTONIC);
	const bool may_upgrade = supervisor->server.stage == CHILD_SERVING &&
				 !supervisor->wants_stop && !supervisor->wants_restart;

	if (supervisor->wants_restart && supervisor->server.stage == CHILD_NONE)
		leave_to_systemd(supervisor);
	else if (now >= supervisor->give_up_time)
		on_takeover_too_slow(supervisor);
	else if (now >= supervisor->retry_time)
		start_server(supervisor);
	if (now >= successor_deadline(supervisor)) {
		log_message(LOG_ERR, "the new server has not come up within 10 s");
		child_kill(&supervisor->successor);
		supervisor->successor.stage = CHILD_KILLED;
	}
	if (may_upgrade && supervisor->successor.stage == CHILD_STANDBY)
		child_kill(&supervisor->server);
	if (may_upgrade && supervisor->successor.stage == CHILD_NONE && supervisor->wants_upgrade)
		start_upgrade(supervisor);
	return nsec_min(nsec_min(supervisor->give_up_time, supervisor->retry_time),
			successor_deadline(supervisor));
}

static int channel_of(const struct child *child)
{
	return child->stage == CHILD_NONE ? -1 : child->channel;
}

static void wait_until(struct supervisor *supervisor, nsec_t time)
{
	struct pollfd fds[] = {
		{.fd = supervisor->signals, .events = POLLIN},
		{.fd = channel_of(&supervisor->server), .events = POLLIN},
		{.fd = channel_of(&supervisor->successor), .events = POLLIN},
		{.fd = supervisor->kept.fds[KEPT_STALL_TIMER], .events = POLLIN},
	};
	const nsec_t left = nsec_max(nsec_sub(time, clock_read(BASE_MONOTONIC)), 0);
	struct signalfd_siginfo signal;

	poll(fds, sizeof(fds) / sizeof(*fds),
	     time == NSEC_NEVER ? -1 : (int)nsec_ceil(left, NSEC_PER_MSEC));
	receive(supervisor, &supervisor->server);
	receive(supervisor, &supervisor->successor);
	while (supervisor->status == RUNNING &&
	       read(supervisor->signals, &signal, sizeof(signal)) == sizeof(signal))
		on_signal(supervisor, signal.ssi_signo);
	if (supervisor->status == RUNNING)
		check_stalled_server(supervisor);
}

static int take_signals(void)
{
	static const int wanted[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2, SIGCHLD};
	sigset_t taken;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	signal(SIGCHLD, SIG_DFL);
	sigemptyset(&taken);
	for (size_t i = 0; i < sizeof(wanted) / sizeof(*wanted); i++)
		sigaddset(&taken, wanted[i]);
	sigprocmask(SIG_BLOCK, &taken, NULL);
	return signalfd(-1, &taken, SFD_CLOEXEC | SFD_NONBLOCK);
}

/* The path that we were run by, with its links unresolved: an upgrade may replace one of those. */
static int find_program(struct supervisor *supervisor)
{
	const char *path =
		(const char *)getauxval(AT_EXECFN); /* NOLINT(performance-no-int-to-ptr) */
	char here[PATH_MAX] = "";

	if (!path || (path[0] != '/' && !getcwd(here, sizeof(here))) ||
	    snprintf(supervisor->installed, PATH_MAX, "%s%s%s", here, here[0] ? "/" : "", path) >=
		    PATH_MAX)
		supervisor->installed[0] = '\0';
	supervisor->program = open("/proc/self/exe", O_RDONLY | O_CLOEXEC);
	return supervisor->program < 0 ? -errno : 0;
}

static int leave_directory(void)
{
	const char *zones = getenv("TZDIR");
	char resolved[PATH_MAX];

	if (zones && zones[0] && zones[0] != '/' && file_resolve(zones, resolved) == 0)
		setenv("TZDIR", resolved, true);
	return chdir("/") < 0 ? -errno : 0;
}

static int prepare(struct supervisor *supervisor, struct settings *settings,
		   const struct arguments *arguments, struct reason *reason)
{
	service_take_stored_fds(supervisor->kept.fds);
	if (settings_init(settings, arguments, reason) < 0 ||
	    settings_place(settings, arguments, reason) < 0)
		return -EINVAL;

	int result = service_init(&supervisor->service, !arguments->foreground);

	if (result == 0)
		result = find_program(supervisor);
	if (result == 0)
		result = leave_directory();
	if (result == 0 && (supervisor->signals = take_signals()) < 0)
		result = -errno;
	if (result == 0)
		result = privilege_keep(PRIVILEGE_SUPERVISOR);
	if (result < 0)
		return reason_set(reason, -result, "cannot start: %s", strerror(-result));
	prctl(PR_SET_CHILD_SUBREAPER, 1L);
	log_use_thread(true);
	return kept_prepare(&supervisor->kept, settings, reason);
}

int supervisor_run(struct settings *settings, const struct arguments *arguments, const char *name)
{
	static struct supervisor supervisor;
	struct reason reason;

	supervisor = (struct supervisor){name, .give_up_time = NSEC_NEVER, .status = RUNNING};
	if (prepare(&supervisor, settings, arguments, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		log_flush();
		return EXIT_FAILURE;
	}
	supervisor.has_served = supervisor.kept.device != 0;
	if (supervisor.has_served)
		supervisor.give_up_time = clock_read(BASE_MONOTONIC) + TAKEOVER_LIMIT;
	while (supervisor.status == RUNNING) {
		const nsec_t time = act(&supervisor);

		if (supervisor.status == RUNNING)
			wait_until(&supervisor, time);
	}
	child_kill(&supervisor.successor);
	if (!supervisor.has_served) {
		kept_replace(&supervisor.kept, KEPT_FUSE, -1);
		mount_remove(supervisor.kept.mount_point, supervisor.kept.device);
	}
	log_flush();
	return supervisor.status;
}
