#include "daemon/daemon.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "fs/session.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/mount.h"
#include "os/privilege.h"
#include "os/service.h"
#include "power/power.h"
#include "store/store.h"

/* How long a stop waits for clients to finish the line that they are reading, and to close. */
#define STOP_GRACE (250 * NSEC_PER_MSEC)

struct daemon {
	struct settings *settings;
	struct service service;
	struct mount mount;
	struct loop loop;
	struct engine engine;
	struct zonedb *zones;
	struct zone_watch zone_watch;
	struct scheduler scheduler;
	struct store store;
	struct power power;
	struct fs fs;
	struct watch signals;
	struct timer grace;
	bool stopping;
};

static void reload(struct daemon *daemon)
{
	struct reason reason;

	service_notify_reloading();
	zone_watch_check(&daemon->zone_watch);
	if (settings_reload(daemon->settings, &reason) < 0) {
		log_message(LOG_ERR, "%s; the old config stays in force", reason.text);
	} else {
		if (power_reconfigure(&daemon->power) < 0)
			log_message(LOG_ERR, "cannot make the timers anew; restart alarmfs");
		fs_reconfigure(&daemon->fs);
		log_message(LOG_INFO, "reloaded the config");
	}
	service_notify_ready(&daemon->service);
}

static void on_signal(void *context)
{
	struct daemon *daemon = context;
	struct signalfd_siginfo signal;

	if (read(daemon->signals.fd, &signal, sizeof(signal)) != sizeof(signal))
		return;
	if (signal.ssi_signo != SIGHUP)
		daemon->stopping = true;
	else if (!daemon->stopping && daemon->fs.answering)
		reload(daemon);
}

static sigset_t take_signals(void)
{
	sigset_t taken;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	signal(SIGCHLD, SIG_DFL);
	sigemptyset(&taken);
	sigaddset(&taken, SIGTERM);
	sigaddset(&taken, SIGINT);
	sigaddset(&taken, SIGHUP);
	sigprocmask(SIG_BLOCK, &taken, NULL);
	return taken;
}

static void on_grace_over(void *context)
{
	(void)context;
}

static void on_imminent_fire(void *store, nsec_t left)
{
	store_defer_saves(store, left);
}

static uint64_t random_seed(void)
{
	uint64_t seed;

	/* Early in a boot there may be no randomness yet, and the alarms cannot wait for it. */
	return getrandom(&seed, sizeof(seed), GRND_NONBLOCK) < 0 ? (uint64_t)clock_read(BASE_WALL)
								 : seed;
}

/*
 * All that can fail for a reason that the user can mend, up to the mount. Returns its descriptor.
 */
static int mount_up(struct daemon *daemon, const char *options, struct reason *reason)
{
	const struct settings *settings = daemon->settings;
	int result = fs_init(&daemon->fs, options[0] ? options : NULL, reason);

	if (result == 0)
		result = mount_init(&daemon->mount, settings->mount_point, reason);
	if (result == 0)
		result = zonedb_open(&daemon->zones, reason);
	if (result == 0)
		result = store_init(&daemon->store, &daemon->engine, zonedb_source(daemon->zones),
				    settings->state_dir, reason);
	if (result == 0)
		result = fs_mount(&daemon->fs, settings->mount_point, reason);
	if (result >= 0)
		mount_remember(&daemon->mount);
	return result;
}

static int start_parts(struct daemon *daemon, int fuse_fd, const sigset_t *signals)
{
	const struct config *config = &daemon->settings->config;
	const struct power_setup power = {&daemon->scheduler, &daemon->store, &daemon->zone_watch,
					  config, fuse_fd};
	struct fs *fs = &daemon->fs;
	int result = chdir("/") < 0 ? -errno : privilege_keep(PRIVILEGE_DAEMON);

	if (result == 0)
		result = loop_init(&daemon->loop);
	if (result == 0)
		result = loop_watch(&daemon->loop, &daemon->signals,
				    signalfd(-1, signals, SFD_CLOEXEC | SFD_NONBLOCK), EPOLLIN);
	if (result == 0)
		result = timer_init(&daemon->grace, &daemon->loop, BASE_MONOTONIC, TIMER_PLAIN,
				    (struct callback){on_grace_over, NULL});
	if (result == 0)
		result = scheduler_init(&daemon->scheduler, &daemon->engine, &daemon->loop);
	if (result < 0)
		return result;
	daemon->scheduler.imminent = on_imminent_fire;
	daemon->scheduler.imminent_context = &daemon->store;
	zone_watch_init(&daemon->zone_watch, daemon->zones, &daemon->engine, &daemon->loop);
	result = power_init(&daemon->power, &power);
	fs->engine = &daemon->engine;
	fs->store = &daemon->store;
	fs->power = &daemon->power;
	fs->loop = &daemon->loop;
	fs->config = config;
	fs->zones = zonedb_source(daemon->zones);
	if (result == 0)
		result = fs_start(fs);
	/* Last, so that its hook sees what the others' have left to be saved. */
	return result == 0 ? store_start(&daemon->store, &daemon->loop) : result;
}

static void serve(struct daemon *daemon)
{
	struct fs *fs = &daemon->fs;
	bool ready = false;

	while (!daemon->stopping && !fs->unmounted) {
		loop_turn(&daemon->loop);
		if (!ready && fs->answering) {
			ready = true;
			loop_run_hooks(&daemon->loop);
			service_notify_ready(&daemon->service);
			log_message(LOG_INFO, "ready on %s", daemon->settings->mount_point);
		}
	}
	service_notify_stopping();
	fs_stop(fs);
	timer_arm_after(&daemon->grace, STOP_GRACE);
	while (store_is_committing(&daemon->store) ||
	       (!fs->unmounted && !list_is_empty(&fs->handles) &&
		daemon->grace.armed != NSEC_NEVER))
		loop_turn(&daemon->loop);
	fs_close_files(fs);
}

static void finish(struct daemon *daemon)
{
	power_finish(&daemon->power);
	fs_finish(&daemon->fs);
	store_finish(&daemon->store);
	mount_finish(&daemon->mount);
	zone_watch_finish(&daemon->zone_watch);
	scheduler_finish(&daemon->scheduler);
	timer_finish(&daemon->grace);
	loop_close(&daemon->loop, &daemon->signals);
	loop_finish(&daemon->loop);
	engine_finish(&daemon->engine);
	if (daemon->zones)
		zonedb_close(daemon->zones);
}

int daemon_run(struct settings *settings, const struct arguments *arguments)
{
	struct daemon daemon = {settings, .loop.epoll_fd = -1,
				.signals = {.fd = -1, .ready = {on_signal, &daemon}}};
	struct reason reason;
	int result = service_init(&daemon.service, !arguments->foreground);

	if (result < 0) {
		log_message(LOG_ERR, "cannot start: %s", strerror(-result));
		return EXIT_FAILURE;
	}

	const sigset_t signals = take_signals();

	engine_init(&daemon.engine, random_seed());

	const int fuse_fd = mount_up(&daemon, arguments->mount_options, &reason);

	result = fuse_fd < 0 ? fuse_fd : start_parts(&daemon, fuse_fd, &signals);
	if (result < 0 && fuse_fd >= 0)
		reason_set(&reason, -result, "cannot start: %s", strerror(-result));
	if (result < 0)
		log_message(LOG_ERR, "%s", reason.text);
	else
		serve(&daemon);
	finish(&daemon);
	return result < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
