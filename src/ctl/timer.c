#include "timer.h"

#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/file.h"
#include "os/process.h"
#include "source.h"
#include "text/compose.h"
#include "text/format.h"
#include "text/scan.h"
#include "text/span.h"
#include "text/unicode.h"

#define TRIGGER_KEYS "^On(Calendar|(Active|Boot|Startup|UnitActive|UnitInactive)Sec)$"
#define CONDITION_KEYS "^(Condition|Assert)[A-Za-z]+$"

/* A line KEY=VALUE of the sections [Unit] and [Timer]. */
struct setting {
	struct place place;
	const char *key; /* "" once a later line has reset it */
	const char *value;
};

struct timer {
	struct import *import;
	const char *name;       /* x.timer */
	struct buffer stem;     /* x */
	struct buffer service;  /* x.service, or the value of Unit= */
	const char *scope;      /* "--user " or "" */
	struct buffer files;    /* paths, one to a line: the unit's, and then its drop-ins' */
	struct buffer texts;    /* of `char *`, from malloc(): what the settings point into */
	struct buffer settings; /* of `struct setting` */
	struct buffer comments;
	struct buffer options; /* for each alarm line */
};

/* The unit's files */

struct query {
	const char *name;
	int output;
};

static int ask_systemctl(const void *context)
{
	const struct query *query = context;

	dup2(query->output, STDOUT_FILENO);
	dup2(open("/dev/null", O_WRONLY | O_CLOEXEC), STDERR_FILENO);
	execlp("systemctl", "systemctl", geteuid() == 0 ? "--system" : "--user", "show", "--value",
	       "--property=FragmentPath,DropInPaths", "--", query->name, (char *)NULL);
	return EXIT_FAILURE;
}

/* Drop-ins may be in many directories, so systemd is asked. False if `path` is not its unit. */
static bool find_files_in_systemd(struct timer *timer, const char *path)
{
	const struct query query = {timer->name, memfd_create("files", MFD_CLOEXEC)};
	const struct process_options child = {.function = ask_systemctl, .context = &query};
	struct stat given;
	struct stat loaded;
	char *text = NULL;

	if (query.output < 0)
		return false;
	if (access("/run/systemd/system", F_OK) == 0 && process_run(&child) == 0 &&
	    lseek(query.output, 0, SEEK_SET) == 0)
		file_read_rest(query.output, PATH_MAX * 16UL, &text, NULL);
	close(query.output);

	char *rest = text;
	const char *file = strsep(&rest, "\n");
	const bool is_found = file && stat(file, &loaded) == 0 &&
			      (stat(path, &given) < 0 ? path == timer->name
						      : given.st_dev == loaded.st_dev &&
								given.st_ino == loaded.st_ino);

	for (; is_found && file && *file; file = strsep(&rest, " \n"))
		compose(&timer->files, "%s\n", file);
	free(text);
	return is_found;
}

static void find_files(struct timer *timer, const char *path)
{
	struct buffer pattern = {0};
	glob_t found;

	if (find_files_in_systemd(timer, path))
		return;
	compose(&timer->files, "%s\n", path);
	for (const char *at = path; *at; at++)
		compose(&pattern, "%s%c", strchr("*?[\\", *at) ? "\\" : "", *at);
	compose(&pattern, ".d/*.conf");
	if (glob(composed(&pattern), 0, NULL, &found) == 0) {
		for (size_t i = 0; i < found.gl_pathc; i++)
			compose(&timer->files, "%s\n", found.gl_pathv[i]);
		globfree(&found);
	}
	buffer_finish(&pattern);
}

/* Settings */

/* An empty value resets the setting. One empty time resets all times, and so with conditions. */
static void add_setting(struct timer *timer, struct setting setting)
{
	const char *group = source_matches(setting.key, TRIGGER_KEYS)   ? TRIGGER_KEYS
			    : source_matches(setting.key, "^Condition") ? "^Condition"
			    : source_matches(setting.key, "^Assert")    ? "^Assert"
									: NULL;

	buffer_for_each (struct setting, earlier, &timer->settings)
		if (!setting.value[0] && (group ? source_matches(earlier->key, group)
						: strcmp(earlier->key, setting.key) == 0))
			earlier->key = "";
	if (setting.value[0])
		buffer_append(&timer->settings, &setting, sizeof(setting));
}

