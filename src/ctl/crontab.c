#include "crontab.h"

#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/file.h"
#include "os/log.h"
#include "source.h"
#include "text/compose.h"
#include "text/format.h"
#include "text/scan.h"
#include "text/unicode.h"

enum field {
	FIELD_MINUTE,
	FIELD_HOUR,
	FIELD_DAY,
	FIELD_MONTH,
	FIELD_WEEKDAY,
	FIELD_COUNT,
};

/* When Debian first starts anacron each day. */
#define ANACRON_START (7 * NSEC_PER_HOUR + 30 * NSEC_PER_MIN)

struct variable {
	const char *name;
	const char *value;
};

/* What the variables that no line of the crontab has set point into. */
struct defaults {
	char *environment;
	char *locale;
	char shell[PATH_MAX];
};

/* What the lines so far have said. */
struct crontab {
	struct import *import;
	struct crontab_options options;
	struct buffer variables;
	digest_t identity; /* of the lines that set variables */
	struct buffer comments;
	bool follows_blank;
	struct place place;
};

/* The parts of one entry's job. */
struct draft {
	struct entry entry;
	struct buffer schedule;
	struct buffer settings;
	struct buffer script;
	bool mails_only_failure;
};

/* Debian's cron and cronie both descend from Vixie's. */
static bool is_vixie(enum dialect dialect)
{
	return dialect == DIALECT_DEBIAN || dialect == DIALECT_CRONIE;
}

/* Cuts the next word off `*rest`, which is left at the word after it. At the end it gives "". */
static char *take_word(char **rest)
{
	char *word = *rest;
	char *end = unicode_past_word(word);

	*rest = unicode_past_blanks(end);
	*end = '\0';
	return word;
}

/* Variables */

static struct variable *find_variable(const struct crontab *tab, const char *name)
{
	buffer_for_each (struct variable, variable, &tab->variables)
		if (strcmp(variable->name, name) == 0)
			return variable;
	return NULL;
}

static const char *value_of(const struct crontab *tab, const char *name, const char *fallback)
{
	const struct variable *variable = find_variable(tab, name);

	return variable ? variable->value : fallback;
}

static void set_variable(struct crontab *tab, struct variable variable)
{
	struct variable *known = find_variable(tab, variable.name);

	if (known)
		*known = variable;
	else
		buffer_append(&tab->variables, &variable, sizeof(variable));
}

static char *unquote(char *text)
{
	const size_t length = strlen(text);

	if (length < 2 || !strchr("'\"", text[0]) || text[length - 1] != text[0])
		return text;
	text[length - 1] = '\0';
	return text + 1;
}

static void cut_final_blanks(char *text)
{
	if (!*unicode_trim(text))
		*text = '\0';
}

/* Splits NAME = VALUE. Returns false, and leaves the line alone, if it is something else. */
static bool split_variable(char *line, enum dialect dialect, struct variable *variable)
{
	char *equals = strchr(line, '=');
	char *name_end = *line == '"' || *line == '\'' ? strchr(line + 1, *line) : NULL;

	name_end = name_end ? name_end + 1 : unicode_past_word(line);
	if (!equals || equals == line || unicode_past_blanks(name_end) < equals)
		return false;
	*equals = '\0';

	char *value = equals + 1;

	cut_final_blanks(value);
	if (is_vixie(dialect))
		value = unquote(unicode_past_blanks(value));
	/* Debian's cron trims and unquotes a second time. */
	if (dialect == DIALECT_DEBIAN) {
		cut_final_blanks(value);
		value = unquote(value);
	}
	*variable = (struct variable){unquote(unicode_trim(line)), value};
	return true;
}

