#include "presence.h"

#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/file.h"
#include "text/format.h"

#define LID_POLL_STEP NSEC_PER_SEC

enum {
	CONSOLES_SIZE = 128
};

static const struct saved_field lid_fields[] = {
	SAVED(struct lid, use),
	SAVED(struct lid, is_closed),
	SAVED(struct lid, was_opened),
	SAVED_END,
};

static const struct handover_kind lid_kind = {
	HANDOVER_LOGIND, .item_offset = offsetof(struct lid, item), .fields = lid_fields};

static void set_lid_use(struct lid *lid, enum lid_use use)
{
	lid->use = use;
	handover_touch(&lid->item, &lid_kind);
}

static void on_lid_answer(void *context, int closed, const char *cause)
{
	struct lid *lid = context;

	(void)cause;
	lid->was_opened |= lid->is_closed && closed == 0;
	lid->is_closed = closed > 0;
	set_lid_use(lid, lid->is_closed && lid->use != LID_IN_USE ? LID_STAYED_CLOSED : LID_IN_USE);
}

static void look_at_lid(void *context)
{
	struct lid *lid = context;

	if (logind_is_there(lid->logind))
		logind_get_flag(lid->logind, &lid->call, "LidClosed",
				(struct completion){on_lid_answer, lid});
}

void presence_update_lid(struct presence *presence, bool must_stay_awake)
{
	struct lid *lid = &presence->lid;

	if (!must_stay_awake && lid->use != LID_UNKNOWN)
		set_lid_use(lid, LID_UNKNOWN);
	if (must_stay_awake && lid->use == LID_UNKNOWN && !lid->call.slot)
		look_at_lid(lid);
	if (lid->use != LID_STAYED_CLOSED)
		timer_arm(&lid->poll, NSEC_NEVER);
	else if (lid->poll.armed == NSEC_NEVER && !lid->call.slot)
		timer_arm_after(&lid->poll, LID_POLL_STEP);
	logind_inhibit(lid->logind, INHIBITOR_LID, lid->use == LID_STAYED_CLOSED);
}

void presence_before_sleep(struct presence *presence)
{
	struct lid *lid = &presence->lid;

	lid->is_closed = lid->was_opened = false;
	handover_touch(&lid->item, &lid_kind);
	look_at_lid(lid);
}

void presence_after_sleep(struct presence *presence)
{
	if (presence->lid.use == LID_IN_USE)
		set_lid_use(&presence->lid, LID_UNKNOWN);
}

static bool wants_sign(const struct presence *presence)
{
	return presence->is_watching && !presence->sign.text[0];
}

/* A terminal's access time is that of its last input, or of its making, as w(1) shows it. */
static void check_terminals(struct presence *presence, const char *pattern)
{
	glob_t found = {0};
	struct stat status;

	if (glob(pattern, GLOB_NOSORT, NULL, &found) == 0)
		for (size_t i = 0; i < found.gl_pathc && wants_sign(presence); i++)
			if (stat(found.gl_pathv[i], &status) == 0 &&
			    status.st_atime > presence->since.on[BASE_WALL] / NSEC_PER_SEC)
				reason_set(&presence->sign, 0, "somebody has used the terminal %s",
					   found.gl_pathv[i]);
	globfree(&found);
}

static void check_without_logind(struct presence *presence)
{
	char consoles[CONSOLES_SIZE];
	char path[sizeof("/dev/") + CONSOLES_SIZE];
	char *rest = NULL;

	check_terminals(presence, "/dev/tty[1-9]*");
	check_terminals(presence, "/dev/pts/[0-9]*");
	/* Of the serial lines only a console counts: others may lead to a modem or a sensor. */
	if (file_read_line("/sys/class/tty/console/active", consoles, sizeof(consoles)) < 0)
		return;
	for (char *name = strtok_r(consoles, " ", &rest); name; name = strtok_r(NULL, " ", &rest)) {
		snprintf(path, sizeof(path), "/dev/%s", name);
		check_terminals(presence, path);
	}
}

#if HAVE_BUS

#define LOGIND_SESSION LOGIND ".Session"

/* What a message says of a session. A property that it lacks gets a value that is no sign. */
struct session {
	const char *class;
	uint64_t began; /* monotonic, in microseconds */
	uint64_t idle_changed;
	int is_idle;
	int is_locked;
};

