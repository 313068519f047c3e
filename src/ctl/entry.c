#include "entry.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <pwd.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/client.h"
#include "client/display.h"
#include "jobs/file.h"
#include "os/file.h"
#include "os/log.h"
#include "text/compose.h"
#include "text/sanitize.h"
#include "text/scan.h"
#include "text/unicode.h"

/* The line of a job that has its entry's identity. Later releases must go on reading it. */
#define MARK "\n# Imported entry "
/* cron(8) itself runs an entry that is up to five minutes late. */
#define STALE "stale=5min"

enum {
	JOB_SIZE_MAX = 1 << 20,
	STEM_MAX = 40,
};

struct known_job {
	char name[NAME_MAX + 1];
	digest_t identity; /* or 0 if it was not imported */
	bool is_claimed;   /* by an earlier entry of this source */
};

void entry_refuse(struct import *import, struct place place, const char *format, ...)
{
	struct reason reason;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(reason.text, sizeof(reason.text), format, arguments);
	va_end(arguments);
	if (place.line)
		log_message(LOG_ERR, "%s:%d: not imported: %s: %s", place.file, place.line,
			    format_quote(place.text).text, reason.text);
	else
		log_message(LOG_ERR, "%s: not imported: %s", place.file, reason.text);
	import->refusals++;
}

void entry_comment(struct buffer *comments, const char *text)
{
	char *copy = strdup(text);

	comments->failed |= !copy;
	if (!copy)
		return;
	sanitize_text(copy);
	compose(comments, "#%s%s\n", scan_begins(unicode_past_blanks(copy), "alarm") ? "#" : "",
		copy);
	free(copy);
}

void entry_identify(digest_t *identity, const char *text)
{
	const digest_t parts[] = {*identity, records_digest(text, strlen(text))};

	*identity = records_digest(parts, sizeof(parts));
}

/* The jobs that are there */

static digest_t read_identity(const char *path)
{
	struct stat status;
	char *text;

	if (stat(path, &status) < 0 || !S_ISREG(status.st_mode) ||
	    file_read(path, JOB_SIZE_MAX, &text, NULL) < 0)
		return 0;

	const char *mark = strstr(text, MARK);
	const digest_t identity = mark ? (digest_t)strtoull(mark + strlen(MARK), NULL, 16) : 0;

	free(text);
	return identity;
}

void entry_begin_source(struct import *import)
{
	DIR *directory = import->jobs.length ? NULL : opendir(import->to.directory);

	for (const struct dirent *file; directory && (file = readdir(directory));) {
		struct known_job job = {0};
		char path[PATH_MAX];

		/* A job that was put aside counts, and an editor's copy of a removed one does not.
		 */
		if (job_file_is_leftover(file->d_name) && !strstr(file->d_name, ".disabled"))
			continue;
		snprintf(job.name, sizeof(job.name), "%s", file->d_name);
		file_join(path, import->to.directory, job.name);
		job.identity = read_identity(path);
		buffer_append(&import->jobs, &job, sizeof(job));
	}
	if (directory)
		closedir(directory);
	buffer_for_each (struct known_job, job, &import->jobs)
		job->is_claimed = false;
}

/* An entry that is written twice runs twice, so each job stands for one entry of a source. */
static const char *claim_job(const struct import *import, digest_t identity)
{
	buffer_for_each (struct known_job, job, &import->jobs) {
		if (job->identity == identity && !job->is_claimed) {
			job->is_claimed = true;
			return job->name;
		}
	}
	return NULL;
}

/* Whether a job of this name would take over an alarm that no job of the directory has had. */
static bool has_other_alarm(const struct import *import, const char *name)
{
	const struct passwd *user = geteuid() == 0 ? NULL : getpwuid(geteuid());
	char path[PATH_MAX];
	struct buffer alarm = {0};
	bool exists = false;

	compose(&alarm, "%s%s%s", user ? user->pw_name : "", user ? "." : "", name);
	for (enum alarm_type type = 0; import->mount[0] && type < TYPE_COUNT; type++) {
		struct alarm_path file;

		exists |= alarm_path_init(&file, import->mount, type, composed(&alarm)) == 0 &&
			  access(file.text, F_OK) == 0;
	}
	buffer_finish(&alarm);
	return exists &&
	       !(import->to.records[0] && file_join(path, import->to.records, name) == 0 &&
		 access(path, F_OK) == 0);
}

