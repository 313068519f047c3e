#include "machine.h"

#include <fcntl.h>
#include <linux/netlink.h>
#include <linux/rtnetlink.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "answer.h"
#include "client/client.h"
#include "os/file.h"

/* A new connection or a new charger comes as a burst of messages. */
#define BURST_TIME (250 * NSEC_PER_MSEC)
/* The two clocks are not read at one instant, so a smaller difference is no sleep. */
#define SLEEP_MIN (500 * NSEC_PER_MSEC)

enum {
	UEVENT_GROUP_KERNEL = 1,
	MESSAGE_SIZE = 8192,
};

void machine_note_change(struct runner *runner)
{
	/* A request to the mount could make the suspend fail, and the resume asks again anyway. */
	if (!runner->has_waiting || runner->sleep == SLEEP_STATE_GOING)
		return;
	runner->has_changed = true;
	runner_update_within(runner, BURST_TIME);
}

/* Power and the network */

/* Reads all messages. Returns whether one had `text`, or some were lost. */
static bool read_messages(int fd, const char *text)
{
	char message[MESSAGE_SIZE];
	bool is_found = false;
	ssize_t length;

	while ((length = recv(fd, message, sizeof(message), 0)) > 0)
		is_found |= memmem(message, (size_t)length, text, strlen(text)) != NULL;
	return is_found || errno == ENOBUFS;
}

static void on_uevent(void *context)
{
	struct runner *runner = context;

	if (read_messages(runner->uevents.fd, "SUBSYSTEM=power_supply"))
		machine_note_change(runner);
}

static void on_route(void *context)
{
	struct runner *runner = context;

	if (read_messages(runner->routes.fd, ""))
		machine_note_change(runner);
}

/* If this fails, the checks are still asked at their intervals. */
static void watch_netlink(struct runner *runner, struct watch *watch, int family, uint32_t groups)
{
	const struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = groups};

	if (!runner->has_waiting)
		loop_close(&runner->loop, watch);
	if (!runner->has_waiting || watch->fd >= 0)
		return;

	const int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, family);

	if (fd >= 0 && (bind(fd, (const struct sockaddr *)&address, sizeof(address)) < 0 ||
			loop_watch(&runner->loop, watch, fd, EPOLLIN) < 0))
		close(fd);
}

/* Sleep */

static nsec_t time_slept(void)
{
	return clock_read(BASE_BOOT) - clock_read(BASE_MONOTONIC);
}

static enum sleep_state read_state(struct runner *runner)
{
	char phase[NAME_MAX];
	char *status;

	if (client_read(runner->mount, "status", &status) < 0) {
		runner_lose_connection(runner);
		return SLEEP_STATE_UNKNOWN;
	}
	answer_question(runner, status);
	client_value(status, "sleep_phase", phase, sizeof(phase));
	free(status);
	if (strcmp(phase, "awake") == 0)
		return SLEEP_STATE_AWAKE;
	if (strcmp(phase, "sleeping") == 0)
		return SLEEP_STATE_GOING;
	return strcmp(phase, "resuming") == 0 || strcmp(phase, "dozing") == 0 ? SLEEP_STATE_DOZING
									      : SLEEP_STATE_UNKNOWN;
}

static void on_power(void *context)
{
	struct runner *runner = context;
	const enum sleep_state old = runner->sleep;
	/* A sleep that came with no notice shows only in the clocks. */
	const bool has_slept = time_slept() - runner->slept > SLEEP_MIN;
	enum job_event event = EVENT_NONE;

	runner->sleep = read_state(runner);
	runner->slept = time_slept();
	if (old == SLEEP_STATE_AWAKE && runner->sleep == SLEEP_STATE_GOING)
		event = EVENT_SLEEP;
	else if (old != SLEEP_STATE_UNKNOWN && runner->sleep == SLEEP_STATE_AWAKE &&
		 (old != SLEEP_STATE_AWAKE || has_slept))
		event = EVENT_RESUME;
	if (old != SLEEP_STATE_UNKNOWN && (old == SLEEP_STATE_GOING || has_slept))
		machine_note_change(runner);
	if (event != EVENT_NONE || runner->sleep != old)
		runner->on_event(runner, event);
}

static void watch_power(struct runner *runner)
{
	char path[PATH_MAX];

	if (file_join(path, runner->mount, "power") < 0)
		return;
	if (runner->connected && runner->power.fd < 0)
		runner->may_answer = access(path, W_OK) == 0;

	/* An open file would keep umount(8) from working, as the alarms of jobs do anyway. */
	const bool answers = runner->may_answer && (runner->is_asked || !runner->awaits_mount);
	const bool is_wanted =
		runner->connected && (answers || runner->has_waiting || runner->has_events);

	if (!is_wanted && runner->connected && runner->may_answer)
		file_write(path, "answer 0\n");
	if (!is_wanted) {
		loop_close(&runner->loop, &runner->power);
		runner->sleep = SLEEP_STATE_UNKNOWN;
	}
	if (!is_wanted || runner->power.fd >= 0)
		return;

	const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd >= 0 && loop_watch(&runner->loop, &runner->power, fd, EPOLLIN | EPOLLET) < 0)
		close(fd);
	else if (fd >= 0)
		on_power(runner);
}

void machine_init(struct runner *runner,
		  void (*on_event)(struct runner *runner, enum job_event event))
{
	runner->on_event = on_event;
	runner->power = (struct watch){.fd = -1, .ready = {on_power, runner}};
	runner->uevents = (struct watch){.fd = -1, .ready = {on_uevent, runner}};
	runner->routes = (struct watch){.fd = -1, .ready = {on_route, runner}};
}

void machine_update(struct runner *runner)
{
	watch_netlink(runner, &runner->uevents, NETLINK_KOBJECT_UEVENT, UEVENT_GROUP_KERNEL);
	watch_netlink(runner, &runner->routes, NETLINK_ROUTE,
		      RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_IFADDR |
			      RTMGRP_IPV6_ROUTE);
	watch_power(runner);
}
