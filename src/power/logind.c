#include "logind.h"

#include <errno.h>
#include <unistd.h>

#include "os/channel.h"

static enum kept_slot slot_of(const struct inhibitor *inhibitor)
{
	return (enum kept_slot)(KEPT_LOCKS + (inhibitor - inhibitor->logind->inhibitors));
}

/* An inhibitor lasts until both our descriptor and the supervisor's copy are closed. */
static void replace_descriptor(struct inhibitor *inhibitor, int fd)
{
	if (fd >= 0 || inhibitor->fd >= 0)
		channel_keep(slot_of(inhibitor), fd);
	if (inhibitor->fd >= 0)
		close(inhibitor->fd);
	inhibitor->fd = fd;
	inhibitor->inherited = false;
}

static void inherit_inhibitors(struct logind *logind, bool wanted)
{
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT; kind++) {
		struct inhibitor *inhibitor = &logind->inhibitors[kind];

		inhibitor->logind = logind;
		inhibitor->fd = channel_take(slot_of(inhibitor));
		if (!wanted)
			replace_descriptor(inhibitor, -1);
		inhibitor->wanted = inhibitor->inherited = inhibitor->fd >= 0;
	}
}

bool logind_is_there(const struct logind *logind)
{
	return logind->owner[0] != '\0';
}

#if HAVE_BUS

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "os/log.h"

#define BUS_DRIVER "org.freedesktop.DBus"
#define TIMEDATED "org.freedesktop.timedate1"
#define IN_PROGRESS LOGIND ".OperationInProgress"

#define RETRY_PAUSE NSEC_PER_SEC
#define RECONNECT_PAUSE NSEC_PER_SEC

/* Messages handled in one turn of the loop. The limit keeps a flood from delaying a fire. */
enum {
	MESSAGES_PER_TURN = 16
};

static const struct {
	const char *what;
	const char *why;
	const char *mode;
} inhibitor_table[INHIBITOR_COUNT] = {
	[INHIBITOR_DELAY] = {"sleep:shutdown", "Setting the RTC for the next alarm", "delay"},
	[INHIBITOR_BLOCK] = {"sleep", "An alarm has fired", "block"},
	[INHIBITOR_LID] = {"handle-lid-switch", "An alarm has fired with the lid closed", "block"},
};

void logind_watch_bus(struct logind *logind)
{
	uint64_t timeout = 0;

	if (!logind->bus)
		return;

	const int fd = sd_bus_get_fd(logind->bus);
	const int events = sd_bus_get_events(logind->bus);

	/* poll(2) and epoll(7) give these events the same values. */
	if (fd >= 0 && events >= 0 &&
	    loop_watch(logind->loop, &logind->bus_watch, fd, (uint32_t)events) == 0)
		sd_bus_get_timeout(logind->bus, &timeout);
	timer_arm(&logind->bus_timer,
		  timeout == UINT64_MAX ? NSEC_NEVER : (nsec_t)timeout * NSEC_PER_USEC);
}

static bool is_from(sd_bus_message *message, const char *name)
{
	const char *sender = sd_bus_message_get_sender(message);

	return sender && strcmp(sender, name) == 0;
}

bool logind_is_sender(const struct logind *logind, sd_bus_message *message)
{
	return is_from(message, logind->owner);
}

/* A reply that logind itself sent, and not the bus on its behalf, tells us its unique name. */
static bool learn_owner(struct logind *logind, sd_bus_message *reply)
{
	const char *sender = sd_bus_message_get_sender(reply);

	if (!sender || sender[0] != ':')
		return false;
	snprintf(logind->owner, BUS_NAME_SIZE, "%s", sender);
	return true;
}

static void drop_inhibitor(struct inhibitor *inhibitor)
{
	inhibitor->call = sd_bus_slot_unref(inhibitor->call);
	replace_descriptor(inhibitor, -1);
	inhibitor->refused = false;
}

/* From systemd 257 on, "block" binds root too, and "block-weak" means what "block" did before. */
static bool asks_for_weak_mode(const struct inhibitor *inhibitor)
{
	return inhibitor == &inhibitor->logind->inhibitors[INHIBITOR_BLOCK] &&
	       !inhibitor->logind->lacks_weak_mode;
}

static void request_inhibitors(struct logind *logind);

