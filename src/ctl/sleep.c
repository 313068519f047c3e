/* alarmctl sleep: sets an alarm, waits for the holds, and has the system sleep until it is over. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "arguments.h"
#include "client/client.h"
#include "commands.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "suspend.h"
#include "text/sleep_mode.h"

/* A sleep needs at least this long before its alarm: to suspend, and to power down. */
#define SUSPEND_MIN (5 * NSEC_PER_SEC)
#define POWER_DOWN_MIN (30 * NSEC_PER_SEC)
/* How long the system gets to go to sleep, hooks included. */
#define FALL_ASLEEP_MAX (5 * NSEC_PER_MIN)

enum {
	HOLD_POLL_MS = 250,
	FIRE_WAIT_MS = 3000, /* from a wake until the alarm that caused it has surely fired */
};

struct sleep_order {
	enum sleep_kind kind;
	char mount[PATH_MAX];
	const char *job; /* TYPE/NAME of the job that this runs in, or "" */
	nsec_t due;      /* on the wall clock, or NSEC_NEVER */
};

/* It is static for on_signal(). Its text is empty while there is no alarm to remove. */
static struct alarm_path own_alarm;

static void on_signal(int number)
{
	unlink(own_alarm.text);
	signal(number, SIG_DFL);
	raise(number);
}

static int check_time_left(const struct sleep_order *order, struct reason *reason)
{
	const nsec_t least = order->kind == SLEEP_HIBERNATE || order->kind == SLEEP_POWEROFF
				     ? POWER_DOWN_MIN
				     : SUSPEND_MIN;

	/* The command's own start must not make `+5s` too near. */
	if (nsec_sub(order->due, clock_read(BASE_WALL)) > least - NSEC_PER_SEC)
		return 0;
	return reason_set(reason, ETIME, "that time has passed, or is less than %s away",
			  format_span(least).text);
}

static int check_can_wake(const char *mount, struct reason *reason)
{
	char problem[CLIENT_TEXT_SIZE];

	client_status_value(mount, "wake_problem", problem);
	return problem[0] ? reason_set(reason, EOPNOTSUPP,
				       "nothing could wake this machine at that time: %s", problem)
			  : 0;
}

static int set_alarm(struct sleep_order *order, const char *when, struct reason *reason)
{
	const bool powers_off = order->kind == SLEEP_POWEROFF;
	/* A job that has woken the machine still wants it asleep once the job is done. */
	const bool returns =
		!powers_off && order->job[0] && client_status_is(order->mount, "then_sleep", "yes");
	char text[CLIENT_TEXT_SIZE];
	int result = check_can_wake(order->mount, reason);

	snprintf(text, sizeof(text), "alarmctl-sleep.%ld", (long)getpid());
	if (result < 0 || alarm_path_init(&own_alarm, order->mount,
					  powers_off ? TYPE_POWER_ON : TYPE_RTC_WAKEUP, text) < 0)
		return result < 0 ? result
				  : reason_set(reason, ENAMETOOLONG, "the path is too long");

	const int fd = client_open_to_set(&own_alarm, reason);

	if (fd < 0)
		return fd;
	/* After a power-off nobody is left to remove the alarm. */
	snprintf(text, sizeof(text), "%s stale=1min then=%s", when,
		 returns ? "sleep,remove" : "remove");
	result = client_write(&own_alarm, fd, text, reason);
	close(fd);
	if (result < 0)
		return result;
	order->due =
		client_has(&own_alarm, "state", "armed") ? client_seconds(&own_alarm, "due") : 0;
	return order->due && !client_has(&own_alarm, "repeat", "-")
		       ? reason_refuse(reason, when, "repeats; write one time")
		       : 0;
}

/* Fails if the holds leave no time for the sleep. */
static int await_holds(const struct sleep_order *order, struct reason *reason)
{
	char keepers[CLIENT_TEXT_SIZE];

	for (bool is_first = true;; is_first = false) {
		char *status = NULL;
		int result = check_time_left(order, reason);

		if (result < 0 && !is_first)
			return reason_set(reason, ETIME,
					  "%s held the machine until it was too late", keepers);
		if (result < 0)
			return result;
		if ((result = client_read(order->mount, "status", &status)) < 0)
			return reason_set(reason, -result, "cannot read status: %s",
					  strerror(-result));

		const bool is_held = client_number(status, "held_alarms") > 0;

		client_value(status, "kept_awake_by", keepers, sizeof(keepers));
		free(status);
		if (!is_held || strcmp(keepers, order->job) == 0)
			return 0;
		if (is_first)
			log_message(LOG_INFO, "waiting for %s", keepers);
		poll(NULL, 0, HOLD_POLL_MS);
	}
}