static void read_file(struct timer *timer, const char *path)
{
	struct place place = {.file = path};
	struct source source;
	struct reason reason;
	const char *section = "";

	if (source_read(&source, path, &reason) < 0) {
		entry_refuse(timer->import, place, "%s", reason.text);
		return;
	}
	buffer_append(&timer->texts, (void *)&source.text, sizeof(source.text));
	for (char *line; (line = source_next_line(&source, " "));) {
		char *value = unicode_trim(line);

		place = (struct place){path, source.first_line, value};
		if (*line == '[')
			section = line;
		/* What stands before the first section is usually a licence. */
		else if (*line && strchr("#;", *line) && *section)
			entry_comment(&timer->comments, line + 1);
		if (strchr("[#;", *line) || source_matches(section, "^\\[(Install|X-.*)]$"))
			continue;
		strsep(&value, "=");
		if (value && source_matches(section, "^\\[(Unit|Timer)]$"))
			add_setting(timer, (struct setting){place, unicode_trim(line),
							    unicode_trim(value)});
		else
			entry_refuse(timer->import, place, "it is no setting of [Unit] or [Timer]");
	}
}

/* The last of the settings whose key matches, or NULL. */
static const struct setting *find_setting(const struct timer *timer, const char *keys)
{
	const struct setting *last = NULL;

	buffer_for_each (const struct setting, setting, &timer->settings)
		if (source_matches(setting->key, keys))
			last = setting;
	return last;
}

static bool is_on(const struct timer *timer, const char *keys)
{
	const struct setting *setting = find_setting(timer, keys);
	const char *value = setting ? setting->value : "";

	return scan_any_word(&value, "1 yes y true t on");
}

/* As one word of an alarm line. A bad span is refused, and gives "". */
static struct formatted span_of(const struct timer *timer, const struct setting *setting)
{
	struct reason reason;
	nsec_t span;

	if (span_parse(setting->value, &span, &reason) == 0)
		return format_span(span);
	entry_refuse(timer->import, setting->place, "%s", reason.text);
	return (struct formatted){""};
}

/* Why a job cannot do what the setting does, or NULL. */
static const char *judge_setting(const struct timer *timer, const struct setting *setting)
{
	static const char known[] =
		"^(|AccuracySec|RandomizedDelaySec|FixedRandomDelay|Unit|Persistent|WakeSystem|"
		"RemainAfterElapse|Description|Documentation|After|Before|Wants|Requires|Conflicts|"
		"DefaultDependencies|RefuseManual(Start|Stop)|X-.*)$|" TRIGGER_KEYS
		"|" CONDITION_KEYS;
	const char *key = setting->key;

	if (source_matches(key, "^(BindsTo|PartOf|Requisite)$"))
		return "a job cannot start and stop with another unit";
	if (source_matches(key, "^On(Clock|Timezone)Change$"))
		return is_on(timer, key) ? "a job cannot follow this event" : NULL;
	if (!source_matches(key, known))
		return "a job has no such setting";
	if (strchr(setting->value, '%') && source_matches(key, "^Unit$|^On|" CONDITION_KEYS))
		return "a job cannot expand a specifier; write it out";
	if (strcmp(key, "Unit") == 0 && !source_matches(setting->value, "^[^-].*\\.service$"))
		return "a job can wait only for a service";
	if (source_matches(key, "^OnUnit") && !find_setting(timer, "^On(Active|Boot|Startup)Sec$"))
		return "it counts from a start of the service, which a job cannot see; add "
		       "OnBootSec=";
	if (source_matches(key, "^OnUnit") && find_setting(timer, "^OnCalendar$"))
		return "a job cannot count this span from the runs of a calendar";
	if ((source_matches(key, "^OnUnit") && setting != find_setting(timer, "^OnUnit")))
		return "a job repeats after one span only";
	return NULL;
}

