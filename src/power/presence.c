#include "presence.h"

#include <errno.h>
#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "text/format.h"
#include "text/scan.h"

#define LID_POLL_STEP NSEC_PER_SEC
/* The kernel updates the access time of a terminal in steps of this. */
#define TERMINAL_TIME_STEP (8 * NSEC_PER_SEC)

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

void presence_after_sleep(struct presence *presence, struct moment woke)
{
	if (presence->lid.use == LID_IN_USE)
		set_lid_use(&presence->lid, LID_UNKNOWN);
	presence->woke = woke;
	presence->sign.text[0] = '\0';
	presence->known.has_new_remote = false;
	presence->is_stale = true;
}

static void note_use(struct presence *presence, nsec_t time, const char *used_by)
{
	if (time <= presence->last_use)
		return;
	presence->last_use = time;
	presence->used_by = used_by;
}

/* `detail` may be empty. */
static void note_sign(struct presence *presence, const char *sign, const char *detail)
{
	if (!presence->sign.text[0])
		reason_set(&presence->sign, 0, "person: %s%s", sign, detail);
}

/* A terminal's access time is that of its last input, or of its making, as w(1) shows it. */
static void check_terminals(struct presence *presence, const char *pattern, bool is_sign)
{
	const struct moment now = clock_moment();
	glob_t found = {0};
	struct stat status;

	glob(pattern, GLOB_NOSORT, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		if (stat(found.gl_pathv[i], &status) < 0)
			continue;

		const nsec_t used = status.st_atime * NSEC_PER_SEC;
		const nsec_t latest = used - used % TERMINAL_TIME_STEP + TERMINAL_TIME_STEP;

		/* A time to come is from before the clock was set back. */
		if (used > now.on[BASE_WALL])
			continue;
		note_use(presence,
			 moment_convert(&now, nsec_min(latest, now.on[BASE_WALL]), BASE_WALL,
					BASE_MONOTONIC),
			 "person");
		if (is_sign && used > presence->woke.on[BASE_WALL])
			note_sign(presence, "somebody has used the terminal ", found.gl_pathv[i]);
	}
	globfree(&found);
}

/*
 * Programs make terminals too, as dpkg does. So where logind knows of the logins, a terminal is a
 * sign only beside a remote session: sshd makes one after it has told logind of the session.
 */
void presence_look_at_terminals(struct presence *presence)
{
	const bool lacks_logind = !logind_is_there(presence->logind);
	char consoles[CONSOLES_SIZE];
	char path[sizeof("/dev/") + CONSOLES_SIZE];
	char *rest = NULL;

	check_terminals(presence, "/dev/tty[1-9]*", lacks_logind);
	check_terminals(presence, "/dev/pts/[0-9]*", lacks_logind || presence->known.has_remote);
	/* Of the serial lines only a console counts: others may lead to a modem or a sensor. */
	if (file_read_line("/sys/class/tty/console/active", consoles, sizeof(consoles)) < 0)
		return;
	for (char *name = strtok_r(consoles, " ", &rest); name; name = strtok_r(NULL, " ", &rest)) {
		snprintf(path, sizeof(path), "/dev/%s", name);
		check_terminals(presence, path, lacks_logind);
	}
}

#if HAVE_BUS

#define LOGIND_SESSION LOGIND ".Session"

/* GNOME clears IdleHint at each resume, with nobody there. It gets this long for that. */
#define DESKTOP_RESUME_TIME (5 * NSEC_PER_SEC)

/* What a message says of a session. A property that it lacks gets a value that is no sign. */
struct session {
	const char *class;
	const char *type;
	const char *state;
	const char *service;
	const char *host;
	const char *terminal;
	uint64_t began; /* monotonic, in microseconds */
	uint64_t idle_changed;
	int is_idle;
	int is_locked;
};

static struct session read_session(sd_bus_message *message)
{
	struct session session = {"", "", "", "", "", "", .is_idle = true, .is_locked = true};
	const struct {
		const char *key;
		const char *signature;
		void *value;
	} properties[] = {
		{"Class", "s", (void *)&session.class},
		{"Type", "s", (void *)&session.type},
		{"State", "s", (void *)&session.state},
		{"Service", "s", (void *)&session.service},
		{"RemoteHost", "s", (void *)&session.host},
		{"TTY", "s", (void *)&session.terminal},
		{"TimestampMonotonic", "t", &session.began},
		{"IdleSinceHintMonotonic", "t", &session.idle_changed},
		{"IdleHint", "b", &session.is_idle},
		{"LockedHint", "b", &session.is_locked},
	};
	const size_t count = sizeof(properties) / sizeof(*properties);
	const char *key;
	int result = sd_bus_message_enter_container(message, 'a', "{sv}");