/* `x.disabled` takes the name x too: it may be renamed back. */
static bool is_taken(const struct import *import, const char *name)
{
	const size_t length = strlen(name);

	buffer_for_each (const struct known_job, job, &import->jobs)
		if (strncmp(job->name, name, length) == 0 &&
		    (!job->name[length] || strcmp(job->name + length, ".disabled") == 0))
			return true;
	return has_other_alarm(import, name);
}

/* The name has no dot, so that the runner never takes it for an editor's leftover. */
static void choose_name(const struct import *import, const char *wish, char name[NAME_MAX + 1])
{
	const bool is_utf8 = !unicode_has_stray_byte(wish) && !sanitize_has_control(wish);
	size_t length = 0;

	for (const char *at = wish;
	     *at && (length < STEM_MAX || (is_utf8 && unicode_is_continuation(*at))); at++) {
		if (scan_is_letter(*at) || scan_is_digit(*at) || *at == '_' ||
		    (is_utf8 && (unsigned char)*at > SCHAR_MAX))
			name[length++] = *at;
		else if (length > 0 && name[length - 1] != '-')
			name[length++] = '-';
	}
	length -= length > 0 && name[length - 1] == '-';
	name[length] = '\0';
	if (length == 0)
		length = (size_t)sprintf(name, "job");
	for (int number = 2; is_taken(import, name); number++)
		sprintf(name + length, "-%d", number);
}

/* The new job */

static void compose_job(struct buffer *text, const struct import *import, const struct entry *entry,
			const char *user)
{
	/* At boot the machine is awake, and is not to be put to sleep. */
	const bool wakes = (import->wakes || entry->wakes) && !entry->is_at_boot;
	const enum alarm_type type = entry->is_calendar ? (wakes ? TYPE_RTC_WAKEUP : TYPE_RTC)
				     : wakes            ? TYPE_ELAPSED_WAKEUP
							: TYPE_SYSTEMTIME;
	struct reason origin;

	compose(text, "#!/bin/sh\n# alarm: %s %s%s%s\n%s", type_table[type].name, entry->schedule,
		entry->skips_late_runs ? " " STALE : "",
		wakes && import->wakes ? " then=sleep" : "",
		entry->is_at_boot ? "# alarm-on: boot\n" : "");
	if (user)
		compose(text, "# alarm-user: %s\n", user);
	compose(text, "%s", entry->settings);
	if (entry->skips_late_runs)
		compose(text, "# To have a missed run made up, remove the word " STALE " above.\n");
	reason_set(&origin, 0, "%s", entry->place.file);
	compose(text, "%s%016" PRIx64 ", from %s\n\n%s%s", &MARK[1], (uint64_t)entry->identity,
		origin.text, entry->comments, entry->script);
}

static int write_job(const struct import *import, const struct entry *entry, const char *name,
		     struct reason *reason)
{
	const struct passwd *user = entry->user ? getpwnam(entry->user) : NULL;
	const bool changes_user = user && user->pw_uid != geteuid();
	/* A crontab may hold passwords, so its job has no reader that the crontab had not. */
	const struct readers readers = {changes_user && import->is_public,
					changes_user ? user->pw_uid : 0};
	struct buffer text = {0};

	if (entry->user && !user)
		return reason_set(reason, ENOENT, "there is no user %s",
				  format_quote(entry->user).text);
	if (changes_user && geteuid() != 0)
		return reason_set(reason, EPERM, "it runs as %s; import it as root", entry->user);
	compose_job(&text, import, entry, changes_user ? entry->user : NULL);

	int result = job_file_check_text(composed(&text), import->zones, reason);

	if (result == 0 && import->is_dry_run) {
		display_print("==> %s/%s <==\n", import->to.directory, name);
		sanitize_lines((char *)text.bytes);
		puts(composed(&text));
	} else if (result == 0) {
		result = install_job(&import->to, name, &text, readers, reason);
		if (result == 0)
			result = install_confirm(&import->to, name, reason);
	}
	buffer_finish(&text);
	return result;
}

bool entry_import(struct import *import, const struct entry *entry)
{
	struct known_job job = {.identity = entry->identity, .is_claimed = true};
	const char *earlier = claim_job(import, entry->identity);
	struct reason reason;

	if (!earlier) {
		choose_name(import, entry->name, job.name);
		if (write_job(import, entry, job.name, &reason) < 0) {
			entry_refuse(import, entry->place, "%s", reason.text);
			return false;
		}
		buffer_append(&import->jobs, &job, sizeof(job));
	}
	if (earlier || !import->is_dry_run)
		display_print("%s: %s from %s:%d\n", earlier ? earlier : job.name,
			      earlier ? "already imported" : "imported", entry->place.file,
			      entry->place.line);
	return true;
}
