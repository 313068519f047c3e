/* One job. An update sets its alarm from its file, and a change of the alarm may start a run. */
#include "job.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "jobs/file.h"
#include "os/log.h"
#include "text/sanitize.h"

/* The machine is kept awake for a run that is put off, until the pauses have grown this long. */
#define HELD_DELAY_MAX (30 * NSEC_PER_SEC)

void job_file_path(const struct job *job, char path[PATH_MAX])
{
	if (snprintf(path, PATH_MAX, "%s/%s", job->runner->directory, job->name) >= PATH_MAX)
		path[0] = '\0';
}

void job_update_within(struct job *job, nsec_t delay)
{
	job->update_at = nsec_min(job->update_at, clock_read(BASE_MONOTONIC) + delay);
	runner_update_within(job->runner, delay);
}

static void write_record(const struct job *job, const struct job_record *record)
{
	const int result = job_record_write(job->name, record);

	if (result < 0)
		log_message(LOG_WARNING, "%s: cannot record it in %s: %s", job->name,
			    job->runner->records, strerror(-result));
}

/* From a change of the alarm to a run */

static void note_straying(struct job *job)
{
	struct job_record record;

	if (job_alarm_strays(&job->alarm) == job->strays)
		return;
	job->strays = !job->strays;
	if (job_record_read(job->name, &record) < 0)
		return;
	record.strays = job->strays;
	write_record(job, &record);
	if (job->strays)
		log_message(LOG_WARNING, "%s: warning: " JOB_STRAYS_WARNING, record.file);
}

/* Returns whether a run is due and has to wait, for which the machine is kept awake. */
static bool start_if_due(struct job *job, struct fire_line *fire)
{
	struct run *run = &job->run;
	char file[PATH_MAX];

	job_file_path(job, file);

	const digest_t stamp = fire->count || run->is_owed ? job_file_stamp(file) : job->stamp;

	job->fire_waits = fire->count && (job->fire_waits || stamp == job->stamp || !stamp);
	if (run_is_under_way(run))
		return fire->count && fire->due != run->due;
	/* inotify has yet to tell of the change, or cannot, as on NFS. */
	if (stamp != job->stamp) {
		job_update_within(job, RUNNER_SETTLE_TIME);
		return true;
	}
	/* The job is a link to a file that is away. That is a fault, which is looked at again. */
	if (!stamp)
		return false;

	const nsec_t again = run_if_due(run, (struct known_file){file, stamp, job->line}, fire);

	if (again == NSEC_NEVER)
		return false;
	job_update_within(job, nsec_max(0, again - clock_read(BASE_MONOTONIC)));
	return run->restart_delay <= HELD_DELAY_MAX;
}

/* Returns as start_if_due() does. */
static bool follow_alarm(struct job *job)
{
	struct fire_line fire;
	const int result = job_alarm_peek(&job->alarm, &fire);

	if (result == -ENOTCONN) {
		runner_lose_connection(job->runner);
	} else if (job->runner->stopping || job->presence != JOB_PRESENT) {
		job->fire_waits = fire.count > 0;
	} else if (result == -EBUSY) {
		return job_alarm_has(&job->alarm, "state", "pending");
	} else if (result == -ESTALE) {
		job_alarm_close(&job->alarm);
		job_update_within(job, RUNNER_SETTLE_TIME);
	} else if (result < 0) {
		log_message(LOG_ERR, "%s: cannot wait for its alarm: %s", job->name,
			    strerror(-result));
		job_update_within(job, NSEC_PER_MIN);
	} else {
		const bool has_fire = fire.count > 0;
		const bool waits = start_if_due(job, &fire);

		/* Collecting the fire is another change, so the start need not wait for this. */
		if (!has_fire || waits)
			note_straying(job);
		return waits;
	}
	return false;
}

/* The callback for a change of the alarm, and for the end of a run. */
static void check_job(void *context)
{
	struct job *job = context;

	run_sweep(&job->run);
	if (job->runner->connected && job->alarm.watch.fd >= 0 && follow_alarm(job))
		job_alarm_hold(&job->alarm);
	else if (!run_is_under_way(&job->run))
		job_alarm_release(&job->alarm);
}

