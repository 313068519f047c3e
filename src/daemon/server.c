/* The server, which answers the mount: its parts wired together, started, run and stopped. */
#include "daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <unistd.h>

#include "fs/fs.h"
#include "os/channel.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/privilege.h"
#include "os/process.h"
#include "os/service.h"
#include "power/power.h"
#include "state/store.h"

/* How long a stop waits for clients to finish the line that they are reading, and to close. */
#define STOP_GRACE (250 * NSEC_PER_MSEC)

struct server {
	struct settings *settings;
	struct loop loop;
	struct engine engine;
	struct zonedb *zones;
	struct system_zone system_zone;
	struct scheduler scheduler;
	struct store *store;
	struct power *power;
	struct fs *fs;
	struct watch channel;
	struct timer grace;
	bool reloading; /* all but the wake group is in force */
	bool stopping;
};

static void reload(struct server *server)
{
	struct reason reason;

	system_zone_reload(&server->system_zone);
	if (settings_reload(server->settings, &reason) < 0) {
		log_message(LOG_ERR, "%s; the old config stays in force", reason.text);
		channel_report(MESSAGE_RELOADED);
		return;
	}

	const int saved = settings_save(server->settings);

	if (saved >= 0) {
		channel_keep(KEPT_SETTINGS, saved);
		close(saved);
	}
	if (power_reconfigure(server->power) < 0)
		log_message(LOG_ERR, "cannot make the timers anew; restart alarmfs");
	fs_reconfigure(server->fs);
	server->reloading = true;
}

static void on_message(void *context)
{
	struct server *server = context;
	struct message message;
	const int result = channel_receive(SERVER_CHANNEL_FD, false, &message);

	/* The supervisor has been killed, and we are about to be. */
	if (result == -EPIPE)
		_exit(EXIT_FAILURE);
	if (result == 0 && message.type == MESSAGE_STOP)
		server->stopping = true;
	if (result == 0 && message.type == MESSAGE_RELOAD)
		reload(server);
}

static void on_grace_over(void *context)
{
	(void)context;
}

static uint64_t random_seed(void)
{
	uint64_t seed;

	/* Early in a boot there may be no randomness yet, and the alarms cannot wait for it. */
	return getrandom(&seed, sizeof(seed), GRND_NONBLOCK) < 0 ? (uint64_t)clock_read(BASE_WALL)
								 : seed;
}

/* Until the supervisor lets us start, another server may still be running. */
static int join_supervisor(struct settings *settings, const char *version, struct reason *reason)
{
	if (strtol(version, NULL, 10) != HANDOVER_VERSION)
		return reason_set(reason, EPROTO,
				  "this alarmfs cannot take over from the one that is running "
				  "(handover version %.20s, not %d); stop it and start it again",
				  version, HANDOVER_VERSION);
	prctl(PR_SET_NAME, "alarmfs-server");
	prctl(PR_SET_PDEATHSIG, (long)SIGKILL);
	process_close_from(SERVER_CHANNEL_FD + 1);
	fcntl(SERVER_CHANNEL_FD, F_SETFD, FD_CLOEXEC);
	channel_join(SERVER_CHANNEL_FD);
	channel_report(MESSAGE_STANDBY);
	if (channel_await(MESSAGE_START) < 0)
		return reason_set(reason, EPIPE,
				  "--server is for alarmfs's own supervisor, and there is none");

	const int fd = channel_take(KEPT_SETTINGS);
	int result = settings_load(settings, fd, reason);

	close(fd);
	if (settings->in_background)
		log_set_target(LOG_TO_BOTH);
	if (result == 0 && (result = handover_open(channel_take(KEPT_MEMORY))) < 0)
		reason_set(reason, -result, "cannot read what the last server has left: %s",
			   strerror(-result));
	return result;
}

/*
 * All that can fail for a reason that the user can mend. The first server does it before the mount.
 */