static int on_inhibited(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	struct inhibitor *inhibitor = context;
	struct logind *logind = inhibitor->logind;
	const sd_bus_error *error = sd_bus_message_get_error(reply);
	const bool from_logind = learn_owner(logind, reply);
	int fd = -1;

	(void)unused;
	if (!error && sd_bus_message_read(reply, "h", &fd) > 0)
		fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	inhibitor->refused = fd < 0;
	if (fd >= 0) {
		replace_descriptor(inhibitor, fd);
	} else if (sd_bus_error_has_name(error, SD_BUS_ERROR_INVALID_ARGS) &&
		   asks_for_weak_mode(inhibitor)) {
		logind->lacks_weak_mode = true;
		inhibitor->refused = false;
	} else if (sd_bus_error_has_name(error, IN_PROGRESS)) {
		/* Usual at a wake, since the alarm fires before logind has ended the sleep. */
		timer_arm_after(&logind->retry, RETRY_PAUSE);
	} else if (error && from_logind) {
		log_message(LOG_WARNING, "logind refused an inhibitor: %s", error->message);
	}
	inhibitor->call = sd_bus_slot_unref(inhibitor->call);
	if (from_logind)
		request_inhibitors(logind);
	return 0;
}

/* Asks for each inhibitor that is wanted and missing. An inherited one is replaced by our own. */
static void request_inhibitors(struct logind *logind)
{
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT && logind->bus; kind++) {
		struct inhibitor *inhibitor = &logind->inhibitors[kind];

		if (inhibitor->wanted && (inhibitor->fd < 0 || inhibitor->inherited) &&
		    !inhibitor->call && !inhibitor->refused)
			sd_bus_call_method_async(
				logind->bus, &inhibitor->call, LOGIND, LOGIND_PATH, LOGIND_MANAGER,
				"Inhibit", on_inhibited, inhibitor, "ssss",
				inhibitor_table[kind].what, LOGIND_WHO, inhibitor_table[kind].why,
				asks_for_weak_mode(inhibitor) ? "block-weak"
							      : inhibitor_table[kind].mode);
	}
}

static void retry_inhibitors(struct logind *logind)
{
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT; kind++)
		logind->inhibitors[kind].refused = false;
	request_inhibitors(logind);
}

static void on_retry(void *context)
{
	struct logind *logind = context;

	retry_inhibitors(logind);
	logind_watch_bus(logind);
}

void logind_inhibit(struct logind *logind, enum inhibitor_kind kind, bool wanted)
{
	struct inhibitor *inhibitor = &logind->inhibitors[kind];

	if (inhibitor->wanted == wanted)
		return;
	inhibitor->wanted = wanted;
	if (!wanted) {
		drop_inhibitor(inhibitor);
	} else if (logind_is_there(logind)) {
		request_inhibitors(logind);
		logind_watch_bus(logind);
	}
}

void logind_cancel(struct logind_call *call)
{
	call->slot = sd_bus_slot_unref(call->slot);
}

static void complete(struct logind_call *call, int result, const char *cause)
{
	logind_cancel(call);
	call->completion.done(call->completion.context, result, cause);
}

static int error_number(sd_bus_message *reply)
{
	/* The bus answers in the place of a service that is not there. */
	if (is_from(reply, BUS_DRIVER))
		return -ENOSYS;
	return sd_bus_error_has_name(sd_bus_message_get_error(reply), IN_PROGRESS) ? -EBUSY : -EIO;
}

static int on_reply(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	struct logind_call *call = context;
	const sd_bus_error *error = sd_bus_message_get_error(reply);
	int flag = 0;

	(void)unused;
	if (call->logind && learn_owner(call->logind, reply))
		request_inhibitors(call->logind);
	if (!error && sd_bus_message_has_signature(reply, "v"))
		sd_bus_message_read(reply, "v", "b", &flag);
	if (!error)
		complete(call, flag, NULL);
	else
		complete(call, error_number(reply), error->message ? error->message : error->name);
	return 0;
}

static void start_call(struct logind_call *call, struct logind *logind,
		       struct completion completion)
{
	logind_cancel(call);
	*call = (struct logind_call){.logind = logind, .completion = completion};
}

