/*
 * The supervisor: the process that `alarmfs` starts. It holds the mount and the kept descriptors
 * (see os/channel.h), so that readers outlive the server, and starts a new server whenever there is
 * none. It reads nothing that users write, and never touches a file on the mount.
 *
 * A crash, an upgrade and a restart are all the same to the old server: it dies without warning,
 * and the next server goes on from the last commit to the handover (see state/handover.h).
 *
 * - Upgrade, on SIGUSR2: the installed program is started as the successor. Once that reports
 *   MESSAGE_STANDBY, the server is killed. If the successor then fails, the old program runs again.
 * - Restart by systemd, on SIGUSR1: the server is killed, the kept descriptors go to systemd's
 *   store, and the supervisor exits. The next supervisor takes them from there.
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "daemon.h"
#include "os/channel.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/fuse_device.h"
#include "os/log.h"
#include "os/mount.h"
#include "os/privilege.h"
#include "os/process.h"
#include "os/service.h"
#include "state/handover.h"

/*
 * How long a new server may take to come up. While nobody answers the mount, its clients cannot be
 * killed and the machine cannot sleep.
 */
#define TAKEOVER_LIMIT (10 * NSEC_PER_SEC)
/* A server that has lived this long was not failing from the start. */
#define HEALTHY_LIFE (10 * NSEC_PER_SEC)
/* Each failure in a row adds this much to the pause before the next server. */
#define RETRY_STEP (50 * NSEC_PER_MSEC)

enum {
	FAILURES_MAX = 10,
	OPTION_SIZE = 32,
	STILL_RUNNING = -1,    /* in place of the supervisor's exit status */
	WAIT_STATUS_STUCK = -1 /* the server has died, but one of its threads waits for a disk */
};

enum child_stage {
	CHILD_NONE,
	CHILD_STARTING, /* forked */
	CHILD_STANDBY,  /* a successor that has sent MESSAGE_STANDBY */
	CHILD_LOADING,  /* has been sent MESSAGE_START */
	CHILD_SERVING,  /* has sent MESSAGE_READY */
	CHILD_STOPPED,  /* has sent MESSAGE_STOPPED */
	CHILD_KILLED,   /* has been killed for exceeding TAKEOVER_LIMIT */
};

/* A server process. */
struct child {
	enum child_stage stage;
	pid_t pid;
	int channel; /* -1 once the child has closed its end */
	int program; /* the open file that it was executed from */
	nsec_t start_time;
};

static const struct child no_child = {CHILD_NONE, .channel = -1};

/* All times are on the monotonic clock. */
struct supervisor {
	const struct settings *settings;
	const char *name;              /* argv[0] */
	char installed_path[PATH_MAX]; /* where an upgrade finds the new program */
	int program;                   /* the open file of the last program that has served */
	int signals;                   /* a signalfd */

	int kept[KEPT_COUNT];         /* -1 where a slot is empty */
	dev_t mount_device;           /* 0 until there is a mount */
	struct fuse_session *session; /* used only to mount */

	struct child server;
	struct child successor; /* during an upgrade, until the old server has ended */
	unsigned int failures;  /* servers in a row that ended with no MESSAGE_PROGRESS */
	nsec_t retry_time;      /* when to start a server, or NSEC_NEVER */
	nsec_t give_up_time;    /* when a takeover has taken too long, or NSEC_NEVER */
	bool has_served;        /* the mount has been answered, perhaps before a restart */
	bool has_notified_ready;

	bool wants_reload;  /* from SIGHUP until MESSAGE_RELOADED */
	bool wants_upgrade; /* from SIGUSR2 until the successor is started */
	bool wants_restart; /* SIGUSR1 */
	bool wants_stop;    /* SIGTERM or SIGINT */
	int exit_status;
};

/* The kept descriptors, and the mount */

/* Takes ownership of `fd`, which may be -1, and closes what the slot held. */
static void keep(struct supervisor *supervisor, uint32_t slot, int fd)
{
	const int unwanted = slot < KEPT_COUNT ? supervisor->kept[slot] : fd;

	if (slot < KEPT_COUNT)
		supervisor->kept[slot] = fd;
	if (unwanted >= 0)
		close(unwanted);
}