static void note_sign(struct presence *presence, const char *sign)
{
	if (wants_sign(presence))
		reason_set(&presence->sign, 0, "%s", sign);
}

static struct session read_session(sd_bus_message *message)
{
	struct session session = {.class = "", .is_idle = true, .is_locked = true};
	const char *key;
	int result = sd_bus_message_enter_container(message, 'a', "{sv}");

	while (result >= 0 && sd_bus_message_enter_container(message, 'e', "sv") > 0 &&
	       sd_bus_message_read(message, "s", &key) > 0) {
		if (strcmp(key, "Class") == 0)
			sd_bus_message_read(message, "v", "s", &session.class);
		else if (strcmp(key, "TimestampMonotonic") == 0)
			sd_bus_message_read(message, "v", "t", &session.began);
		else if (strcmp(key, "IdleSinceHintMonotonic") == 0)
			sd_bus_message_read(message, "v", "t", &session.idle_changed);
		else if (strcmp(key, "IdleHint") == 0)
			sd_bus_message_read(message, "v", "b", &session.is_idle);
		else if (strcmp(key, "LockedHint") == 0)
			sd_bus_message_read(message, "v", "b", &session.is_locked);
		else
			sd_bus_message_skip(message, "v");
		result = sd_bus_message_exit_container(message);
	}
	return session;
}

/* Sends a call to logind. `on_reply` must begin with end_call(). */
static void ask(struct presence *presence, const char *path, const char *interface,
		const char *method, const char *argument, sd_bus_message_handler_t on_reply)
{
	if (sd_bus_call_method_async(presence->logind->bus, NULL, LOGIND, path, interface, method,
				     on_reply, presence, argument ? "s" : "", argument) < 0)
		note_sign(presence, "logind cannot be asked who is there");
	else
		presence->calls_pending++;
}

/* Returns whether the reply has an answer. A session that has ended meanwhile is no failure. */
static bool end_call(struct presence *presence, sd_bus_message *reply)
{
	const sd_bus_error *error = sd_bus_message_get_error(reply);

	presence->calls_pending--;
	if (error && !sd_bus_error_has_name(error, SD_BUS_ERROR_UNKNOWN_OBJECT))
		note_sign(presence, "logind did not say who is there");
	return !error;
}

static int on_session(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	struct presence *presence = context;
	const uint64_t since = (uint64_t)(presence->since.on[BASE_MONOTONIC] / NSEC_PER_USEC);

	(void)unused;
	if (!end_call(presence, reply))
		return 0;

	const struct session session = read_session(reply);

	/* People have "user", "user-early" and the like. Greeters and cron have other classes. */
	if (strncmp(session.class, "user", strlen("user")) != 0)
		return 0;
	if (session.began > since)
		note_sign(presence, "somebody has logged in");
	if (!session.is_idle && session.idle_changed > since)
		note_sign(presence, "a session is no longer idle");
	return 0;
}

static void ask_about_session(struct presence *presence, const char *path)
{
	ask(presence, path, BUS_PROPERTIES, "GetAll", LOGIND_SESSION, on_session);
}

static int on_sessions(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	const char *path;

	(void)unused;
	if (!end_call(context, reply) || sd_bus_message_enter_container(reply, 'a', "(susso)") < 0)
		return 0;
	while (sd_bus_message_read(reply, "(susso)", NULL, NULL, NULL, NULL, &path) > 0)
		ask_about_session(context, path);
	return 0;
}

static int on_inhibitors(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	struct presence *presence = context;
	const char *what;
	const char *who;
	const char *mode;
	uint32_t uid;

	(void)unused;
	if (!end_call(presence, reply) ||
	    sd_bus_message_enter_container(reply, 'a', "(ssssuu)") < 0)
		return 0;
	while (wants_sign(presence) &&
	       sd_bus_message_read(reply, "(ssssuu)", &what, &who, NULL, &mode, &uid, NULL) > 0) {
		const bool is_ours = uid == geteuid() && strcmp(who, LOGIND_WHO) == 0;
		const bool counts = strstr(what, "sleep") || strstr(what, "idle") ||
				    (presence->shutdown_counts && strstr(what, "shutdown"));

		if (!is_ours && counts && strcmp(mode, "delay") != 0)
			reason_set(&presence->sign, 0, "%s has a blocking inhibitor",
				   format_quote(who).text);
	}
	return 0;
}