	while (result >= 0 && sd_bus_message_enter_container(message, 'e', "sv") > 0 &&
	       sd_bus_message_read(message, "s", &key) > 0) {
		size_t i = 0;

		while (i < count && strcmp(key, properties[i].key) != 0)
			i++;
		if (i < count)
			sd_bus_message_read(message, "v", properties[i].signature,
					    properties[i].value);
		else
			sd_bus_message_skip(message, "v");
		result = sd_bus_message_exit_container(message);
	}
	return session;
}

static void note_person(struct presence *presence, nsec_t time, const char *sign)
{
	note_use(presence, time, "person");
	if (time > presence->woke.on[BASE_MONOTONIC])
		note_sign(presence, sign, "");
}

static void survey_session(struct presence *presence, const struct session *session)
{
	struct survey *survey = &presence->next;
	const nsec_t began = (nsec_t)session->began * NSEC_PER_USEC;
	const nsec_t idle_changed = (nsec_t)session->idle_changed * NSEC_PER_USEC;
	const bool is_desktop = strcmp(session->type, "wayland") == 0 ||
				strcmp(session->type, "x11") == 0 ||
				strcmp(session->type, "mir") == 0;
	/* The property Remote is false for a connection from this machine, as through a tunnel. */
	const bool is_remote = session->host[0] || strcmp(session->service, "sshd") == 0;

	if (!session->is_idle && (!is_desktop || !presence->resumed ||
				  idle_changed > nsec_add(presence->resumed, DESKTOP_RESUME_TIME)))
		note_person(presence, idle_changed, "a session is no longer idle");
	/* People have "user", "user-early" and the like. Greeters and cron have other classes. */
	if (!scan_begins(session->class, "user") || strcmp(session->state, "closing") == 0)
		return;
	if (!is_remote || is_desktop || session->terminal[0])
		note_person(presence, began, "somebody has logged in");
	survey->has_desktop |= is_desktop && strcmp(session->state, "active") == 0 &&
			       !session->is_idle && !session->is_locked;
	survey->has_remote |= is_remote;
	survey->has_new_remote |= is_remote && began > presence->woke.on[BASE_MONOTONIC];
}

/* What has ended since the last survey counts as having been there until now. */
static void finish_survey(struct presence *presence)
{
	const nsec_t now = clock_read(BASE_MONOTONIC);

	if (presence->known.has_desktop && !presence->next.has_desktop)
		note_use(presence, now, "person");
	if (presence->known.has_new_remote || presence->next.has_new_remote)
		note_use(presence, now, "remote session");
	presence->known = presence->next;
	if (!presence->known.has_remote)
		return;
	/* A remote session may get its terminal at any later time, and logind does not say so. */
	inotify_add_watch(presence->new_terminal.fd, "/dev/pts", IN_CREATE | IN_ONESHOT);
	presence_look_at_terminals(presence);
}

/* Sends a call to logind. `on_reply` must end with end_call(). */
static void ask(struct presence *presence, const char *path, const char *interface,
		const char *method, const char *argument, sd_bus_message_handler_t on_reply)
{
	if (sd_bus_call_method_async(presence->logind->bus, NULL, LOGIND, path, interface, method,
				     on_reply, presence, argument ? "s" : "", argument) < 0)
		presence->known.has_failed = presence->next.has_failed = true;
	else
		presence->calls_pending++;
}

/* A session that has ended meanwhile is no failure. */
static int end_call(struct presence *presence, sd_bus_message *reply)
{
	const sd_bus_error *error = sd_bus_message_get_error(reply);

	presence->next.has_failed |=
		error && !sd_bus_error_has_name(error, SD_BUS_ERROR_UNKNOWN_OBJECT);
	if (--presence->calls_pending == 0)
		finish_survey(presence);
	return 0;
}

static int on_session(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	const struct session session = read_session(reply);

	(void)unused;
	survey_session(context, &session);
	return end_call(context, reply);
}

static int on_sessions(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	const char *path;

	(void)unused;
	if (sd_bus_message_enter_container(reply, 'a', "(susso)") >= 0)
		while (sd_bus_message_read(reply, "(susso)", NULL, NULL, NULL, NULL, &path) > 0)
			ask(context, path, BUS_PROPERTIES, "GetAll", LOGIND_SESSION, on_session);
	return end_call(context, reply);
}

static int on_inhibitors(sd_bus_message *reply, void *context, sd_bus_error *unused)
{
	struct presence *presence = context;
	const bool has_list = sd_bus_message_enter_container(reply, 'a', "(ssssuu)") >= 0;
	const char *what;
	const char *who;
	const char *mode;
	uint32_t uid;

	(void)unused;
	while (has_list &&
	       sd_bus_message_read(reply, "(ssssuu)", &what, &who, NULL, &mode, &uid, NULL) > 0) {
		const bool blocks_sleep = strstr(what, "sleep") || strstr(what, "idle");
		const bool is_ours = uid == geteuid() && strcmp(who, LOGIND_WHO) == 0;

		if (!is_ours && strcmp(mode, "delay") != 0 &&
		    (blocks_sleep || strstr(what, "shutdown")))
			snprintf(blocks_sleep ? presence->next.sleep_blocker
					      : presence->next.shutdown_blocker,
				 BLOCKER_SIZE, "inhibitor %s", format_quote(who).text);
	}
	return end_call(presence, reply);
}