/* Why a variable cannot be carried over, or NULL. */
static const char *judge_variable(struct variable variable, enum dialect dialect)
{
	if (dialect == DIALECT_BUSYBOX && !source_matches(variable.name, "^(MAILTO|SHELL|PATH)$"))
		return "BusyBox's cron knows only MAILTO, SHELL and PATH";
	if (is_vixie(dialect) && source_matches(variable.value, "^(\"[^\"]*|'[^']*)$"))
		return "its quote is not closed";
	if (source_matches(variable.name, "^(MAILFROM|CONTENT_TYPE|CONTENT_TRANSFER_ENCODING)$"))
		return "the notifier writes the headers of a job's mail; see alarmfs-jobs(7)";
	if (strcmp(variable.name, "CRON_TZ") == 0 && strpbrk(variable.value, " \t"))
		return "in a crontab, CRON_TZ needs a line of its own";
	return NULL;
}

static void import_variable(struct crontab *tab, struct variable variable)
{
	const char *problem = judge_variable(variable, tab->options.dialect);

	if (problem) {
		entry_refuse(tab->import, tab->place, "%s", problem);
		return;
	}
	if (tab->options.dialect == DIALECT_DEBIAN && strcmp(variable.name, "CRON_TZ") == 0)
		log_message(LOG_WARNING,
			    "%s:%d: warning: the jobs follow CRON_TZ, which Debian's cron ignores",
			    tab->place.file, tab->place.line);
	entry_identify(&tab->identity, variable.name);
	entry_identify(&tab->identity, variable.value);
	/* cron does not let a crontab change it. */
	if (!is_vixie(tab->options.dialect) || strcmp(variable.name, "LOGNAME") != 0)
		set_variable(tab, variable);
}

static bool file_matches(const char *path, const char *pattern)
{
	struct source file = {0};
	struct reason reason;
	const bool found =
		source_read(&file, path, &reason) == 0 && source_matches(file.text, pattern);

	free(file.text);
	return found;
}

/* Sets the variables of a file that PAM reads for cron. Returns its text, which they point into. */
static char *read_pam_variables(struct crontab *tab, const char *path, const char *pam_line)
{
	struct source file = {0};
	struct reason reason;
	struct variable variable;

	if (is_vixie(tab->options.dialect) && file_matches("/etc/pam.d/cron", pam_line))
		source_read(&file, path, &reason);
	for (char *line; (line = source_next_line(&file, NULL));) {
		line += scan_begins(line, "export ") ? strlen("export ") : 0;
		if (*line != '#' && split_variable(line, DIALECT_CRONIE, &variable) &&
		    !source_matches(variable.name, "^(HOME|LOGNAME|SHELL)$"))
			set_variable(tab, variable);
	}
	return file.text;
}

/* Sets what cron gives every entry. The caller frees the two texts. */
static void set_defaults(struct crontab *tab, struct defaults *defaults)
{
	defaults->environment = read_pam_variables(tab, "/etc/environment", "^[^#]*pam_env");
	defaults->locale = read_pam_variables(tab, "/etc/default/locale", "^[^#]*default/locale");
	/* With -P, as on Ubuntu, cron passes on the PATH that it finds. */
	if (is_vixie(tab->options.dialect) &&
	    !file_matches("/lib/systemd/system/cron.service", "^ExecStart=.* -P"))
		set_variable(tab, (struct variable){"PATH", "/usr/bin:/bin"});

	/* BusyBox's default is the shell of the user who runs crond. */
	const struct passwd *root = tab->options.dialect == DIALECT_BUSYBOX ? getpwuid(0) : NULL;

	if (root && root->pw_shell[0]) {
		snprintf(defaults->shell, sizeof(defaults->shell), "%s", root->pw_shell);
		set_variable(tab, (struct variable){"SHELL", defaults->shell});
	}
}

/* The command */

/* Whether the job's own shell can export a variable of this name, and leaves its value alone. */
static bool is_plain_name(const char *name)
{
	return source_matches(name, "^[A-Za-z_][A-Za-z0-9_]*$") &&
	       !source_matches(
		       name, "^(OPTIND|PPID|E?UID|GROUPS|RANDOM|LINENO|SECONDS|(SHELL|BASH)OPTS)$");
}