static void ask_about_inhibitors(struct presence *presence)
{
	ask(presence, LOGIND_PATH, LOGIND_MANAGER, "ListInhibitors", NULL, on_inhibitors);
}

static void ask_about_all(struct presence *presence)
{
	ask(presence, LOGIND_PATH, LOGIND_MANAGER, "ListSessions", NULL, on_sessions);
	ask_about_inhibitors(presence);
	logind_watch_bus(presence->logind);
}

static void on_properties_changed(struct presence *presence, sd_bus_message *signal)
{
	const char *interface = "";

	sd_bus_message_read(signal, "s", &interface);
	if (strcmp(interface, LOGIND_MANAGER) == 0)
		ask_about_inhibitors(presence);
	if (strcmp(interface, LOGIND_SESSION) != 0)
		return;

	const struct session session = read_session(signal);

	if (!session.is_locked)
		note_sign(presence, "a session was unlocked");
	if (!session.is_idle)
		note_sign(presence, "a session is no longer idle");
}

static int on_signal(sd_bus_message *signal, void *context, sd_bus_error *unused)
{
	struct presence *presence = context;
	const char *path;

	(void)unused;
	if (!logind_is_sender(presence->logind, signal))
		return 0;
	if (sd_bus_message_is_signal(signal, BUS_PROPERTIES, "PropertiesChanged") > 0)
		on_properties_changed(presence, signal);
	else if (sd_bus_message_is_signal(signal, LOGIND_SESSION, "Unlock") > 0)
		note_sign(presence, "a session was unlocked");
	else if (sd_bus_message_is_signal(signal, LOGIND_MANAGER, "SessionNew") > 0 &&
		 sd_bus_message_read(signal, "so", NULL, &path) > 0)
		ask_about_session(presence, path);
	return 0;
}

static void unsubscribe(struct presence *presence)
{
	presence->match = sd_bus_slot_unref(presence->match);
	logind_watch_bus(presence->logind);
}

void presence_update(struct presence *presence)
{
	sd_bus *connection = presence->logind->bus;

	if (!connection)
		presence->calls_pending = 0;
	if (presence->match && sd_bus_slot_get_bus(presence->match) != connection)
		unsubscribe(presence);
	if (presence->match || !presence->is_watching || !logind_is_there(presence->logind))
		return;
	sd_bus_add_match_async(connection, &presence->match, "type='signal',sender='" LOGIND "'",
			       on_signal, NULL, presence);
	ask_about_all(presence);
}

#else

static void ask_about_all(struct presence *presence)
{
	(void)presence;
}

static void unsubscribe(struct presence *presence)
{
	(void)presence;
}

void presence_update(struct presence *presence)
{
	(void)presence;
}

#endif

void presence_watch(struct presence *presence, struct moment since)
{
	presence->is_watching = true;
	presence->shutdown_counts = false;
	presence->since = since;
	presence->sign.text[0] = '\0';
}

void presence_stop(struct presence *presence)
{
	presence->is_watching = false;
	if (presence->match)
		unsubscribe(presence);
}

void presence_check(struct presence *presence, bool shutdown_counts)
{
	presence->shutdown_counts = shutdown_counts;
	/* logind answers in order, so the lid is known before `calls_pending` comes to 0. */
	look_at_lid(&presence->lid);
	if (logind_is_there(presence->logind))
		ask_about_all(presence);
	else
		check_without_logind(presence);
}

const char *presence_sign(const struct presence *presence)
{
	if (presence->sign.text[0])
		return presence->sign.text;
	return presence->lid.was_opened ? "the lid was opened" : NULL;
}

int presence_init(struct presence *presence, struct logind *logind, struct loop *loop)
{
	struct lid *lid = &presence->lid;

	*presence = (struct presence){logind, .lid.logind = logind};
	handover_restore(&lid->item, &lid_kind);
	return timer_init(&lid->poll, loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){look_at_lid, lid});
}

void presence_finish(struct presence *presence)
{
	presence_stop(presence);
	logind_cancel(&presence->lid.call);
	timer_finish(&presence->lid.poll);
}
