/* alarmctl status: one screen for a person, and an exit status for a monitor. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/client.h"
#include "client/display.h"
#include "client/json.h"
#include "commands.h"
#include "forecast.h"
#include "jobs/summary.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/zonedb.h"

#define ROW "%-10s %s"

enum {
	JOBS_SHOWN = 12,
	ALARMS_SHOWN = 3,
};

/* What is to be said of a job, the gravest first. */
enum job_state {
	JOB_FAULT,
	JOB_NO_RUNNER,
	JOB_FAILED,
	JOB_RUNNING,
	JOB_WAITING,
	JOB_FINE,
};

/* The values of `status` that are shown. */
struct machine {
	char last_wake[CLIENT_TEXT_SIZE];
	char last_wake_source[CLIENT_TEXT_SIZE];
	nsec_t last_wake_time; /* or NSEC_NEVER */
	char kept_awake_by[CLIENT_TEXT_SIZE];
	char store_problem[CLIENT_TEXT_SIZE];
	char wake_problem[CLIENT_TEXT_SIZE]; /* only if a wakeup alarm is set */
};

struct overview {
	struct machine machine;
	struct forecast forecast; /* the first wake alone */
	struct job_summary *jobs;
	size_t job_count;
};

static enum job_state state_of(const struct job_summary *job)
{
	if (job->record.removed)
		return job->outcome == RUN_RUNNING ? JOB_RUNNING : JOB_FINE;
	if (job->record.fault.text[0])
		return JOB_FAULT;
	if (!job->has_runner)
		return JOB_NO_RUNNER;
	if (job->outcome == RUN_FAILED)
		return JOB_FAILED;
	if (job->outcome == RUN_RUNNING)
		return JOB_RUNNING;
	return job_summary_waiting_for(job) ? JOB_WAITING : JOB_FINE;
}

static bool is_well(const struct overview *overview)
{
	for (size_t i = 0; i < overview->job_count; i++)
		if (state_of(&overview->jobs[i]) <= JOB_FAILED)
			return false;
	return !overview->machine.store_problem[0] && !overview->machine.wake_problem[0];
}

static int read_machine(const char *mount, bool has_wakeup_alarm, struct machine *machine)
{
	char *status = NULL;
	const int result = client_read(mount, "status", &status);

	if (result < 0)
		return result;
	client_value(status, "last_wake", machine->last_wake, CLIENT_TEXT_SIZE);
	client_value(status, "last_wake_source", machine->last_wake_source, CLIENT_TEXT_SIZE);
	machine->last_wake_time = machine->last_wake[0]
					  ? client_number(status, "last_wake_time") * NSEC_PER_SEC
					  : NSEC_NEVER;
	client_value(status, "kept_awake_by", machine->kept_awake_by, CLIENT_TEXT_SIZE);
	client_value(status, "store_problem", machine->store_problem, CLIENT_TEXT_SIZE);
	if (has_wakeup_alarm)
		client_value(status, "wake_problem", machine->wake_problem, CLIENT_TEXT_SIZE);
	if (has_wakeup_alarm && !machine->wake_problem[0])
		client_value(status, "rtc_problem", machine->wake_problem, CLIENT_TEXT_SIZE);
	free(status);
	return 0;
}

/* Text */

static void print_job(const struct job_summary *job, enum job_state state)
{
	const struct run_result *last = &job->run.last;
	const struct formatted age = display_span(nsec_sub(clock_read(BASE_WALL), last->start));
	const char *waiting_for = job_summary_waiting_for(job);

	display_print(ROW ": ",
		      state <= JOB_FAILED    ? "problem"
		      : state == JOB_RUNNING ? "running"
					     : "waiting",
		      job_summary_name(job));
	if (state == JOB_FAULT || state == JOB_NO_RUNNER)
		display_print("%s",
			      state == JOB_FAULT ? job->record.fault.text : JOB_NO_RUNNER_FAULT);
	else if (state == JOB_FAILED)
		display_print("%s, %s ago%s", run_describe(last, job->outcome).text, age.text,
			      job->run.fires.retry_at ? "; it will be tried again" : "");
	else if (state == JOB_RUNNING)
		display_print("for %s", age.text);
	if (waiting_for)
		display_print("%sfor %s", state == JOB_WAITING ? "" : "; waits ", waiting_for);
	putchar('\n');
}

static void print_jobs(const struct overview *overview)
{
	size_t count = 0;
	size_t notable = 0;

	for (enum job_state state = 0; state <= JOB_FINE; state++) {
		for (size_t i = 0; i < overview->job_count; i++) {
			if (state_of(&overview->jobs[i]) != state)
				continue;
			count += state != JOB_FINE || !overview->jobs[i].record.removed;
			if (state != JOB_FINE && notable++ < JOBS_SHOWN)
				print_job(&overview->jobs[i], state);
		}
	}
	if (notable > JOBS_SHOWN)
		printf(ROW "and %zu more; see alarmctl list\n", "", "", notable - JOBS_SHOWN);
	printf(ROW "%zu, of which %zu at rest\n", "jobs", "", count, count - notable);
}

