#include "jobs/schedule.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/log.h"
#include "text/sanitize.h"

/* Puts a new, idle alarm over another user's. A rename leaves no moment at which the name is free.
 */
static int take_name_back(const struct job *job, const struct alarm_path *path,
			  struct reason *reason)
{
	struct alarm_path draft;

	client_path(&draft, job->runner->mount, path->type, ".job-XXXXXX");

	const int fd = mkostemp(draft.text, O_CLOEXEC);
	const int error = fd < 0 || rename(draft.text, path->text) < 0 ? errno : 0;

	if (fd >= 0 && error)
		unlink(draft.text);
	if (fd >= 0)
		close(fd);
	if (error)
		return reason_set(reason, error, "cannot take %s back from another user: %s",
				  client_name(path), strerror(error));
	log_message(LOG_WARNING, "%s: took %s back from another user", job->name,
		    client_name(path));
	return 0;
}

static int refuse_foreign(const struct alarm_path *path, struct reason *reason)
{
	return reason_set(reason, EEXIST, "its alarm %s belongs to another user",
			  client_name(path));
}

/* Makes the alarm if it is missing. `line` is written if `force` is set or the alarm is new. */
static int set_alarm(const struct job *job, enum alarm_type type, const char *line, bool force,
		     struct reason *reason)
{
	struct alarm_path path;
	struct stat status;

	job_alarm_path(job, type, &path);

	const bool exists = stat(path.text, &status) == 0;
	const bool is_foreign = exists && status.st_uid != geteuid();
	int result = 0;

	if (is_foreign)
		result = geteuid() == 0 ? take_name_back(job, &path, reason)
					: refuse_foreign(&path, reason);

	const int fd = result < 0 ? result : client_open_to_set(&path, reason);

	if (fd < 0)
		return fd;
	if (fstat(fd, &status) == 0 && status.st_uid != geteuid())
		result = refuse_foreign(&path, reason);
	else if (line[0] && (force || !exists || is_foreign))
		result = client_write(&path, fd, line, reason);
	close(fd);
	return result;
}

static int remove_alarm(const struct job *job, enum alarm_type type)
{
	struct alarm_path path;
	struct stat status;
	struct reason reason;

	if (type == TYPE_COUNT)
		return 0;
	job_alarm_path(job, type, &path);
	if (stat(path.text, &status) < 0)
		return client_check_mount(job->runner->mount, &reason);
	return status.st_uid == geteuid() && unlink(path.text) < 0 ? -errno : 0;
}

/* Makes `wanted` the schedule in force, in place of `old`, and waits on its alarm. */
static int apply(struct job *job, const struct job_schedule *wanted, const struct job_schedule *old,
		 bool force, struct reason *reason)
{
	char line[sizeof("ensure ") + sizeof(wanted->line.text)] = "";

	if (wanted->line.text[0])
		snprintf(line, sizeof(line), "ensure %s", wanted->line.text);
	else if (old->line.text[0] && old->type == wanted->type)
		snprintf(line, sizeof(line), "cancel");

	int result = set_alarm(job, wanted->type, line, force, reason);

	if (result == 0 && old->type != wanted->type) {
		result = remove_alarm(job, old->type);
		if (result < 0)
			reason_set(reason, -result, "cannot remove its old alarm: %s",
				   strerror(-result));
	}
	if (result < 0)
		return result;
	job->type = wanted->type;
	result = job_is_attached(job) ? 0 : job_attach(job);
	if (result < 0)
		reason_set(reason, -result, "cannot wait for its alarm: %s", strerror(-result));
	return result;
}

static bool is_same_schedule(const struct job_schedule *a, const struct job_schedule *b)
{
	return a->type == b->type && strcmp(a->line.text, b->line.text) == 0;
}

static nsec_t read_change_time(const char *file)
{
	struct stat status;

	return stat(file, &status) < 0
		       ? 0
		       : (nsec_t)status.st_ctim.tv_sec * NSEC_PER_SEC + status.st_ctim.tv_nsec;
}