static int load(struct server *server, struct reason *reason)
{
	int result = loop_init(&server->loop);

	if (result == 0)
		result = stall_timer_init();
	if (result == 0 && !(server->power = power_new()))
		result = -ENOMEM;
	if (result < 0)
		return reason_set(reason, -result, "cannot start: %s", strerror(-result));
	log_use_thread(true);
	result = zonedb_open(&server->zones, reason);
	if (result < 0)
		return result;
	engine_init(&server->engine, random_seed());

	const struct zone_source *zones = zonedb_source(server->zones);
	const struct store_setup store = {&server->engine, &server->loop, zones,
					  server->settings->state_dir, fs_has_predecessor()};

	result = store_open(&server->store, &store, reason);
	if (result < 0)
		return result;

	const struct fs_setup parts = {
		&server->engine,           server->store, server->power, &server->loop,
		&server->settings->config, zones};

	server->fs = fs_create(&parts, server->settings->mount_options, reason);
	return server->fs ? 0 : -EINVAL;
}

static int start_parts(struct server *server, int fuse_fd)
{
	const struct power_setup power = {&server->scheduler,          server->store,
					  &server->system_zone,        &server->settings->config,
					  server->settings->state_dir, fuse_fd};
	int result = privilege_drop_to(PRIVILEGE_SERVER);

	if (result == 0)
		result = loop_watch(&server->loop, &server->channel, SERVER_CHANNEL_FD, EPOLLIN);
	if (result == 0)
		result = timer_init(&server->grace, &server->loop, BASE_MONOTONIC, TIMER_PLAIN,
				    (struct callback){on_grace_over, NULL});
	if (result == 0)
		result = scheduler_init(&server->scheduler, &server->engine, &server->loop);
	if (result < 0)
		return result;
	system_zone_init(&server->system_zone, server->zones, &server->engine, &server->loop);
	result = power_init(server->power, &power);
	if (result == 0)
		result = fs_start(server->fs, fuse_fd);
	if (result == 0)
		result = store_start(server->store, &server->loop);
	return result == 0 ? fs_catch_up(server->fs) : result;
}

static int start(struct server *server, struct reason *reason)
{
	channel_report(MESSAGE_LOADED);

	int result = channel_await(MESSAGE_MOUNTED);

	if (result == 0)
		result = start_parts(server, channel_take(KEPT_FUSE));
	return result < 0 ? reason_set(reason, -result, "cannot start: %s", strerror(-result)) : 0;
}

static void serve(struct server *server)
{
	struct fs *fs = server->fs;

	do
		loop_turn(&server->loop);
	while (!fs_is_ready(fs) && !fs_is_unmounted(fs));
	if (server->settings->in_background)
		service_leave_terminal();
	channel_report(MESSAGE_READY);
	log_message(LOG_INFO, "ready on %s", server->settings->mount_point);
	while (!server->stopping && !fs_is_unmounted(fs)) {
		loop_turn(&server->loop);
		if (server->reloading && fs_is_ready(fs)) {
			server->reloading = false;
			log_message(LOG_INFO, "reloaded the config");
			channel_report(MESSAGE_RELOADED);
		}
	}
	fs_stop(fs);
	loop_skip_wait(&server->loop);
	timer_arm_after(&server->grace, STOP_GRACE);
	while (store_is_committing(server->store) ||
	       (!fs_is_unmounted(fs) && fs_has_open_files(fs) && server->grace.armed != NSEC_NEVER))
		loop_turn(&server->loop);
	channel_report(MESSAGE_STOPPED);
}

static void finish(struct server *server)
{
	handover_close();
	fs_close_files(server->fs);
	power_finish(server->power);
	fs_finish(server->fs);
	store_close(server->store);
	system_zone_finish(&server->system_zone);
	scheduler_finish(&server->scheduler);
	timer_finish(&server->grace);
	loop_finish(&server->loop);
	engine_finish(&server->engine);
	zonedb_close(server->zones);
}

int server_run(struct settings *settings, const char *handover_version)
{
	struct server server = {settings, .channel = {.fd = -1, .ready = {on_message, &server}}};
	struct reason reason;

	if (join_supervisor(settings, handover_version, &reason) < 0 ||
	    load(&server, &reason) < 0 || start(&server, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		log_drain();
		/* As in a crash: finishing would undo what the next server is to take over. */
		_exit(EXIT_FAILURE);
	}
	serve(&server);
	finish(&server);
	log_drain();
	return EXIT_SUCCESS;
}