/* Call this after trying to send a call. It fails a call that could not be sent. */
static void await_reply(struct logind *logind, struct logind_call *call)
{
	if (call->slot)
		logind_watch_bus(logind);
	else
		complete(call, -ENOSYS, "there is no system bus");
}

void logind_get_flag(struct logind *logind, struct logind_call *call, const char *property,
		     struct completion completion)
{
	start_call(call, logind, completion);
	if (logind->bus)
		sd_bus_call_method_async(logind->bus, &call->slot, LOGIND, LOGIND_PATH,
					 BUS_PROPERTIES, "Get", on_reply, call, "ss",
					 LOGIND_MANAGER, property);
	await_reply(logind, call);
}

void logind_request_sleep(struct logind *logind, struct logind_call *call, enum sleep_kind kind,
			  struct completion completion)
{
	static const char *const methods[SLEEP_KIND_COUNT] = {
		[SLEEP_SUSPEND] = "Suspend",
		[SLEEP_HIBERNATE] = "Hibernate",
		[SLEEP_POWEROFF] = "PowerOff",
		[SLEEP_THEN_HIBERNATE] = "SuspendThenHibernate",
	};

	start_call(call, logind, completion);
	if (logind->bus)
		sd_bus_call_method_async(logind->bus, &call->slot, LOGIND, LOGIND_PATH,
					 LOGIND_MANAGER, methods[kind], on_reply, call, "b", 0);
	await_reply(logind, call);
}

void logind_set_zone(struct logind *logind, const char *name, struct completion completion)
{
	struct logind_call *call = &logind->zone_call;

	if (call->slot) {
		completion.done(completion.context, -EBUSY, "the zone is being set already");
		return;
	}
	start_call(call, NULL, completion);
	if (logind->bus && sd_bus_is_ready(logind->bus) > 0)
		sd_bus_call_method_async(logind->bus, &call->slot, TIMEDATED,
					 "/org/freedesktop/timedate1", TIMEDATED, "SetTimezone",
					 on_reply, call, "sb", name, 0);
	await_reply(logind, call);
}

static void on_sleep_state(void *context, int preparing, const char *cause)
{
	struct logind *logind = context;

	(void)cause;
	if (preparing >= 0)
		logind->notice(logind->context, preparing ? SLEEP_EITHER : SLEEP_NONE);
}

static void on_shutdown_state(void *context, int preparing, const char *cause)
{
	struct logind *logind = context;

	(void)cause;
	if (preparing > 0)
		logind->notice(logind->context, SLEEP_POWEROFF);
	else if (preparing == 0)
		logind_get_flag(logind, &logind->state_call, "PreparingForSleep",
				(struct completion){on_sleep_state, logind});
}

static int on_manager_signal(sd_bus_message *signal, void *context, sd_bus_error *unused)
{
	struct logind *logind = context;
	const bool sleep = sd_bus_message_is_signal(signal, NULL, "PrepareForSleep") > 0;
	const bool shutdown = sd_bus_message_is_signal(signal, NULL, "PrepareForShutdown") > 0;
	int starting = 0;

	(void)unused;
	if ((!sleep && !shutdown) || !logind_is_sender(logind, signal) ||
	    sd_bus_message_read(signal, "b", &starting) <= 0)
		return 0;
	/* The signal is newer than any answer that is still to come. */
	logind_cancel(&logind->state_call);
	if (starting) {
		logind->notice(logind->context, sleep ? SLEEP_EITHER : SLEEP_POWEROFF);
	} else {
		logind->notice(logind->context, SLEEP_NONE);
		retry_inhibitors(logind);
	}
	return 0;
}

static void forget_logind(struct logind *logind)
{
	logind->owner[0] = '\0';
	logind->lacks_weak_mode = false;
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT; kind++)
		drop_inhibitor(&logind->inhibitors[kind]);
}

/* logind has started, stopped or restarted. */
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

/* sd-bus queues these calls until the bus is up. */
static void subscribe(struct logind *logind)
{
	sd_bus_add_match_async(logind->bus, NULL,
			       "type='signal',sender='" BUS_DRIVER "',interface='" BUS_DRIVER
			       "',member='NameOwnerChanged',arg0='" LOGIND "'",
			       on_owner_changed, NULL, logind);
	sd_bus_match_signal_async(logind->bus, NULL, LOGIND, LOGIND_PATH, LOGIND_MANAGER, NULL,
				  on_manager_signal, NULL, logind);
	/* The answer shows that logind is there, and brings any notice that we have missed. */
	logind_get_flag(logind, &logind->state_call, "PreparingForShutdown",
			(struct completion){on_shutdown_state, logind});
}