/* Sets the alarm from `wanted`, unless it has been set from the file as that now is. */
static int follow_file(struct job *job, const struct job_schedule *wanted,
		       struct job_record *record, struct reason *reason)
{
	const nsec_t changed = read_change_time(record->file);
	const bool is_same = is_same_schedule(wanted, &record->schedule);
	/* A new runner would set a running job's one-shot, such as +5s, for a second run. */
	const bool was_taken_up = job->file_changed == 0 && job_is_running(job);
	const bool force = !is_same || (changed != job->file_changed && !was_taken_up);

	if (force || !job_is_attached(job)) {
		const int result = apply(job, wanted, &record->schedule, force, reason);

		if (result < 0)
			return result;
	}
	job->file_changed = changed;
	record->schedule = *wanted;
	return 0;
}

static bool may_pass(int result)
{
	return result < 0 && result != -EINVAL && result != -ERANGE && result != -EMSGSIZE &&
	       result != -EACCES && result != -EPERM && result != -ENAMETOOLONG;
}

static void report(struct job *job, const struct job_record *old, struct job_record *record)
{
	const bool is_new_fault = strcmp(old->fault.text, record->fault.text) != 0;
	const bool is_new_schedule = !is_same_schedule(&old->schedule, &record->schedule);
	struct alarm_path path;

	if (is_new_fault || is_new_schedule || strcmp(old->alarm, record->alarm) != 0) {
		const int result = job_record_write(job_key(job), record);

		if (result < 0)
			log_message(LOG_WARNING, "%s: cannot record it in %s: %s", job->name,
				    job->runner->state, strerror(-result));
	}
	if (record->fault.text[0] && (is_new_fault || !job->fault_is_logged))
		log_message(LOG_ERR, "%s: %s", record->file, record->fault.text);
	job->fault_is_logged = record->fault.text[0] != '\0';
	if (record->fault.text[0] || !(is_new_fault || is_new_schedule))
		return;
	job_alarm_path(job, job->type, &path);
	log_message(LOG_INFO, "%s: waits for %s%s%s", job->name, client_name(&path),
		    record->schedule.line.text[0] ? ", set to " : "", record->schedule.line.text);
}

bool job_schedule_update(struct job *job)
{
	struct job_record old;
	struct job_schedule wanted = {.type = TYPE_COUNT};
	struct reason reason;

	job_record_read(job_key(job), &old);

	struct job_record record = {.schedule = old.schedule};
	int result = 0;

	job_file_path(job, record.file);
	if (snprintf(record.alarm, sizeof(record.alarm), "%s%s", job->runner->prefix, job->name) >=
	    (int)sizeof(record.alarm))
		result = reason_set(&record.fault, ENAMETOOLONG, "its name is too long");
	else if (sanitize_has_control(job->name))
		result = reason_set(&record.fault, EINVAL,
				    "its name has a control character; rename it");
	else
		result = job_file_read(record.file, &wanted, &record.fault);
	if (result == 0)
		result = follow_file(job, &wanted, &record, &record.fault);

	bool retries = may_pass(result);

	if (result < 0 && old.schedule.type != TYPE_COUNT && !job_is_attached(job))
		retries |= may_pass(apply(job, &old.schedule, &old.schedule, false, &reason));
	/* A daemon that is stopping or gone is no fault of the job's. */
	if (result == -ESHUTDOWN ||
	    (retries && client_check_mount(job->runner->mount, &reason) < 0)) {
		job->runner->connected = false;
		return true;
	}
	sanitize_text(record.file);
	sanitize_text(record.alarm);
	report(job, &old, &record);
	return retries;
}

int job_schedule_remove(struct job *job)
{
	struct job_record record;

	job_record_read(job_key(job), &record);

	const int result =
		remove_alarm(job, job->type != TYPE_COUNT ? job->type : record.schedule.type);

	if (result == 0)
		job_detach(job);
	return result;
}