static void load_records(struct job *job)
{
	const struct callback check = {check_job, job};
	struct job_record record;
	const bool has_record = job_record_read(job->name, &record) == 0;

	job_alarm_init(&job->alarm, job->runner, job->name, check);
	run_init(&job->run, &job->alarm, check);
	job->digest = record.digest;
	job->strays = record.strays;
	job->set_stamp = 0;
	job->presence = has_record && !record.removed ? JOB_PRESENT : JOB_REMOVED;
}

struct job *job_add(struct runner *runner, const char *name)
{
	struct job *job = malloc(sizeof(*job) + strlen(name) + 1);

	if (!job)
		return NULL;
	*job = (struct job){
		.runner = runner,
		.retry_delay = RETRY_DELAY_MIN,
		.name = memcpy(job + 1, name, strlen(name) + 1),
	};
	list_append(&runner->jobs, &job->link);
	load_records(job);
	return job;
}

static void close_descriptors(struct job *job)
{
	job_alarm_close(&job->alarm);
	run_finish(&job->run);
}

void job_free(struct job *job)
{
	close_descriptors(job);
	list_remove(&job->link);
	free(job);
}

void job_rename(struct job *from, struct job *to)
{
	char file[PATH_MAX];

	if (records_rename_job(from->name, to->name) < 0)
		return;
	log_message(LOG_INFO, "%s: renamed to %s", from->name, to->name);

	const digest_t line = from->alarm.line;
	const bool was_set = from->alarm.type != TYPE_COUNT;

	close_descriptors(from);
	close_descriptors(to);
	load_records(from);
	load_records(to);
	from->update_at = 0;
	to->alarm.line = line;
	/* A new name is no change to the file, and so no reason to set a span again. */
	job_file_path(to, file);
	to->set_stamp = was_set ? job_file_stamp(file) : 0;
}

/* From the file to the alarm */

static bool is_same_schedule(const struct job_schedule *a, const struct job_schedule *b)
{
	return a->type == b->type && strcmp(a->line.text, b->line.text) == 0;
}

/*
 * Applies `wanted`, which was read from the file, if the file has changed or the alarm is not open.
 */
static int follow_file(struct job *job, const struct job_schedule *wanted,
		       const struct job_record *old, struct reason *reason)
{
	const bool is_same = is_same_schedule(wanted, &old->schedule);
	/* Setting a one-shot, such as +5s, for a run that was adopted would cause a second run. */
	const bool run_is_adopted =
		job->set_stamp == 0 && run_is_under_way(&job->run) && !job->run.is_sweep;
	const bool force = !is_same || (job->stamp != job->set_stamp && !run_is_adopted);
	struct fire_line outdated = {0};
	int result = 0;

	/*
	 * A fire of the old schedule that came after the file had changed is not for the new file.
	 */
	if (!is_same && job->alarm.type == wanted->type && job->alarm.watch.fd >= 0 &&
	    !job->fire_waits)
		job_alarm_peek(&job->alarm, &outdated);
	if (force || !job_alarm_is_open(&job->alarm))
		result = job_alarm_set(&job->alarm, wanted, old, force, reason);
	if (result < 0)
		return result;
	if (outdated.count)
		job_alarm_collect(&job->alarm, outdated.due);
	job->set_stamp = job->stamp;
	return 0;
}

/* Whether a failure could end with no change to the file, so that a retry is worthwhile. */
static bool is_temporary_failure(int result)
{
	return result < 0 && result != -EINVAL && result != -ERANGE && result != -EMSGSIZE &&
	       result != -EACCES && result != -EPERM && result != -ENAMETOOLONG &&
	       result != -ENOEXEC;
}

/* Stores the record if it has changed, and logs a new fault, warning or schedule. */
static void record_and_log(struct job *job, const struct job_record *old,
			   const struct job_record *record)
{
	const bool is_new_fault = strcmp(old->fault.text, record->fault.text) != 0;
	const bool is_new_warning = strcmp(old->warning.text, record->warning.text) != 0;
	const bool is_new_schedule = !is_same_schedule(&old->schedule, &record->schedule);
	struct alarm_path path;

	if (is_new_fault || is_new_warning || is_new_schedule || old->digest != record->digest ||
	    old->removed || strcmp(old->alarm, record->alarm) != 0 ||
	    strcmp(old->file, record->file) != 0)
		write_record(job, record);
	if (record->fault.text[0] && (is_new_fault || !job->is_logged))
		log_message(LOG_ERR, "%s: %s", record->file, record->fault.text);
	if (record->warning.text[0] && (is_new_warning || !job->is_logged))
		log_message(LOG_WARNING, "%s: warning: %s", record->file, record->warning.text);
	job->is_logged = true;
	if (record->fault.text[0] || record->schedule.type == TYPE_COUNT ||
	    !(is_new_fault || is_new_schedule))
		return;
	job_alarm_path(&job->alarm, &path);
	log_message(LOG_INFO, "%s: waits for %s%s%s", job->name, alarm_path_name(&path),
		    record->schedule.line.text[0] ? ", set to " : "", record->schedule.line.text);
}

