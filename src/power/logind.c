#include "power/logind.h"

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
#include <string.h>

#include "os/log.h"

#define BUS_DRIVER "org.freedesktop.DBus"
#define TIMEDATED "org.freedesktop.timedate1"
#define IN_PROGRESS LOGIND ".OperationInProgress"

#define RETRY_PAUSE NSEC_PER_SEC

static const struct {
	const char *what;
	const char *why;
	const char *mode;
} inhibitor_table[INHIBITOR_COUNT] = {
	[INHIBITOR_DELAY] = {"sleep:shutdown", "Setting the RTC for the next alarm", "delay"},
	[INHIBITOR_BLOCK] = {"sleep", "An alarm has fired", "block"},
	[INHIBITOR_LID] = {"handle-lid-switch", "An alarm has fired with the lid closed", "block"},
};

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

static void request_inhibitors(struct logind *logind)
{
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT && logind->bus.connection;
	     kind++) {
		struct inhibitor *inhibitor = &logind->inhibitors[kind];

		if (inhibitor->wanted && (inhibitor->fd < 0 || inhibitor->inherited) &&
		    !inhibitor->call && !inhibitor->refused)
			sd_bus_call_method_async(
				logind->bus.connection, &inhibitor->call, LOGIND, LOGIND_PATH,
				LOGIND_MANAGER, "Inhibit", on_inhibited, inhibitor, "ssss",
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
	bus_update(&logind->bus);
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
		bus_update(&logind->bus);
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
		complete(call,
			 bus_is_from(reply, BUS_DRIVER)              ? -ENOSYS
			 : sd_bus_error_has_name(error, IN_PROGRESS) ? -EBUSY
								     : -EIO,
			 error->message ? error->message : error->name);
	return 0;
}

static void start_call(struct logind_call *call, struct logind *logind,
		       struct completion completion)
{
	logind_cancel(call);
	*call = (struct logind_call){.logind = logind, .completion = completion};
}

/* Follows the attempt to send a call. */
static void await_reply(struct logind *logind, struct logind_call *call)
{
	if (call->slot)
		bus_update(&logind->bus);
	else
		complete(call, -ENOSYS, "there is no system bus");
}

void logind_get_flag(struct logind *logind, struct logind_call *call, const char *property,
		     struct completion completion)
{
	start_call(call, logind, completion);
	if (logind->bus.connection)
		sd_bus_call_method_async(logind->bus.connection, &call->slot, LOGIND, LOGIND_PATH,
					 BUS_PROPERTIES, "Get", on_reply, call, "ss",
					 LOGIND_MANAGER, property);
	await_reply(logind, call);
}

void logind_request_sleep(struct logind *logind, struct logind_call *call, enum sleep_kind kind,
			  struct completion completion)
{
	const char *method = kind == SLEEP_POWEROFF    ? "PowerOff"
			     : kind == SLEEP_HIBERNATE ? "Hibernate"
						       : "Suspend";

	start_call(call, logind, completion);
	if (logind->bus.connection)
		sd_bus_call_method_async(logind->bus.connection, &call->slot, LOGIND, LOGIND_PATH,
					 LOGIND_MANAGER, method, on_reply, call, "b", 0);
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
	if (logind->bus.connection && sd_bus_is_ready(logind->bus.connection) > 0)
		sd_bus_call_method_async(logind->bus.connection, &call->slot, TIMEDATED,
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

/* Asks whether a sleep or a shutdown is under way. The answer goes to `notice`. */
static void ask_state(struct logind *logind)
{
	logind_get_flag(logind, &logind->state_call, "PreparingForShutdown",
			(struct completion){on_shutdown_state, logind});
}

static int on_manager_signal(sd_bus_message *signal, void *context, sd_bus_error *unused)
{
	struct logind *logind = context;
	const bool sleep = sd_bus_message_is_signal(signal, NULL, "PrepareForSleep") > 0;
	const bool shutdown = sd_bus_message_is_signal(signal, NULL, "PrepareForShutdown") > 0;
	int starting = 0;

	(void)unused;
	if ((!sleep && !shutdown) || !bus_is_from(signal, logind->owner) ||
	    sd_bus_message_read(signal, "b", &starting) <= 0)
		return 0;
	/* The signal is newer than any answer that is still to come. */
	logind_cancel(&logind->state_call);
	logind->notice(logind->context, !starting ? SLEEP_NONE
					: sleep   ? SLEEP_EITHER
						  : SLEEP_POWEROFF);
	if (!starting)
		retry_inhibitors(logind);
	return 0;
}

static void forget_logind(struct logind *logind)
{
	logind->owner[0] = '\0';
	logind->lacks_weak_mode = false;
	for (enum inhibitor_kind kind = 0; kind < INHIBITOR_COUNT; kind++)
		drop_inhibitor(&logind->inhibitors[kind]);
}

static int on_owner_changed(sd_bus_message *signal, void *context, sd_bus_error *unused)
{
	struct logind *logind = context;
	const char *owner = "";

	(void)unused;
	if (!bus_is_from(signal, BUS_DRIVER) ||
	    sd_bus_message_read(signal, "sss", NULL, NULL, &owner) <= 0)
		return 0;
	forget_logind(logind);
	snprintf(logind->owner, BUS_NAME_SIZE, "%s", owner);
	if (owner[0])
		request_inhibitors(logind);
	return 0;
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
	/* The answer shows that logind is there, and brings a notice that came while we were not.
	 */
	ask_state(logind);
}

static void on_closed(void *context)
{
	struct logind *logind = context;

	forget_logind(logind);
	logind_cancel(&logind->state_call);
	if (logind->zone_call.slot)
		complete(&logind->zone_call, -EIO, "the system bus went away");
}

int logind_init(struct logind *logind, struct loop *loop, bool enabled,
		void (*notice)(void *context, enum sleep_kind kind), void *context)
{
	*logind = (struct logind){.notice = notice, .context = context};
	inherit_inhibitors(logind, enabled);
	if (!enabled)
		return 0;

	const int result = timer_init(&logind->retry, loop, BASE_MONOTONIC, TIMER_PLAIN,
				      (struct callback){on_retry, logind});

	return result < 0 ? result
			  : bus_init(&logind->bus, loop, (struct callback){on_opened, logind},
				     (struct callback){on_closed, logind});
}

void logind_finish(struct logind *logind)
{
	bus_finish(&logind->bus);
	timer_finish(&logind->retry);
}

#else

#define NO_BUS "built without the system bus"

int logind_init(struct logind *logind, struct loop *loop, bool enabled,
		void (*notice)(void *context, enum sleep_kind kind), void *context)
{
	(void)enabled;
	*logind = (struct logind){.bus.loop = loop, .notice = notice, .context = context};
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