static void compose_variables(struct buffer *script, const struct crontab *tab, bool plain)
{
	const char *before = "/usr/bin/env -- ";

	buffer_for_each (const struct variable, variable, &tab->variables) {
		if (is_plain_name(variable->name) != plain)
			continue;
		compose(script, "%s", plain ? "export " : before);
		compose_shell_word(script, variable->name);
		compose(script, "=");
		compose_shell_word(script, variable->value);
		compose(script, plain ? "\n" : " ");
		before = "";
	}
}

/*
 * Ends `text` at its first % that has no backslash, and returns what follows, or NULL. Drops the
 * backslash before a %. In a command, and not in its input, a backslash also escapes another.
 */
static char *cut_at_percent(char *text, bool is_command, enum dialect dialect)
{
	char *out = text;

	for (; *text && *text != '%'; *out++ = *text++) {
		const bool is_pair = is_command && text[0] == '\\' && text[1] == '\\';

		if (is_pair && dialect != DIALECT_DEBIAN)
			*out++ = *text;
		text += is_pair || (text[0] == '\\' && text[1] == '%');
	}

	char *rest = *text ? text + 1 : NULL;

	*out = '\0';
	return rest;
}

static void compose_script(struct buffer *script, const struct crontab *tab, char *command)
{
	const enum dialect dialect = tab->options.dialect;
	const bool is_anacron = dialect == DIALECT_ANACRON;
	char *input = is_vixie(dialect) ? cut_at_percent(command, true, dialect) : NULL;

	if (!source_matches(command, "\\\\[ \t]+$"))
		cut_final_blanks(command);
	/* The runner has the system's language, which the other crons pass on. */
	if (dialect == DIALECT_DEBIAN && !find_variable(tab, "LANG"))
		compose(script, "unset LANG\n");
	compose_variables(script, tab, true);
	if (is_anacron || find_variable(tab, "HOME"))
		compose(script, "cd %s && unset OLDPWD || exit\n", is_anacron ? "/" : "\"$HOME\"");
	if (input && *input) {
		compose(script, "printf '%%s\\n' ");
		for (const char *line; (line = input) && *line; compose(script, " ")) {
			input = cut_at_percent(input, false, dialect);
			compose_shell_word(script, line);
		}
		compose(script, "|\n\t");
	}
	compose(script, "exec ");
	compose_variables(script, tab, false);
	compose_shell_word(script, is_anacron ? "/bin/sh" : value_of(tab, "SHELL", "/bin/sh"));
	compose(script, " -c ");
	compose_shell_word(script, command);
	compose(script, "\n");
}

/* The name of the program that does the command's work, or NULL. It changes `command`. */
static const char *name_command(char *command)
{
	static const char guards[] = "^(test|\\[+|cd|sleep|\\.|source|command|export|umask|which)$";
	static const char before_name[] =
		"^(|.*[=<>$].*|-.*|[0-9.]+[smhd]?|.*\\.(lock|lck|pid)|if|then|exec|time|env|nice|"
		"ionice|"
		"nohup|flock|timeout|chronic|sudo|run-parts|(ba|da|z)?sh|perl|ruby|node|"
		"(php|python)[0-9.]*)$";

	for (char *part; (part = strsep(&command, ";&|"));) {
		for (part = unicode_past_blanks(part); *part;) {
			char *word = take_word(&part);
			char *slash = strrchr(word, '/');
			char *name = slash ? slash + 1 : word + strspn(word, "({!'\"");

			if (source_matches(name, guards))
				break;
			if (source_matches(name, before_name) ||
			    source_matches(word, "=|/lock/|/run/"))
				continue;
			if (source_matches(name, ".\\.(sh|bash|py|pl|php|rb|js)[\"')]*$"))
				*strrchr(name, '.') = '\0';
			return name;
		}
	}
	return NULL;
}

/* Schedules. Each parser leaves `*rest` at the command, and returns why it fails, or NULL. */