static bool was_woken_by_own_alarm(const struct sleep_order *order)
{
	return own_alarm.text[0] &&
	       (clock_read(BASE_WALL) >= order->due ||
		client_status_is(order->mount, "last_wake", alarm_path_name(&own_alarm)));
}

/*
 * A wake that then=sleep ends is part of the same sleep. Returns true if the machine is to go back
 * to sleep, but cannot, since the job that this runs in holds it.
 */
static bool await_end(const struct sleep_order *order)
{
	const int epoll = epoll_create1(EPOLL_CLOEXEC);
	struct epoll_event event = {.events = EPOLLIN | EPOLLET};
	char path[PATH_MAX];
	const int power =
		file_join(path, order->mount, "power") < 0 ? -1 : open(path, O_RDONLY | O_CLOEXEC);
	bool is_stuck = false;

	/* Asking the mount at any other time than an edge could make a suspend fail. */
	for (bool waits = epoll_ctl(epoll, EPOLL_CTL_ADD, power, &event) == 0; waits;) {
		char phase[CLIENT_TEXT_SIZE];

		if (epoll_wait(epoll, &event, 1, -1) < 0 && errno == EINTR)
			continue;
		client_status_value(order->mount, "sleep_phase", phase);

		const bool dozes = strcmp(phase, "dozing") == 0 && !was_woken_by_own_alarm(order);

		is_stuck = dozes && order->job[0];
		waits = strcmp(phase, "sleeping") == 0 || strcmp(phase, "resuming") == 0 ||
			(dozes && !is_stuck);
	}
	close(power);
	close(epoll);
	return is_stuck;
}

/* The RTC may ring a little early. The read also tells then=sleep that the fire is collected. */
static void await_fire(void)
{
	char line[CLIENT_TEXT_SIZE];
	const int fd = open(own_alarm.text, O_RDONLY | O_CLOEXEC);

	while (fd >= 0 && read(fd, line, sizeof(line)) < 0 && errno == EINTR)
		continue;
	close(fd);
}

static int sleep_until_over(const struct sleep_order *order, struct reason *reason)
{
	int result = await_holds(order, reason);

	while (result == 0) {
		const nsec_t deadline =
			nsec_min(order->due, clock_read(BASE_WALL) + FALL_ASLEEP_MAX);

		result = suspend_machine(order->mount, order->kind, order->job, deadline, reason);
		if (result < 0 || order->kind == SLEEP_POWEROFF)
			return result;
		if (!await_end(order))
			break;
		poll(NULL, 0, FIRE_WAIT_MS);
		/* With no time left for another sleep, the rest is waited for awake. */
		if (await_holds(order, reason) < 0) {
			await_fire();
			return 0;
		}
		if (!client_status_is(order->mount, "then_sleep", "yes"))
			break;
	}
	if (result == 0 && was_woken_by_own_alarm(order))
		await_fire();
	return result;
}

/* Returns how many arguments the option has taken, or a negative errno. */
static int parse_mode(int argc, char *argv[], enum sleep_kind *kind, struct reason *reason)
{
	const char *value;
	int index = 1;

	if (argc < 2 || argv[1][0] != '-')
		return 0;
	if (!ctl_take_option(argv, &index, "--mode", &value) &&
	    !ctl_take_option(argv, &index, "-m", &value))
		return reason_refuse(reason, argv[1], "is no option of sleep");
	return sleep_mode_parse("--mode", value, kind, reason) < 0 ? -EINVAL : index;
}

enum ctl_status ctl_sleep(int argc, char *argv[])
{
	struct sleep_order order = {SLEEP_SUSPEND, .job = "", .due = NSEC_NEVER};
	const char *job = getenv("ALARM");
	struct alarm_path job_alarm;
	struct reason reason;
	const int taken = parse_mode(argc, argv, &order.kind, &reason);

	if (taken < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_USAGE;
	}
	if (job && alarm_path_parse(&job_alarm, job, &reason) == 0)
		order.job = alarm_path_name(&job_alarm);
	signal(SIGINT, on_signal);
	/* At a power-off, SIGTERM is the shutdown, and the alarm must stay. */
	if (order.kind != SLEEP_POWEROFF)
		signal(SIGTERM, on_signal);

	char *when = ctl_join_words(argc - 1 - taken, argv + 1 + taken);
	int result = when ? client_find_mount(order.mount, &reason) : reason_no_memory(&reason);

	if (result == 0 && when && argc > 1 + taken)
		result = set_alarm(&order, when, &reason);
	free(when);
	if (result == 0)
		result = sleep_until_over(&order, &reason);
	if (result < 0 || order.kind != SLEEP_POWEROFF)
		unlink(own_alarm.text);
	if (result < 0)
		log_message(LOG_ERR, "%s", reason.text);
	return result < 0 ? CTL_FAILED : CTL_DONE;
}