/* Jobs */

static void compose_script(struct buffer *script, const struct timer *timer, bool is_calendar)
{
	const char *before = "systemd-analyze ";

	if (is_calendar && !is_on(timer, "^Persistent$"))
		compose(script, "# To have a run made up that was due while the machine was off, "
				"remove the next line.\n"
				"[ \"${ALARM_LATE%%.*}\" -le \"$(cut -d. -f1 /proc/uptime)\" ] || "
				"exit 0\n");
	buffer_for_each (const struct setting, setting, &timer->settings) {
		if (!source_matches(setting->key, CONDITION_KEYS))
			continue;
		if (*before)
			compose(script, "%s%scondition", before, timer->scope);
		compose(script, " %s=", setting->key);
		compose_shell_word(script, setting->value);
		before = "";
	}
	compose(script, "%s", *before ? "" : " >/dev/null 2>&1 || exit 0\n");
}

/* `rest` is the span from the end of each run to the next, or NULL. */
static bool import_job(const struct timer *timer, const struct setting *trigger, struct entry entry,
		       const char *rest)
{
	struct buffer schedule = {0};
	struct buffer script = {0};

	compose(&schedule, "%s%s", entry.schedule, composed(&timer->options));
	if (rest)
		compose(&script, "trap 'echo snooze %s >\"$ALARM\"' EXIT\n", rest);
	compose_script(&script, timer, entry.is_calendar);
	compose(&script, "%ssystemctl %sstart --wait ", rest ? "" : "exec ", timer->scope);
	compose_shell_word(&script, composed(&timer->service));
	compose(&script, "\n");
	entry_identify(&entry.identity, timer->name);
	entry_identify(&entry.identity, entry.schedule);
	entry.place = trigger->place;
	entry.name = composed(&timer->stem);
	entry.wakes = is_on(timer, "^WakeSystem$");
	entry.schedule = composed(&schedule);
	entry.settings = "";
	entry.comments = composed(&timer->comments);
	entry.script = composed(&script);

	const bool has_job = entry_import(timer->import, &entry);

	buffer_finish(&schedule);
	buffer_finish(&script);
	return has_job;
}

/* The last of the times after boot is the one from which the repeats begin. */
static bool import_trigger(const struct timer *timer, const struct setting *trigger)
{
	const bool is_calendar = strcmp(trigger->key, "OnCalendar") == 0;
	const struct setting *repeat =
		trigger == find_setting(timer, "^On(Active|Boot|Startup)Sec$")
			? find_setting(timer, "^OnUnit")
			: NULL;
	const bool rests = repeat && strcmp(repeat->key, "OnUnitInactiveSec") == 0;
	const struct formatted period = repeat ? span_of(timer, repeat) : (struct formatted){""};
	struct buffer schedule = {0};

	if (is_calendar)
		compose(&schedule, "every %s", trigger->value);
	else
		compose(&schedule, "+%s", span_of(timer, trigger).text);
	if (repeat)
		compose(&schedule, " every %s%s", period.text, rests ? " count=1" : "");

	const struct entry entry = {.is_calendar = is_calendar,
				    .is_at_boot = !is_calendar && !repeat,
				    .schedule = composed(&schedule)};
	const bool has_job = import_job(timer, trigger, entry, rests ? period.text : NULL);

	buffer_finish(&schedule);
	return has_job;
}