static int on_signal(sd_bus_message *signal, void *context, sd_bus_error *unused)
{
	struct presence *presence = context;
	const char *interface = "";

	(void)unused;
	if (!logind_is_sender(presence->logind, signal))
		return 0;
	if (sd_bus_message_is_signal(signal, BUS_PROPERTIES, "PropertiesChanged") > 0)
		sd_bus_message_read(signal, "s", &interface);
	/* logind does not keep the time of an unlock, so no survey could find it. */
	if (sd_bus_message_is_signal(signal, LOGIND_SESSION, "Unlock") > 0 ||
	    (strcmp(interface, LOGIND_SESSION) == 0 && !read_session(signal).is_locked))
		note_person(presence, clock_read(BASE_MONOTONIC), "a session was unlocked");
	presence->is_stale = true;
	return 0;
}

void presence_update(struct presence *presence, bool watches)
{
	struct logind *logind = presence->logind;

	watches &= logind_is_there(logind);
	if (!logind->bus)
		presence->calls_pending = 0;
	if (presence->match && (!watches || sd_bus_slot_get_bus(presence->match) != logind->bus)) {
		presence->match = sd_bus_slot_unref(presence->match);
		logind_watch_bus(logind);
	}
	if (!watches) {
		presence->known = (struct survey){0};
		return;
	}
	if (!presence->match) {
		sd_bus_add_match_async(logind->bus, &presence->match,
				       "type='signal',sender='" LOGIND "'", on_signal, NULL,
				       presence);
		presence->is_stale = true;
	}
	if (!presence->is_stale || presence->calls_pending)
		return;
	presence->is_stale = false;
	presence->next = (struct survey){0};
	ask(presence, LOGIND_PATH, LOGIND_MANAGER, "ListSessions", NULL, on_sessions);
	ask(presence, LOGIND_PATH, LOGIND_MANAGER, "ListInhibitors", NULL, on_inhibitors);
	logind_watch_bus(logind);
}

#else

void presence_update(struct presence *presence, bool watches)
{
	(void)presence;
	(void)watches;
}

#endif

static void on_new_terminal(void *context)
{
	struct presence *presence = context;
	char events[sizeof(struct inotify_event) + NAME_MAX + 1];

	while (read(presence->new_terminal.fd, events, sizeof(events)) > 0)
		presence->is_stale = true;
}

void presence_check(struct presence *presence)
{
	/* logind answers in order, so the lid is known before the survey is. */
	look_at_lid(&presence->lid);
	presence->is_stale = true;
}

void presence_add_facts(const struct presence *presence, bool powers_off, struct sleep_facts *facts)
{
	const struct survey *known = &presence->known;

	if (presence->sign.text[0])
		facts->person = presence->sign.text;
	else if (presence->lid.was_opened)
		facts->person = "person: the lid was opened";
	facts->last_use = presence->last_use;
	facts->used_by = presence->used_by;
	facts->has_desktop = known->has_desktop;
	if (known->sleep_blocker[0])
		facts->blocker = known->sleep_blocker;
	else if (powers_off && known->shutdown_blocker[0])
		facts->blocker = known->shutdown_blocker;
	if (known->has_new_remote)
		facts->busy = "remote session";
	else if (known->has_failed)
		facts->busy = "logind: it did not say who is there";
	facts->check_is_pending |= logind_is_there(presence->logind) &&
				   (presence->is_stale || presence->calls_pending > 0);
}

int presence_init(struct presence *presence, struct logind *logind, struct loop *loop)
{
	struct lid *lid = &presence->lid;
	const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	*presence =
		(struct presence){logind, loop, .lid.logind = logind,
				  .new_terminal = {.fd = -1, .ready = {on_new_terminal, presence}}};
	if (fd < 0 || loop_watch(loop, &presence->new_terminal, fd, EPOLLIN) < 0)
		log_message(LOG_WARNING,
			    "cannot watch /dev/pts (%s); a short login may go unnoticed",
			    strerror(errno));
	handover_restore(&lid->item, &lid_kind);
	return timer_init(&lid->poll, loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){look_at_lid, lid});
}

void presence_finish(struct presence *presence)
{
	presence_update(presence, false);
	logind_cancel(&presence->lid.call);
	timer_finish(&presence->lid.poll);
	if (presence->loop)
		loop_close(presence->loop, &presence->new_terminal);
}