static void send_kept(const struct supervisor *supervisor, uint32_t slot)
{
	if (supervisor->kept[slot] >= 0)
		channel_send(supervisor->server.channel,
			     (struct message){MESSAGE_KEEP, slot, supervisor->kept[slot]});
}

static int cannot_start(int error, struct reason *reason)
{
	return reason_set(reason, error, "cannot start: %s", strerror(error));
}

static int prepare_new_mount(struct supervisor *supervisor, struct reason *reason)
{
	static const struct fuse_lowlevel_ops no_operations;
	const struct settings *settings = supervisor->settings;

	if (supervisor->kept[KEPT_FUSE] >= 0)
		log_message(LOG_WARNING, "the mount point, its options or the state directory have "
					 "changed, so the old mount is given up");
	for (uint32_t slot = 0; slot < KEPT_COUNT; slot++)
		keep(supervisor, slot, -1);
	supervisor->session =
		fuse_device_new_session(settings->mount_options, &no_operations, NULL, reason);

	const int result =
		supervisor->session ? mount_prepare(settings->mount_point, reason) : -EINVAL;

	if (result < 0)
		return result;
	supervisor->kept[KEPT_MEMORY] = memfd_create("alarmfs-state", MFD_CLOEXEC);
	return supervisor->kept[KEPT_MEMORY] < 0 ? cannot_start(errno, reason) : 0;
}

/* Goes on with a mount from systemd's store if the settings allow, and else prepares a new one. */
static int prepare_mount(struct supervisor *supervisor, struct reason *reason)
{
	const struct settings *settings = supervisor->settings;

	if (supervisor->kept[KEPT_FUSE] >= 0 && supervisor->kept[KEPT_MEMORY] >= 0 &&
	    settings_match(settings, supervisor->kept[KEPT_SETTINGS]))
		supervisor->mount_device = mount_device(settings->mount_point);

	const int result = supervisor->mount_device ? 0 : prepare_new_mount(supervisor, reason);

	if (result < 0)
		return result;

	const int saved = settings_save(settings);

	if (saved < 0)
		return cannot_start(-saved, reason);
	keep(supervisor, KEPT_SETTINGS, saved);
	return 0;
}

/* Starting a server */

struct server_command {
	const char *name;
	const char *mount_point; /* only so that ps(1) shows it */
	int program;
	int channel;
};

/* Runs in the fork. Returns only on failure. */
static int exec_server(const void *context)
{
	const struct server_command *command = context;
	char option[OPTION_SIZE];
	char *arguments[] = {strdup(command->name), option, strdup(command->mount_point), NULL};
	/* This copy is not close-on-exec: fexecve() of a script needs its descriptor left open. */
	const int program = fcntl(command->program, F_DUPFD, SERVER_CHANNEL_FD + 1);
	sigset_t blocked;

	log_use_thread(false);
	snprintf(option, sizeof(option), "--server=%d", HANDOVER_VERSION);
	/* A terminal sends these to both processes, and only the supervisor is to act on them. */
	sigemptyset(&blocked);
	sigaddset(&blocked, SIGINT);
	sigaddset(&blocked, SIGHUP);
	sigprocmask(SIG_SETMASK, &blocked, NULL);
	/* Through a copy, since dup2() of a descriptor onto itself would leave it close-on-exec. */
	dup2(fcntl(command->channel, F_DUPFD_CLOEXEC, SERVER_CHANNEL_FD + 1), SERVER_CHANNEL_FD);
	unsetenv("NOTIFY_SOCKET");
	fexecve(program, arguments, environ);
	log_message(LOG_ERR, "cannot run the server: %s", strerror(errno));
	return EXIT_FAILURE;
}

static int start_child(const struct supervisor *supervisor, struct child *child, int program)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return -errno;

	const struct server_command command = {supervisor->name, supervisor->settings->mount_point,
					       program, ends[1]};
	const struct process_options options = {.function = exec_server, .context = &command};
	const pid_t pid = process_start(&options);

	close(ends[1]);
	if (pid < 0) {
		close(ends[0]);
		return pid;
	}
	*child = (struct child){CHILD_STARTING, pid, ends[0], program, clock_read(BASE_MONOTONIC)};
	return 0;
}

