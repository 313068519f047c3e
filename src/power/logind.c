#include "power/logind.h"

#include <errno.h>

#if HAVE_BUS

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "os/log.h"

#define BUS_DRIVER "org.freedesktop.DBus"
#define LOGIND "org.freedesktop.login1"
#define LOGIND_PATH "/org/freedesktop/login1"
#define LOGIND_MANAGER LOGIND ".Manager"
#define TIMEDATED "org.freedesktop.timedate1"

static const struct {
	const char *what;
	const char *why;
	const char *mode;
} inhibitor_table[INHIBITOR_COUNT] = {
	[INHIBITOR_DELAY] = {"sleep:shutdown", "Setting the RTC for the next alarm", "delay"},
	[INHIBITOR_BLOCK] = {"sleep", "An alarm has fired", "block"},
};

static void drop_inhibitor(struct inhibitor *inhibitor)
{
	inhibitor->call = sd_bus_slot_unref(inhibitor->call);
	if (inhibitor->fd >= 0)
		close(inhibitor->fd);
	inhibitor->fd = -1;
	inhibitor->refused = false;
}

static void request_inhibitors(struct logind *logind);

static int on_inhibited(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	struct inhibitor *inhibitor = context;
	const char *sender = sd_bus_message_get_sender(reply);
	const sd_bus_error *error = sd_bus_message_get_error(reply);
	const bool from_logind = sender && sender[0] == ':';
	int fd = -1;

	(void)unused;
	if (from_logind)
		snprintf(inhibitor->logind->owner, BUS_NAME_SIZE, "%s", sender);
	if (!error && sd_bus_message_read(reply, "h", &fd) > 0)
		inhibitor->fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	if (error && from_logind)
		log_message(LOG_WARNING, "logind refused an inhibitor: %s", error->message);
	inhibitor->refused = inhibitor->fd < 0;
	inhibitor->call = sd_bus_slot_unref(inhibitor->call);
	if (from_logind)
		request_inhibitors(inhibitor->logind);
	return 0;
}

static void request_inhibitors(struct logind *logind)
{
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT && logind->bus.connection;
	     kind++) {
		struct inhibitor *inhibitor = &logind->inhibitors[kind];

		if (inhibitor->wanted && inhibitor->fd < 0 && !inhibitor->call &&
		    !inhibitor->refused)
			sd_bus_call_method_async(
				logind->bus.connection, &inhibitor->call, LOGIND, LOGIND_PATH,
				LOGIND_MANAGER, "Inhibit", on_inhibited, inhibitor, "ssss",
				inhibitor_table[kind].what, "alarmfs", inhibitor_table[kind].why,
				inhibitor_table[kind].mode);
	}
}

/* Any user can send us a signal under any interface's name, so the sender must be checked. */
static bool is_from(sd_bus_message *message, const char *name)
{
	const char *sender = sd_bus_message_get_sender(message);

	return sender && strcmp(sender, name) == 0;
}

static int on_manager_signal(sd_bus_message *signal, void *context, sd_bus_error *unused)
{
	struct logind *logind = context;
	const bool sleep = sd_bus_message_is_signal(signal, NULL, "PrepareForSleep") > 0;
	const bool shutdown = sd_bus_message_is_signal(signal, NULL, "PrepareForShutdown") > 0;
	int starting = 0;

	(void)unused;
	if ((!sleep && !shutdown) || !is_from(signal, logind->owner) ||
	    sd_bus_message_read(signal, "b", &starting) <= 0)
		return 0;
	logind->notice(logind->context, !starting ? SLEEP_NONE
					: sleep   ? SLEEP_EITHER
						  : SLEEP_POWEROFF);
	if (starting)
		return 0;
	/* logind grants no inhibitor while a sleep is under way. */
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT; kind++)
		logind->inhibitors[kind].refused = false;
	request_inhibitors(logind);
	return 0;
}

static void forget_logind(struct logind *logind)
{
	logind->owner[0] = '\0';
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT; kind++)
		drop_inhibitor(&logind->inhibitors[kind]);
}

static int on_owner_changed(sd_bus_message *signal, void *context, sd_bus_error *unused)
{
	struct logind *logind = context;
	const char *owner = "";

	(void)unused;
	if (!is_from(signal, BUS_DRIVER) ||
	    sd_bus_message_read(signal, "sss", NULL, NULL, &owner) <= 0)
		return 0;
	forget_logind(logind);
	snprintf(logind->owner, BUS_NAME_SIZE, "%s", owner);
	if (owner[0])
		request_inhibitors(logind);
	return 0;
}

