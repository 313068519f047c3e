/* One job. An update sets its alarm from its file, and a change of the alarm may start a run. */
#include "job.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "jobs/file.h"
#include "os/file.h"
#include "os/log.h"
#include "text/sanitize.h"

/* A file that is being installed or edited may have a fault for a moment. */
#define FAULT_NOTICE_DELAY (5 * NSEC_PER_SEC)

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
static bool start_if_due(struct job *job, struct fire_line *fire, enum turn turn)
{
	struct run *run = &job->run;
	char file[PATH_MAX];

	job_file_path(job, file);

	const digest_t stamp =
		fire->count || run->is_owed || run->request ? job_file_stamp(file) : job->stamp;

	job->fire_waits = fire->count && (job->fire_waits || stamp == job->stamp || !stamp);
	if (run_is_under_way(run))
		return fire->count && fire->due != run->collected;
	/* inotify has yet to tell of the change, or cannot, as on NFS. */
	if (stamp != job->stamp) {
		job_update_within(job, RUNNER_SETTLE_TIME);
		return true;
	}
	/* The job is a link to a file that is away. That is a fault, which is looked at again. */
	if (!stamp)
		return false;

	const struct run_facts facts = {
		{file, stamp, job->line}, job->has_needs, job->queue ? turn : TURN_GRANTED};
	const struct run_wish wish = run_if_due(run, &facts, fire);

	if (wish.again_at != NSEC_NEVER)
		job_update_within(job, nsec_max(0, wish.again_at - clock_read(BASE_MONOTONIC)));
	job->turn_due = wish.turn_due;
	return wish.holds || (wish.turn_due != NSEC_NEVER && job->alarm.hold_fd >= 0);
}

/* Returns as start_if_due() does. `result` and `fire` are those of a peek. */
static bool follow_alarm(struct job *job, int result, struct fire_line *fire, enum turn turn)
{
	if (result == -ENOTCONN) {
		runner_lose_connection(job->runner);
	} else if (job->runner->stopping || job->presence != JOB_PRESENT) {
		job->fire_waits = fire->count > 0;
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
		const bool has_fire = fire->count > 0;
		const bool waits = start_if_due(job, fire, turn);

		/* Collecting the fire is another change, so the start need not wait for this. */
		if (!has_fire || waits)
			note_straying(job);
		return waits;
	}
	return false;
}

/* Sets the alarm at the event of `alarm-on`, and cancels that of a sleep that is over. */
static void follow_event(struct job *job)
{
	const struct run *run = &job->run;
	struct job_record record;
	struct reason reason;

	if (job->event_is_due && job_record_read(job->name, &record) == 0) {
		const int result = job_alarm_start(&job->alarm, &record.schedule.line, &reason);

		if (result < 0)
			log_message(LOG_ERR, "%s: cannot set its alarm at this %s: %s", job->name,
				    job_event_name(job->event), reason.text);
		job->event_is_due = false;
	}
	/* `cancel` would drop a run that the sleep has made due. */
	if (job->event == EVENT_SLEEP && job->runner->sleep == SLEEP_STATE_AWAKE && !run->is_owed &&
	    !run_is_under_way(run))
		job_alarm_end_sleep(&job->alarm);
}

/*
 * For `alarm-once`: whether the job has had its run, with no try left. If the alarm has not fired
 * since it was set, the record is that of an earlier job of this name.
 */
static bool is_spent(const struct job *job)
{
	char fired[CLIENT_TEXT_SIZE];
	struct run_record record;

	return !run_is_under_way(&job->run) && !job->run.request && !job->run.retry_at &&
	       job_alarm_attribute(&job->alarm, "fired", fired) == 0 &&
	       run_record_read(job->name, &record) == 0 && record.fires.count > 0 &&
	       !record.fires.is_owed && record.fires.line == job->line;
}

/* For `alarm-once`. The file is not expected back, so the next update removes the alarm too. */
static void remove_file(struct job *job)
{
	char file[PATH_MAX];

	job_file_path(job, file);
	if (job->presence != JOB_PRESENT || job_file_stamp(file) != job->stamp)
		return;
	if (unlink(file) < 0) {
		log_message(LOG_ERR, "%s: cannot remove it: %s", file, strerror(errno));
		return;
	}
	file_flush_directory(job->runner->directory);
	job->presence = JOB_AWAY;
	job->remove_at = 0;
}

static void serve_request(struct job *job, const struct fire_line *fire, bool is_open)
{
	struct job_record record;
	char file[PATH_MAX];

	job_file_path(job, file);
	if (job->is_once && job->run.request == REQUEST_STOP)
		remove_file(job);
	run_serve_stop(&job->run, (struct known_file){.path = file}, fire);
	if (job->run.request != REQUEST_RUN)
		return;
	if (job->runner->stopping || !job->runner->connected)
		run_refuse(&job->run, job->runner->stopping ? "the runner is stopping"
							    : "the runner waits for the mount");
	else if (job->presence != JOB_PRESENT || !job->stamp)
		run_refuse(&job->run, "its file is not there");
	else if (!is_open && job_record_read(job->name, &record) == 0)
		run_refuse(&job->run,
			   record.fault.text[0] ? record.fault.text : record.warning.text);
}