/* Refuses each setting that a job cannot follow, and composes what the timer's jobs share. */
static void prepare(struct timer *timer)
{
	const struct setting *unit = find_setting(timer, "^Unit$");
	const struct setting *random = find_setting(timer, "^RandomizedDelaySec$");
	const struct setting *accuracy = find_setting(timer, "^AccuracySec$");
	const struct setting *description = find_setting(timer, "^Description$");

	buffer_for_each (const struct setting, setting, &timer->settings) {
		const char *problem = judge_setting(timer, setting);

		if (problem)
			entry_refuse(timer->import, setting->place, "%s", problem);
		else if (source_matches(setting->key, "^On.*Sec$"))
			span_of(timer, setting);
	}
	compose(&timer->stem, "%.*s", (int)(strlen(timer->name) - strlen(".timer")), timer->name);
	compose(&timer->service, "%s%s", unit ? unit->value : composed(&timer->stem),
		unit ? "" : ".service");
	if (random)
		compose(&timer->options, " random=%s", span_of(timer, random).text);
	if (accuracy)
		compose(&timer->options, " window=%s", span_of(timer, accuracy).text);
	if (description) {
		struct reason text;

		reason_set(&text, 0, " %s", description->value);
		entry_comment(&timer->comments, text.text);
	}
}

/* systemctl starts a service without D-Bus, but cannot wait for it. */
static bool lacks_bus(void)
{
	char path[PATH_MAX] = "/run/dbus/system_bus_socket";

	if (geteuid() != 0)
		snprintf(path, sizeof(path), "/run/user/%u/bus", geteuid());
	return access("/run/systemd/system", F_OK) == 0 && access(path, F_OK) < 0;
}

/* Why none of the timer can be imported by this caller, or NULL. */
static const char *judge_unit(const struct timer *timer)
{
	if (source_matches(timer->name, "@\\.timer$"))
		return "it is a template; name an instance, as in x@one.timer";
	if (geteuid() != 0 && source_matches(composed(&timer->files), "/systemd/system/"))
		return "it is a timer of the system; import it as root";
	if (geteuid() == 0 && source_matches(composed(&timer->files), "/systemd/user/"))
		return "it is a user's timer; import it as that user";
	if (lacks_bus())
		return "a job needs D-Bus to wait for a service; install dbus and "
		       "dbus-user-session, and log in again";
	return NULL;
}

static void import_triggers(const struct timer *timer, const char *path)
{
	struct import *import = timer->import;
	const struct setting *pulls = find_setting(timer, "^(Requires|Wants)$");
	bool is_whole = true;

	if (!find_setting(timer, TRIGGER_KEYS)) {
		entry_refuse(import, (struct place){.file = path}, "it sets no time, or is masked");
		return;
	}
	buffer_for_each (const struct setting, setting, &timer->settings)
		if (source_matches(setting->key, "^On(Calendar|(Active|Boot|Startup)Sec)$"))
			is_whole &= import_trigger(timer, setting);
	if (pulls && strstr(pulls->value, composed(&timer->service)))
		entry_refuse(import, pulls->place,
			     "the job does not start the service at boot too");
	if (!is_whole)
		return;
	compose(&import->switch_off, "  systemctl %sdisable --now ", timer->scope);
	compose_shell_word(&import->switch_off, timer->name);
	compose(&import->switch_off, "\n");
}

void timer_import(struct import *import, const char *path)
{
	const char *slash = strrchr(path, '/');
	struct timer timer = {import, slash ? slash + 1 : path,
			      .scope = geteuid() == 0 ? "" : "--user "};
	const int refusals = import->refusals;

	find_files(&timer, path);

	const char *problem = judge_unit(&timer);
	char *rest = problem ? NULL : (char *)timer.files.bytes;

	if (problem)
		entry_refuse(import, (struct place){.file = path}, "%s", problem);
	for (const char *file; (file = strsep(&rest, "\n")) && *file;)
		read_file(&timer, file);
	prepare(&timer);
	if (import->refusals == refusals)
		import_triggers(&timer, path);
	buffer_for_each (char *, text, &timer.texts)
		free(*text);
	buffer_finish(&timer.stem);
	buffer_finish(&timer.service);
	buffer_finish(&timer.files);
	buffer_finish(&timer.texts);
	buffer_finish(&timer.settings);
	buffer_finish(&timer.comments);
	buffer_finish(&timer.options);
}