static const char *compose_fields(struct buffer *schedule, char **rest, enum dialect dialect)
{
	for (enum field field = 0; field < FIELD_COUNT; field++) {
		char *word = take_word(rest);

		unicode_fold(word);
		if (source_matches(word, "^[0-9]*~"))
			return "a job cannot follow ~; write a time, and add random= to the job";
		if (!source_matches(word, field < FIELD_MONTH ? "^[-0-9*,/]+$"
							      : "^[0-9*A-Za-z][-0-9*,/A-Za-z]*$"))
			return "it is no variable, and does not begin with five fields of time";
		if (field == FIELD_WEEKDAY && dialect == DIALECT_DEBIAN &&
		    source_matches(word, "-(0+|[Ss][Uu][Nn])([,/]|$)"))
			return "Debian's cron skips a range that ends in 0 or sun; end it in 7";

		/* BusyBox counts days from 0, and a step makes a star count as a choice of days. */
		const bool is_step = dialect == DIALECT_BUSYBOX &&
				     source_matches(word, "^\\*/([2-9]|[1-9][0-9])$");

		if (is_step && field == FIELD_DAY)
			compose(schedule, " %s-31%s", word + 2, word + 1);
		else if (is_step && field == FIELD_WEEKDAY)
			compose(schedule, " 0-6%s", word + 1);
		else
			compose(schedule, "%s%s", field == 0 ? "" : " ", word);
	}
	return NULL;
}

static const char *parse_cron_entry(const struct crontab *tab, struct draft *draft, char **rest)
{
	const char *zone = value_of(tab, "CRON_TZ", "");
	const char *problem = NULL;

	/* For cronie, a dash keeps the entry out of the log. */
	*rest += **rest == '-';

	const char *word = **rest == '@' ? take_word(rest) : NULL;

	draft->entry.is_at_boot = word && scan_equals(word, "@reboot");
	draft->entry.is_calendar = draft->entry.skips_late_runs = !draft->entry.is_at_boot;
	if (zone[0] && draft->entry.is_calendar)
		compose(&draft->schedule, "CRON_TZ=%s ", zone);
	if (!word)
		problem = compose_fields(&draft->schedule, rest, tab->options.dialect);
	else if (source_matches(word, "^@[A-Za-z]+$"))
		compose(&draft->schedule, "%s", draft->entry.is_at_boot ? "now" : word);
	else
		problem = "after @ comes a word such as daily";
	if (problem)
		return problem;
	if (tab->options.has_users)
		draft->entry.user = take_word(rest);
	else if (source_matches(*rest, "^root[ \t]"))
		return "it names a user; import it with --system";
	draft->mails_only_failure = source_matches(*rest, "^-n[ \t]");
	if (draft->mails_only_failure)
		take_word(rest);
	if (value_of(tab, "SHELL", "/")[0] != '/')
		return "SHELL is not an absolute path";
	return NULL;
}

/* PERIOD DELAY NAME. The delay counts from the hour at which anacron is first started. */
static const char *parse_anacron_entry(const struct crontab *tab, struct draft *draft, char **rest)
{
	const char *period = take_word(rest);
	const char *delay = take_word(rest);
	const char *hours = value_of(tab, "START_HOURS_RANGE", NULL);

	draft->entry.name = take_word(rest);
	draft->entry.is_calendar = true;
	if (!source_matches(period, "^([0-9]{1,4}|@(daily|weekly|monthly|yearly|annually))$") ||
	    !source_matches(delay, "^[0-9]{1,4}$"))
		return "it is no variable, and does not begin with a period and a delay";
	if (hours && !source_matches(hours, "^[0-9]{1,2}-[0-9]{1,2}$"))
		return "START_HOURS_RANGE is not two hours, such as 3-22";
	if (strchr(*rest, '\\'))
		return "versions of anacron differ on a backslash; move the command to a script";

	const nsec_t start = hours ? strtol(hours, NULL, 10) * NSEC_PER_HOUR : ANACRON_START;
	const nsec_t time = (start + strtol(delay, NULL, 10) * NSEC_PER_MIN) % NSEC_PER_DAY;

	if (source_matches(period, "^(1|@daily)$"))
		compose(&draft->schedule, "every day");
	else if (source_matches(period, "^([0-9]|@weekly)"))
		compose(&draft->schedule, "every %s days at", *period == '@' ? "7" : period);
	else
		compose(&draft->schedule, "every *-%s-01", period[1] == 'm' ? "*" : "01");
	compose(&draft->schedule, " %s", format_daytime(time).text);
	compose(&draft->settings, "# alarm-queue: anacron\n");
	if (hours)
		compose(&draft->settings, "# alarm-needs: hours=%s\n", hours);
	return NULL;
}