static int connect_to_bus(struct logind *logind)
{
	const char *address = getenv("DBUS_SYSTEM_BUS_ADDRESS");
	int result = sd_bus_new(&logind->bus);

	if (result >= 0)
		result = sd_bus_set_address(
			logind->bus, address ? address : "unix:path=/run/dbus/system_bus_socket");
	if (result >= 0)
		result = sd_bus_set_bus_client(logind->bus, true);
	/* Waits for the socket with inotify, not by polling. */
	if (result >= 0)
		result = sd_bus_set_watch_bind(logind->bus, true);
	if (result >= 0)
		result = sd_bus_start(logind->bus);
	if (result >= 0)
		subscribe(logind);
	return result;
}

static void disconnect(struct logind *logind)
{
	if (!logind->bus)
		return;
	loop_unwatch(logind->loop, &logind->bus_watch);
	forget_logind(logind);
	logind_cancel(&logind->state_call);
	if (logind->zone_call.slot)
		complete(&logind->zone_call, -EIO, "the system bus went away");
	logind->bus = sd_bus_close_unref(logind->bus);
}

/* Connects if need be, and has sd-bus do its work. */
static void serve_bus(void *context)
{
	struct logind *logind = context;
	int result = 1;

	if (!logind->bus && connect_to_bus(logind) < 0) {
		disconnect(logind); /* the address is at fault, so trying again is no use */
		return;
	}
	/* sd-bus may close this descriptor and open another. */
	loop_unwatch(logind->loop, &logind->bus_watch);
	for (unsigned int i = 0; i < MESSAGES_PER_TURN && result > 0; i++)
		result = sd_bus_process(logind->bus, NULL);
	if (result < 0) {
		disconnect(logind);
		timer_arm_after(&logind->bus_timer, RECONNECT_PAUSE);
	}
	logind_watch_bus(logind);
}

int logind_init(struct logind *logind, struct loop *loop, bool enabled,
		void (*notice)(void *context, enum sleep_kind kind), void *context)
{
	const struct callback serve = {serve_bus, logind};

	*logind = (struct logind){
		.loop = loop,
		.bus_watch = {.fd = -1, .ready = serve},
		.notice = notice,
		.context = context,
	};
	inherit_inhibitors(logind, enabled);
	if (!enabled)
		return 0;

	int result = timer_init(&logind->retry, loop, BASE_MONOTONIC, TIMER_PLAIN,
				(struct callback){on_retry, logind});

	if (result == 0)
		result = timer_init(&logind->bus_timer, loop, BASE_MONOTONIC, TIMER_PLAIN, serve);
	if (result == 0)
		serve_bus(logind);
	return result;
}

void logind_finish(struct logind *logind)
{
	disconnect(logind);
	timer_finish(&logind->bus_timer);
	timer_finish(&logind->retry);
}

#else

#define NO_BUS "built without the system bus"

int logind_init(struct logind *logind, struct loop *loop, bool enabled,
		void (*notice)(void *context, enum sleep_kind kind), void *context)
{
	(void)enabled;
	*logind = (struct logind){.loop = loop, .notice = notice, .context = context};
	inherit_inhibitors(logind, false);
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

void logind_cancel(struct logind_call *call)
{
	(void)call;
}

void logind_get_flag(struct logind *logind, struct logind_call *call, const char *property,
		     struct completion completion)
{
	(void)logind;
	(void)call;
	(void)property;
	completion.done(completion.context, -ENOSYS, NO_BUS);
}

void logind_request_sleep(struct logind *logind, struct logind_call *call, enum sleep_kind kind,
			  struct completion completion)
{
	(void)logind;
	(void)call;
	(void)kind;
	completion.done(completion.context, -ENOSYS, NO_BUS);
}

void logind_set_zone(struct logind *logind, const char *name, struct completion completion)
{
	(void)logind;
	(void)name;
	completion.done(completion.context, -ENOSYS, NO_BUS);
}

#endif