void job_check(struct job *job, enum turn turn)
{
	const bool is_open = job->runner->connected && job->alarm.watch.fd >= 0;
	const bool wanted_turn = job->turn_due != NSEC_NEVER;
	struct fire_line fire = {0};

	/* A job keeps its place while a monitor records that it waits. */
	if (!run_is_under_way(&job->run) || job->run.kind != TASK_WAIT)
		job->turn_due = NSEC_NEVER;
	run_sweep(&job->run);
	if (is_open && job->event != EVENT_NONE)
		follow_event(job);

	const int result = is_open ? job_alarm_peek(&job->alarm, &fire) : 0;

	if (job->run.request)
		serve_request(job, &fire, is_open);
	if (is_open && follow_alarm(job, result, &fire, turn))
		job_alarm_hold(&job->alarm);
	else if (!run_is_under_way(&job->run))
		job_alarm_release(&job->alarm);
	if (job->is_once && is_open && result == 0 && !fire.count && is_spent(job))
		remove_file(job);
	/* Jobs that are due together have all asked for their turns by then. */
	if (turn == TURN_UNKNOWN && (wanted_turn || job->turn_due != NSEC_NEVER))
		runner_update_within(job->runner, RUNNER_SETTLE_TIME);
}

static void on_alarm_changed(void *context)
{
	job_check(context, TURN_UNKNOWN);
}

static void on_monitor_ended(void *context)
{
	struct job *job = context;

	job_check(job, TURN_UNKNOWN);
	if (job->fault_notice_at || job->is_once)
		job_update_within(job, RUNNER_SETTLE_TIME);
	/* The queue is free, or the runner has to begin or cease to watch the machine. */
	if (job->queue || job->run.is_waiting != job->runner->has_waiting)
		runner_update_within(job->runner, 0);
}

static void load_records(struct job *job)
{
	struct job_record record;
	const bool has_record = job_record_read(job->name, &record) == 0;

	job_alarm_init(&job->alarm, job->runner, job->name,
		       (struct callback){on_alarm_changed, job});
	run_init(&job->run, &job->alarm, (struct callback){on_monitor_ended, job});
	job->turn_due = NSEC_NEVER;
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
	return a->type == b->type && a->event == b->event &&
	       strcmp(a->line.text, b->line.text) == 0;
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
		job->set_stamp == 0 && run_is_under_way(&job->run) && job->run.kind == TASK_RUN;
	/* Nor is it set again for a run that waits. */
	const bool goes_on = job->set_stamp == 0 && job->run.is_waiting;
	const bool force =
		!is_same || (job->stamp != job->set_stamp && !run_is_adopted && !goes_on);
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
	log_message(LOG_INFO, "%s: waits for %s%s%s%s%s", job->name, alarm_path_name(&path),
		    record->schedule.line.text[0] ? ", set to " : "", record->schedule.line.text,
		    record->schedule.event ? " at each " : "",
		    record->schedule.event ? job_event_name(record->schedule.event) : "");
}

/* Fills in `record`, which has the old schedule. Returns 0, or the negative errno of its fault. */
static int apply_file(struct job *job, const struct job_record *old, struct job_record *record,
		      bool *is_kept_from_running)
{
	struct job_file file;

	if (snprintf(record->alarm, sizeof(record->alarm), "%s%s", job->runner->prefix,
		     job->name) >= (int)sizeof(record->alarm))
		return reason_set(&record->fault, ENAMETOOLONG, "its name is too long");

	const int read_fault = job_file_read(record->file, &file);
	const int line_fault = job_file_advise(record->file, &file, job->runner->zones);
	const char *queue = file.settings.queue;
	int result = 0;

	job->has_needs = file.settings.needs[0];
	job->is_once = file.settings.once && read_fault == 0;
	job->queue = queue[0] ? records_digest(queue, strlen(queue)) : 0;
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
	/* With any other fault the job still runs at its old times. */
	*is_kept_from_running = record->fault.text[0] && file.is_meant_as_job &&
				file.settings.notify != NOTIFY_NEVER &&
				(!file.can_run || record->schedule.type == TYPE_COUNT);
	return result < 0 ? result : read_fault < 0 ? read_fault : line_fault;
}

/* Has the notice of a new fault sent once that has lasted. `record` is NULL if the job can run. */
static void follow_fault(struct job *job, const struct job_record *record, bool is_new)
{
	const nsec_t now = clock_read(BASE_MONOTONIC);

	if (!record || is_new)
		job->fault_notice_at = record ? now + FAULT_NOTICE_DELAY : 0;
	if (job->fault_notice_at > now) {
		job_update_within(job, job->fault_notice_at - now);
	} else if (job->fault_notice_at && !run_is_under_way(&job->run)) {
		job->fault_notice_at = 0;
		run_report_fault(&job->run, (struct known_file){.path = record->file},
				 record->fault.text);
	}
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

	bool is_kept_from_running = false;
	const int result = apply_file(job, &old, &record, &is_kept_from_running);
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
	follow_fault(job, is_kept_from_running ? &record : NULL,
		     !job->is_logged || strcmp(old.fault.text, record.fault.text) != 0);
	record_and_log(job, &old, &record);
	job->event = record.schedule.event;
	job->event_is_due |= job->runner->boot_is_due && job->event == EVENT_BOOT;
	job->event_is_due &= job->event != EVENT_NONE;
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
	job_check(job, TURN_UNKNOWN);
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
	job->event = EVENT_NONE;
	job->fault_notice_at = 0;
	record.removed = clock_read(BASE_WALL);
	if (has_record == 0)
		write_record(job, &record);
	return 0;
}