static void print_text(const struct overview *overview, const struct zone *zone)
{
	const struct machine *machine = &overview->machine;
	const struct forecast *forecast = &overview->forecast;
	const nsec_t now = clock_read(BASE_WALL);
	const bool is_other =
		strcmp(machine->last_wake, "other") == 0 && machine->last_wake_source[0];

	printf(ROW, "next wake",
	       forecast->count ? format_local(forecast->fires[0].time, zone).text : "none");
	if (forecast->count)
		printf(", in %s", display_span(forecast->fires[0].time - now).text);
	for (size_t i = 0; i < forecast->count && i <= ALARMS_SHOWN; i++)
		display_print("%s%s", i ? ", " : ", for ",
			      i < ALARMS_SHOWN ? forecast_name(&forecast->fires[i]) : "...");
	putchar('\n');
	if (machine->last_wake[0])
		display_print(
			ROW ", %s ago, by %s\n", "last wake",
			format_local(machine->last_wake_time, zone).text,
			display_span(now - machine->last_wake_time).text,
			display_cause(is_other ? machine->last_wake_source : machine->last_wake));
	display_print(ROW "\n", "kept up by",
		      machine->kept_awake_by[0] ? machine->kept_awake_by : "nothing");
	if (machine->wake_problem[0])
		display_print(ROW "%s\n", "problem",
			      "a wakeup alarm cannot wake: ", machine->wake_problem);
	if (machine->store_problem[0])
		display_print(ROW "%s\n", "problem",
			      "the store is failing: ", machine->store_problem);
	print_jobs(overview);
}

/* JSON */

static void print_if_known(const char *before, const char *text)
{
	json_text(before, text[0] ? text : NULL);
}

static void print_json(const struct overview *overview)
{
	static const char *const states[] = {"fault", "no runner", "failed", "running", "waiting"};
	const struct machine *machine = &overview->machine;
	const struct forecast *forecast = &overview->forecast;
	const char *separator = "\n";

	printf("{\"ok\":%s", is_well(overview) ? "true" : "false");
	json_seconds(",\"next_wake\":", forecast->count ? forecast->fires[0].time : NSEC_NEVER);
	fputs(",\"next_wake_alarms\":[", stdout);
	for (size_t i = 0; i < forecast->count; i++)
		json_text(i ? "," : "", forecast_name(&forecast->fires[i]));
	print_if_known("],\"last_wake\":", machine->last_wake);
	json_seconds(",\"last_wake_time\":", machine->last_wake_time);
	print_if_known(",\"last_wake_source\":", machine->last_wake_source);
	print_if_known(",\"kept_awake_by\":", machine->kept_awake_by);
	print_if_known(",\"wake_problem\":", machine->wake_problem);
	print_if_known(",\"store_problem\":", machine->store_problem);
	fputs(",\"jobs\":[", stdout);
	for (size_t i = 0; i < overview->job_count; i++) {
		const struct job_summary *job = &overview->jobs[i];

		if (state_of(job) == JOB_FINE)
			continue;
		fputs(separator, stdout);
		json_text("{\"name\":", job_summary_name(job));
		json_text(",\"state\":", states[state_of(job)]);
		job_summary_print_json(",", job);
		separator = ",\n";
	}
	puts("]}");
}

/* The command */

static int read_overview(const char *mount, const struct zone_source *zones,
			 struct overview *overview)
{
	int result = forecast_make(&overview->forecast, mount, zones, FORECAST_FIRST_WAKE);

	if (result == 0)
		result = read_machine(mount, overview->forecast.count > 0, &overview->machine);
	return result < 0 ? result
			  : records_summarize(mount, &overview->jobs, &overview->job_count);
}

enum ctl_status ctl_status(int argc, char *argv[])
{
	const bool as_json = argc > 1 && strcmp(argv[1], "--json") == 0;
	struct overview overview = {0};
	char mount[PATH_MAX];
	struct zonedb *zones;
	struct reason reason;

	if (argc > 1 + as_json) {
		log_message(LOG_ERR, "status does not take %s",
			    format_quote(argv[1 + as_json]).text);
		return CTL_USAGE;
	}
	if (client_find_mount(mount, &reason) < 0 || zonedb_open(&zones, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}

	const int result = read_overview(mount, zonedb_source(zones), &overview);
	const bool is_done = result == 0 && is_well(&overview);

	if (result < 0)
		log_message(LOG_ERR, "cannot read the status: %s", strerror(-result));
	else if (as_json)
		print_json(&overview);
	else
		print_text(&overview, zonedb_source(zones)->local);
	records_free_summaries(overview.jobs, overview.job_count);
	forecast_finish(&overview.forecast);
	zonedb_close(zones);
	return is_done ? CTL_DONE : CTL_FAILED;
}