/* Entries */

static void compose_mail(const struct crontab *tab, struct draft *draft)
{
	const char *to = value_of(tab, "MAILTO", NULL);
	const bool is_off = to ? !to[0] : tab->options.dialect == DIALECT_BUSYBOX;
	const char *mode = draft->mails_only_failure ? "failure" : "output";

	compose(&draft->settings, "# alarm-notify: %s%s%s\n", is_off ? "never" : mode,
		to && to[0] ? " " : "", to ? to : "");
}

static bool import_draft(const struct crontab *tab, struct draft *draft, char *command)
{
	struct entry *entry = &draft->entry;
	const struct passwd *caller = getpwuid(geteuid());
	const long random_minutes = strtol(value_of(tab, "RANDOM_DELAY", "0"), NULL, 10);

	entry_identify(&entry->identity, entry->user ? entry->user : caller ? caller->pw_name : "");
	entry_identify(&entry->identity, composed(&draft->schedule));
	if (random_minutes > 0 && entry->is_calendar)
		compose(&draft->schedule, " random=%ldmin", random_minutes);
	compose_mail(tab, draft);
	/* This leaves the command without its input, so the input is identified first. */
	entry_identify(&entry->identity, strchr(command, '%') ? strchr(command, '%') : "");
	compose_script(&draft->script, tab, command);
	entry_identify(&entry->identity, command);
	if (!entry->name)
		entry->name = name_command(command);
	if (!entry->name)
		entry->name = "cron";
	entry->schedule = composed(&draft->schedule);
	entry->settings = composed(&draft->settings);
	entry->comments = composed(&tab->comments);
	entry->script = composed(&draft->script);
	if (!(draft->schedule.failed || draft->settings.failed || draft->script.failed))
		return entry_import(tab->import, entry);
	entry_refuse(tab->import, tab->place, "out of memory");
	return false;
}

static bool import_entry(const struct crontab *tab, char *line)
{
	struct draft draft = {.entry = {.place = tab->place,
					.identity = tab->identity,
					.user = tab->options.user}};
	const char *problem = tab->options.dialect == DIALECT_ANACRON
				      ? parse_anacron_entry(tab, &draft, &line)
				      : parse_cron_entry(tab, &draft, &line);

	if (!problem && strchr("%-", *line))
		problem = "it has no command";
	if (problem)
		entry_refuse(tab->import, tab->place, "%s", problem);

	const bool has_job = !problem && import_draft(tab, &draft, line);

	buffer_finish(&draft.schedule);
	buffer_finish(&draft.settings);
	buffer_finish(&draft.script);
	return has_job;
}

/* An entry's comments are the nearest block of them, but for a legend or cron's own heading. */
static void note_comment(struct crontab *tab, char *text)
{
	const bool is_legend =
		source_matches(text, "dom[ \t]+mon[ \t]+dow|command to be executed|"
				     "month[ \t]+weekday|period in days|^ \\(Cron version");

	cut_final_blanks(text);
	if (tab->follows_blank || is_legend)
		tab->comments.length = 0;
	if (!is_legend)
		entry_comment(&tab->comments, text);
	tab->follows_blank = false;
}