/* Fills in `record`, which has the old schedule. Returns 0, or the negative errno of its fault. */
static int apply_file(struct job *job, const struct job_record *old, struct job_record *record)
{
	struct job_file file;

	if (snprintf(record->alarm, sizeof(record->alarm), "%s%s", job->runner->prefix,
		     job->name) >= (int)sizeof(record->alarm))
		return reason_set(&record->fault, ENAMETOOLONG, "its name is too long");

	const int fault = job_file_read(record->file, &file);
	int result = 0;

	job_file_advise(record->file, &file, job->runner->zones);
	record->fault = file.fault;
	record->warning = file.warning;
	record->digest = file.digest;
	if (file.is_masked && (result = job_alarm_remove(&job->alarm, old)) < 0)
		reason_set(&record->fault, -result, "cannot remove its alarm: %s",
			   strerror(-result));
	else if (file.schedule.type != TYPE_COUNT)
		result = follow_file(job, &file.schedule, old, &record->fault);
	if (result == 0 && (file.is_masked || file.schedule.type != TYPE_COUNT))
		record->schedule = file.schedule;
	return result < 0 ? result : fault;
}

/* Returns whether to try again later, even if the file does not change. */
static bool update_schedule(struct job *job)
{
	struct job_record old;
	struct reason unused;

	if (is_shortage(-job_record_read(job->name, &old)))
		return true;
	if (old.removed)
		old.schedule = (struct job_schedule){.type = TYPE_COUNT};

	struct job_record record = {.schedule = old.schedule, .strays = job->strays};

	job_file_path(job, record.file);
	job->stamp = job_file_stamp(record.file);

	const int result = apply_file(job, &old, &record);
	bool retries = is_temporary_failure(result);

	/* After a fault the old schedule stays in force, so its alarm must exist and be open. */
	if (result < 0 && record.schedule.type != TYPE_COUNT && !job_alarm_is_open(&job->alarm))
		retries |= is_temporary_failure(
			job_alarm_set(&job->alarm, &record.schedule, &old, false, &unused));
	/* A daemon that is stopping or gone is no fault of the job's. */
	if (result == -ESHUTDOWN ||
	    (retries && client_check_mount(job->runner->mount, &unused) < 0)) {
		runner_lose_connection(job->runner);
		return true;
	}
	/* A newline in a name would break the record's lines. */
	sanitize_text(record.file);
	sanitize_text(record.alarm);
	record_and_log(job, &old, &record);
	job->digest = record.digest;
	job->line = records_digest(record.schedule.line.text, strlen(record.schedule.line.text));
	return retries;
}

void job_update(struct job *job)
{
	const bool was_open = job_alarm_is_open(&job->alarm);

	if (update_schedule(job)) {
		job_update_within(job, job->retry_delay);
		job->retry_delay = back_off(job->retry_delay);
	} else {
		job->retry_delay = RETRY_DELAY_MIN;
	}
	/* The monitor's hold may be on an alarm that was removed, or on a daemon that is gone. */
	if (!was_open && run_is_under_way(&job->run))
		job_alarm_hold(&job->alarm);
	check_job(job);
}

int job_remove(struct job *job)
{
	struct job_record record;
	const int has_record = job_record_read(job->name, &record);
	const int result =
		is_shortage(-has_record) ? has_record : job_alarm_remove(&job->alarm, &record);

	if (result < 0)
		return result;
	log_message(LOG_INFO, "%s: removed", job->name);
	job->set_stamp = 0;
	record.removed = clock_read(BASE_WALL);
	if (has_record == 0)
		write_record(job, &record);
	return 0;
}