static void kill_child(const struct child *child)
{
	if (child->stage != CHILD_NONE)
		kill(child->pid, SIGKILL);
}

/* For a child that has ended. This leaves its `program` open. */
static void forget_child(struct child *child)
{
	if (child->channel >= 0)
		close(child->channel);
	*child = no_child;
}

/* `why` is NULL if the cause has been logged already. */
static void give_up(struct supervisor *supervisor, const char *why)
{
	if (why)
		log_message(LOG_ERR, "%s", why);
	kill_child(&supervisor->server);
	supervisor->exit_status = EXIT_FAILURE;
}

static void begin_takeover_limit(struct supervisor *supervisor)
{
	supervisor->give_up_time = clock_read(BASE_MONOTONIC) + TAKEOVER_LIMIT;
}

/* The first server is not retried: its failure is for whoever started alarmfs to mend. */
static void retry_or_give_up(struct supervisor *supervisor)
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
	const int result = start_child(supervisor, &supervisor->server, supervisor->program);

	supervisor->retry_time = NSEC_NEVER;
	if (result < 0) {
		log_message(LOG_ERR, "cannot start a server: %s", strerror(-result));
		retry_or_give_up(supervisor);
	}
}

static void start_successor(struct supervisor *supervisor)
{
	const int program = open(supervisor->installed_path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	const int result =
		program < 0 ? -errno : start_child(supervisor, &supervisor->successor, program);

	supervisor->wants_upgrade = false;
	if (result == 0)
		return;
	log_message(LOG_ERR, "cannot upgrade to %s: %s; the old program goes on",
		    supervisor->installed_path, strerror(-result));
	if (program >= 0)
		close(program);
}

/* Messages from a server */

static void tell_server(const struct supervisor *supervisor, enum message_type type)
{
	channel_send(supervisor->server.channel, (struct message){type, 0, -1});
}

static void let_server_load(struct supervisor *supervisor)
{
	supervisor->server.stage = CHILD_LOADING;
	for (uint32_t slot = KEPT_FUSE + 1; slot < KEPT_COUNT; slot++)
		send_kept(supervisor, slot);
	tell_server(supervisor, MESSAGE_START);
}

/* The mount is made only once the first server has loaded, so a failure to load leaves none. */
static void on_loaded(struct supervisor *supervisor)
{
	const char *mount_point = supervisor->settings->mount_point;
	struct reason reason;

	if (supervisor->kept[KEPT_FUSE] < 0) {
		const int fd = fuse_device_mount(supervisor->session, mount_point, &reason);

		if (fd < 0) {
			give_up(supervisor, reason.text);
			return;
		}
		supervisor->kept[KEPT_FUSE] = fd;
		supervisor->mount_device = mount_device(mount_point);
	}
	send_kept(supervisor, KEPT_FUSE);
	tell_server(supervisor, MESSAGE_MOUNTED);
}

static void on_ready(struct supervisor *supervisor)
{
	supervisor->server.stage = CHILD_SERVING;
	supervisor->give_up_time = NSEC_NEVER;
	if (supervisor->server.program != supervisor->program) {
		close(supervisor->program);
		supervisor->program = supervisor->server.program;
		log_message(LOG_INFO, "upgraded to %s", supervisor->installed_path);
	}
	if (!supervisor->has_notified_ready)
		service_notify_ready();
	supervisor->has_notified_ready = true;
	supervisor->has_served = true;
	/* Send a reload or stop that no earlier server has completed. */
	if (supervisor->wants_reload)
		tell_server(supervisor, MESSAGE_RELOAD);
	if (supervisor->wants_stop)
		tell_server(supervisor, MESSAGE_STOP);
}

static void on_server_message(struct supervisor *supervisor, struct message message)
{
	switch (message.type) {
	case MESSAGE_KEEP:
		keep(supervisor, message.value, message.fd);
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
			begin_takeover_limit(supervisor);
		break;
	case MESSAGE_RELOADED:
		supervisor->wants_reload = false;
		service_notify_ready();
		break;
	case MESSAGE_STOPPED:
		supervisor->server.stage = CHILD_STOPPED;
		keep(supervisor, KEPT_FUSE, -1);
		if (!supervisor->wants_stop)
			service_notify_stopping();
		break;
	default:
		break;
	}
}

static void receive_messages(struct supervisor *supervisor, struct child *child)
{
	struct message message;
	int result = 0;

	while (child->channel >= 0 &&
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

/* The end of a server */

/* "exited with status 1", or "was killed by signal 11 (Segmentation fault)". */
static struct reason describe_end(int wait_status)
{
	struct reason text;

	if (wait_status == WAIT_STATUS_STUCK)
		reason_set(&text, 0, "has died while it waits for a disk");
	else if (WIFEXITED(wait_status))
		reason_set(&text, 0, "exited with status %d", WEXITSTATUS(wait_status));
	else
		reason_set(&text, 0, "was killed by signal %d (%s)", WTERMSIG(wait_status),
			   strsignal(WTERMSIG(wait_status)));
	return text;
}

static void on_upgrade_failed(const struct supervisor *supervisor, const struct child *child,
			      int wait_status)
{
	log_message(LOG_ERR, "cannot upgrade to %s: it %s; the old program goes on",
		    supervisor->installed_path, describe_end(wait_status).text);
	close(child->program);
}

/* Whether the server was serving, and either lived long or was killed from outside. */
static bool was_healthy(const struct child *server, int wait_status)
{
	const bool was_killed = wait_status == WAIT_STATUS_STUCK ||
				(WIFSIGNALED(wait_status) && (WTERMSIG(wait_status) == SIGKILL ||
							      WTERMSIG(wait_status) == SIGTERM));

	return server->stage == CHILD_SERVING &&
	       (was_killed || clock_read(BASE_MONOTONIC) - server->start_time > HEALTHY_LIFE);
}

static void on_server_ended(struct supervisor *supervisor, int wait_status)
{
	receive_messages(supervisor, &supervisor->server);

	const struct child ended = supervisor->server;
	const bool was_upgrade = ended.program != supervisor->program;

	forget_child(&supervisor->server);
	keep(supervisor, KEPT_STALL_TIMER, -1);
	if (ended.stage == CHILD_SERVING || was_upgrade)
		begin_takeover_limit(supervisor);
	if (was_healthy(&ended, wait_status))
		supervisor->failures = 0;
	if (ended.stage == CHILD_STOPPED) {
		mount_remove(supervisor->settings->mount_point, supervisor->mount_device);
		supervisor->exit_status = wait_status == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
	} else if (supervisor->wants_restart) {
		return; /* do_due_work() goes on with it */
	} else if (supervisor->successor.stage == CHILD_STANDBY) {
		supervisor->server = supervisor->successor;
		supervisor->successor = no_child;
		let_server_load(supervisor);
	} else {
		/* A first server that exits has logged its own reason. */
		if (was_upgrade)
			on_upgrade_failed(supervisor, &ended, wait_status);
		else if (supervisor->has_served || !WIFEXITED(wait_status))
			log_message(LOG_WARNING, "the server %s", describe_end(wait_status).text);
		retry_or_give_up(supervisor);
	}
}

/* As a subreaper, the supervisor also collects the freeze guards that dead servers leave behind. */
static void reap_children(struct supervisor *supervisor)
{
	int wait_status;

	for (pid_t pid; (pid = waitpid(-1, &wait_status, WNOHANG | __WALL)) > 0;) {
		if (pid == supervisor->server.pid) {
			on_server_ended(supervisor, wait_status);
		} else if (pid == supervisor->successor.pid) {
			on_upgrade_failed(supervisor, &supervisor->successor, wait_status);
			forget_child(&supervisor->successor);
		}
	}
}

/*
 * At a tick of the stall timer, replaces a server that has died but that waitpid() cannot report
 * yet. The next server waits for the dead one's locks before it uses the disk.
 */
static void check_stalled_server(struct supervisor *supervisor)
{
	uint64_t ticks;

	if (read(supervisor->kept[KEPT_STALL_TIMER], &ticks, sizeof(ticks)) < 0 ||
	    supervisor->server.stage == CHILD_NONE ||
	    !process_is_stuck_dying(supervisor->server.pid))
		return;
	/* The server may have ended after all, and on_server_ended() has then emptied the slot. */
	reap_children(supervisor);
	if (supervisor->kept[KEPT_STALL_TIMER] >= 0)
		on_server_ended(supervisor, WAIT_STATUS_STUCK);
}

/* The main loop */

static void on_signal(struct supervisor *supervisor, uint32_t signal)
{
	const bool is_serving = supervisor->server.stage == CHILD_SERVING;

	if (signal == SIGCHLD)
		reap_children(supervisor);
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
		kill_child(&supervisor->server);
	} else {
		supervisor->wants_stop = true;
		service_notify_stopping();
		if (is_serving)
			tell_server(supervisor, MESSAGE_STOP);
	}
}

static void leave_mount_with_systemd(struct supervisor *supervisor)
{
	const int result = service_store_fds(supervisor->kept);

	if (result < 0)
		log_message(LOG_ERR, "cannot leave the mount with systemd: %s", strerror(-result));
	supervisor->exit_status = result < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* The time by which a successor must have sent MESSAGE_STANDBY. */
static nsec_t successor_deadline(const struct supervisor *supervisor)
{
	return supervisor->successor.stage == CHILD_STARTING
		       ? supervisor->successor.start_time + TAKEOVER_LIMIT
		       : NSEC_NEVER;
}

static void kill_slow_upgrade(struct child *child)
{
	log_message(LOG_ERR, "the new server has not come up within 10 s");
	kill_child(child);
	child->stage = CHILD_KILLED;
}

/* If the slow server is an upgrade, the old program gets a TAKEOVER_LIMIT of its own. */
static void on_takeover_too_slow(struct supervisor *supervisor)
{
	if (supervisor->server.stage != CHILD_LOADING ||
	    supervisor->server.program == supervisor->program) {
		give_up(supervisor, "no server has come up within 10 s; giving up");
		return;
	}
	kill_slow_upgrade(&supervisor->server);
	begin_takeover_limit(supervisor);
}

/* Returns the time at which more work is due, or NSEC_NEVER. */
static nsec_t do_due_work(struct supervisor *supervisor)
{
	const nsec_t now = clock_read(BASE_MONOTONIC);
	const bool may_upgrade = supervisor->server.stage == CHILD_SERVING &&
				 !supervisor->wants_stop && !supervisor->wants_restart;

	if (supervisor->wants_restart && supervisor->server.stage == CHILD_NONE)
		leave_mount_with_systemd(supervisor);
	else if (now >= supervisor->give_up_time)
		on_takeover_too_slow(supervisor);
	else if (now >= supervisor->retry_time)
		start_server(supervisor);
	if (now >= successor_deadline(supervisor))
		kill_slow_upgrade(&supervisor->successor);
	if (may_upgrade && supervisor->successor.stage == CHILD_STANDBY)
		kill_child(&supervisor->server);
	if (may_upgrade && supervisor->successor.stage == CHILD_NONE && supervisor->wants_upgrade)
		start_successor(supervisor);
	return nsec_min(nsec_min(supervisor->give_up_time, supervisor->retry_time),
			successor_deadline(supervisor));
}

/* Waits, at most until `deadline`, and handles the messages, signals and ticks that have come. */
static void handle_events(struct supervisor *supervisor, nsec_t deadline)
{
	struct pollfd fds[] = {
		{.fd = supervisor->signals, .events = POLLIN},
		{.fd = supervisor->server.channel, .events = POLLIN},
		{.fd = supervisor->successor.channel, .events = POLLIN},
		{.fd = supervisor->kept[KEPT_STALL_TIMER], .events = POLLIN},
	};
	const nsec_t left = nsec_max(nsec_sub(deadline, clock_read(BASE_MONOTONIC)), 0);
	struct signalfd_siginfo signal;

	poll(fds, sizeof(fds) / sizeof(*fds),
	     deadline == NSEC_NEVER ? -1 : (int)nsec_ceil(left, NSEC_PER_MSEC));
	receive_messages(supervisor, &supervisor->server);
	receive_messages(supervisor, &supervisor->successor);
	while (supervisor->exit_status == STILL_RUNNING &&
	       read(supervisor->signals, &signal, sizeof(signal)) == sizeof(signal))
		on_signal(supervisor, signal.ssi_signo);
	if (supervisor->exit_status == STILL_RUNNING)
		check_stalled_server(supervisor);
}

/* Setting up */

/* Servers inherit the two ignored signals, so that a write that fails does not kill them. */
static int open_signalfd(struct supervisor *supervisor)
{
	static const int handled[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2, SIGCHLD};
	sigset_t set;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	signal(SIGCHLD, SIG_DFL);
	sigemptyset(&set);
	for (size_t i = 0; i < sizeof(handled) / sizeof(*handled); i++)
		sigaddset(&set, handled[i]);
	sigprocmask(SIG_BLOCK, &set, NULL);
	supervisor->signals = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
	return supervisor->signals < 0 ? -errno : 0;
}

/* Notes the path that was given to execve(), with links unresolved: an upgrade may replace one. */
static int open_own_program(struct supervisor *supervisor)
{
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	const char *path = (const char *)getauxval(AT_EXECFN);

	if (!path || file_make_absolute(path, supervisor->installed_path) < 0)
		supervisor->installed_path[0] = '\0';
	supervisor->program = open("/proc/self/exe", O_RDONLY | O_CLOEXEC);
	return supervisor->program < 0 ? -errno : 0;
}

/* A relative TZDIR is made absolute first, so that the servers still find it. */
static int change_to_root_directory(void)
{
	const char *zones = getenv("TZDIR");
	char resolved[PATH_MAX];

	if (zones && zones[0] && zones[0] != '/' && file_resolve(zones, resolved) == 0)
		setenv("TZDIR", resolved, true);
	return chdir("/") < 0 ? -errno : 0;
}

static int set_up(struct supervisor *supervisor, struct settings *settings,
		  const struct arguments *arguments, struct reason *reason)
{
	service_take_stored_fds(supervisor->kept);
	if (settings_init(settings, arguments, reason) < 0 ||
	    settings_choose_paths(settings, arguments, reason) < 0)
		return -EINVAL;

	int result = service_init(settings->in_background);

	if (result == 0)
		result = open_own_program(supervisor);
	if (result == 0)
		result = change_to_root_directory();
	if (result == 0)
		result = open_signalfd(supervisor);
	if (result == 0)
		result = privilege_drop_to(PRIVILEGE_SUPERVISOR);
	if (result < 0)
		return cannot_start(-result, reason);
	prctl(PR_SET_CHILD_SUBREAPER, 1L);
	log_use_thread(true);
	return prepare_mount(supervisor, reason);
}

int supervisor_run(struct settings *settings, const struct arguments *arguments, const char *name)
{
	/* Static, so that a leak check at exit finds `session`, which is never destroyed. */
	static struct supervisor supervisor;
	struct reason reason;

	/* A retry_time of 0 starts the first server at once. */
	supervisor = (struct supervisor){settings,
					 name,
					 .server = no_child,
					 .successor = no_child,
					 .retry_time = 0,
					 .give_up_time = NSEC_NEVER,
					 .exit_status = STILL_RUNNING};
	if (set_up(&supervisor, settings, arguments, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		log_drain();
		return EXIT_FAILURE;
	}
	supervisor.has_served = supervisor.mount_device != 0;
	if (supervisor.has_served)
		begin_takeover_limit(&supervisor);
	while (supervisor.exit_status == STILL_RUNNING) {
		const nsec_t deadline = do_due_work(&supervisor);

		if (supervisor.exit_status == STILL_RUNNING)
			handle_events(&supervisor, deadline);
	}
	kill_child(&supervisor.successor);
	/*
	 * After a failure, a mount that has served stays in place with no daemon, so that its
	 * clients get errors and do not see an empty directory.
	 */
	if (!supervisor.has_served) {
		keep(&supervisor, KEPT_FUSE, -1);
		mount_remove(settings->mount_point, supervisor.mount_device);
	}
	log_drain();
	return supervisor.exit_status;
}