static void end_zone_call(struct logind *logind, int result, const char *cause)
{
	if (!logind->zone_call)
		return;
	logind->zone_call = sd_bus_slot_unref(logind->zone_call);
	logind->zone_completion.done(logind->zone_completion.context, result, cause);
}

static void on_opened(void *context)
{
	struct logind *logind = context;

	sd_bus_add_match_async(logind->bus.connection, NULL,
			       "type='signal',sender='" BUS_DRIVER "',interface='" BUS_DRIVER
			       "',member='NameOwnerChanged',arg0='" LOGIND "'",
			       on_owner_changed, NULL, logind);
	sd_bus_match_signal_async(logind->bus.connection, NULL, LOGIND, LOGIND_PATH, LOGIND_MANAGER,
				  NULL, on_manager_signal, NULL, logind);
	request_inhibitors(logind);
}

static void on_closed(void *context)
{
	forget_logind(context);
	end_zone_call(context, -EIO, "the system bus went away");
}

int logind_init(struct logind *logind, struct loop *loop,
		void (*notice)(void *context, enum sleep_kind kind), void *context)
{
	*logind = (struct logind){.notice = notice, .context = context};
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT; kind++)
		logind->inhibitors[kind] = (struct inhibitor){logind, .fd = -1};
	return bus_init(&logind->bus, loop, (struct callback){on_opened, logind},
			(struct callback){on_closed, logind});
}

void logind_finish(struct logind *logind)
{
	bus_finish(&logind->bus);
}

void logind_inhibit(struct logind *logind, enum inhibitor_kind kind, bool wanted)
{
	struct inhibitor *inhibitor = &logind->inhibitors[kind];

	if (!inhibitor->logind || inhibitor->wanted == wanted)
		return;
	inhibitor->wanted = wanted;
	if (!wanted) {
		drop_inhibitor(inhibitor);
	} else if (kind == INHIBITOR_DELAY || logind_is_there(logind)) {
		/*
		 * Calls would pile up while there is no bus, so only the delay inhibitor is asked
		 * for blindly. The reply to that call shows whether logind is there.
		 */
		request_inhibitors(logind);
		bus_update(&logind->bus);
	}
}

static int on_zone_set(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	const sd_bus_error *error = sd_bus_message_get_error(reply);

	(void)unused;
	if (!error)
		end_zone_call(context, 0, NULL);
	else if (is_from(reply, BUS_DRIVER))
		end_zone_call(context, -ENOSYS, error->message);
	else
		end_zone_call(context, -EIO, error->message ? error->message : error->name);
	return 0;
}

void logind_set_zone(struct logind *logind, const char *name, struct completion completion)
{
	if (logind->zone_call) {
		completion.done(completion.context, -EBUSY, "the zone is being set already");
		return;
	}
	logind->zone_completion = completion;
	if (!logind->bus.connection || sd_bus_is_ready(logind->bus.connection) <= 0 ||
	    sd_bus_call_method_async(logind->bus.connection, &logind->zone_call, TIMEDATED,
				     "/org/freedesktop/timedate1", TIMEDATED, "SetTimezone",
				     on_zone_set, logind, "sb", name, 0) < 0)
		completion.done(completion.context, -ENOSYS, "there is no system bus");
	bus_update(&logind->bus);
}

#else

int logind_init(struct logind *logind, struct loop *loop,
		void (*notice)(void *context, enum sleep_kind kind), void *context)
{
	*logind = (struct logind){.bus.loop = loop, .notice = notice, .context = context};
	return 0;
}

void logind_finish(struct logind *logind)
{
	(void)logind;
}

void logind_inhibit(struct logind *logind, enum inhibitor_kind kind, bool wanted)
{
	logind->inhibitors[kind].wanted = wanted;
}

void logind_set_zone(struct logind *logind, const char *name, struct completion completion)
{
	(void)logind;
	(void)name;
	completion.done(completion.context, -ENOSYS, "built without the system bus");
}

#endif

bool logind_is_there(const struct logind *logind)
{
	return logind->owner[0] != '\0';
}