/* Returns whether the line is an entry that has a job now. */
static bool import_line(struct crontab *tab, char *line)
{
	/* BusyBox takes a # for the start of a comment wherever it stands. */
	char *comment =
		*line == '#' || tab->options.dialect == DIALECT_BUSYBOX ? strchr(line, '#') : NULL;
	struct variable variable;

	tab->follows_blank |= !*line;
	if (comment) {
		note_comment(tab, comment + 1);
		*comment = '\0';
	}
	if (!*line)
		return false;
	if (split_variable(line, tab->options.dialect, &variable)) {
		import_variable(tab, variable);
		return false;
	}

	const bool has_job = import_entry(tab, line);

	tab->comments.length = 0;
	return has_job;
}

/* Whether the text has an entry of anacron's, and none of cron's. */
static bool is_anacrontab(const char *text)
{
	return source_matches(text, "^[^#=0-9@*]*([0-9]+|@[a-z]+)[ \t]+[0-9]+[ \t]+[^ \t/]*[A-Za-z]"
				    "[^ \t/]*[ \t]+[^ \t]") &&
	       !source_matches(text,
			       "^[ \t-]*(([0-9*][-0-9*,/~]*[ \t]+){3}|@[a-z]+[ \t]+[^ \t0-9])");
}

/* `edits` is a script for sed(1) that turns the imported entries into comments. */
static void advise(const struct crontab *tab, const char *edits, bool is_whole)
{
	const struct crontab_options *options = &tab->options;
	struct buffer *advice = &tab->import->switch_off;

	if (options->path && (options->has_users || options->dialect == DIALECT_ANACRON)) {
		compose(advice, "  sed -i '%s' ", edits);
		compose_shell_word(advice, options->path);
	} else if (options->has_users || options->dialect == DIALECT_ANACRON) {
		compose(advice, "  sed -i '%s' FILE", edits);
	} else {
		compose(advice, "  crontab %s%s%s-e   # put a # before each imported entry%s",
			options->user ? "-u " : "", options->user ? options->user : "",
			options->user ? " " : "", is_whole ? "; or -r, to remove them all" : "");
	}
	compose(advice, "\n");
}

void crontab_import(struct import *import, const struct crontab_options *options)
{
	struct crontab tab = {import, *options, .place.file = options->path ? options->path : "-"};
	const int refusals = import->refusals;
	struct buffer edits = {0};
	struct source source;
	struct reason reason;

	if (source_read(&source, options->path, &reason) < 0) {
		entry_refuse(import, tab.place, "%s", reason.text);
		return;
	}
	if (is_anacrontab(source.text))
		tab.options.dialect = DIALECT_ANACRON;
	if (tab.options.dialect == DIALECT_ANACRON && options->path &&
	    strcmp(options->path, "/etc/anacrontab") == 0)
		tab.options.user = "root";

	const char *joint = tab.options.dialect == DIALECT_ANACRON ? "" : NULL;
	struct defaults defaults;

	set_defaults(&tab, &defaults);
	for (char *line; (line = source_next_line(&source, joint));) {
		/* Parsing cuts the line up, and a refusal quotes only its start. */
		char start[2 * sizeof(struct formatted)];

		snprintf(start, sizeof(start), "%s", line);
		tab.place.text = start;
		tab.place.line = source.first_line;
		if (import_line(&tab, line))
			for (int number = source.first_line; number <= source.last_line; number++)
				compose(&edits, "%s%ds/^/#/", edits.length ? ";" : "", number);
	}
	if (edits.length)
		advise(&tab, composed(&edits), import->refusals == refusals);
	else if (import->refusals == refusals)
		log_message(LOG_INFO, "%s has no entry", tab.place.file);
	buffer_finish(&edits);
	buffer_finish(&tab.variables);
	buffer_finish(&tab.comments);
	free(defaults.environment);
	free(defaults.locale);
	free(source.text);
}
