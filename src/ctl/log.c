/* alarmctl log: the past runs of the caller's jobs, from their records. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/client.h"
#include "client/display.h"
#include "client/json.h"
#include "commands.h"
#include "core/buffer.h"
#include "jobs/file.h"
#include "jobs/history.h"
#include "os/log.h"
#include "os/zonedb.h"
#include "text/sanitize.h"

#define COLUMNS "%-28s  %-28s  %-9s  %-3s  %-20s  %s\n"

/* Returns NULL if the output is no longer kept, or is still to come. */
static char *read_output(const struct past_run *run)
{
	static char output[OUTPUT_KEPT + 1];
	const int records = open(run->job->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	const bool is_kept = run->entry.number && history_read_output(records, &run->entry, output);

	close(records);
	for (int64_t i = 0; is_kept && i < run->entry.output_length; i++)
		if (!output[i])
			output[i] = '?';
	return is_kept ? output : NULL;
}

static void print_run(const struct past_run *run, bool shows_output, const struct zone *zone)
{
	const struct run_result *result = &run->entry.result;
	const bool has_ended = result->finished || result->cut_short;
	struct formatted try;

	snprintf(try.text, sizeof(try.text), "%" PRId64, result->try);
	display_print(COLUMNS, format_local(result->due, zone).text,
		      format_local(result->start, zone).text,
		      has_ended ? display_span(result->duration).text : "-", try.text,
		      run_describe(result, run->outcome).text, job_summary_name(run->job));
	for (char *rest = shows_output ? read_output(run) : NULL; rest && *rest;) {
		char *line = strsep(&rest, "\n");
		const size_t length = strlen(line);

		if (length > 0 && line[length - 1] == '\r')
			line[length - 1] = '\0';
		sanitize_lines(line);
		printf("    %s\n", line);
	}
}

static void print_json_run(const struct past_run *run, bool shows_output)
{
	json_text("{\"job\":", job_summary_name(run->job));
	run_print_json(",", &run->entry.result, run->outcome);
	if (shows_output)
		json_text(",\"output\":", read_output(run));
	putchar('}');
}

static int print_runs(const struct past_run *runs, size_t count, bool as_json, bool shows_output,
		      struct reason *reason)
{
	struct zonedb *zones;

	if (as_json) {
		putchar('[');
		for (size_t i = 0; i < count; i++) {
			fputs(i ? ",\n" : "\n", stdout);
			print_json_run(&runs[i], shows_output);
		}
		puts(count ? "\n]" : "]");
		return 0;
	}

	const int result = zonedb_open(&zones, reason);

	if (result < 0)
		return result;
	printf(COLUMNS, "DUE", "START", "DURATION", "TRY", "RESULT", "JOB");
	for (size_t i = 0; i < count; i++)
		print_run(&runs[i], shows_output, zonedb_source(zones)->local);
	zonedb_close(zones);
	return 0;
}

/* Of the jobs with this name, that of the caller's directory of jobs if there is one. */
static const struct job_summary *find_job(const struct job_summary *jobs, size_t count,
					  const char *name)
{
	const struct job_summary *found = NULL;
	char directory[PATH_MAX] = "";
	struct reason unused;

	job_directory_choose(NULL, directory, &unused);
	for (size_t i = 0; i < count; i++)
		if (strcmp(job_summary_name(&jobs[i]), name) == 0 &&
		    (!found || (strncmp(jobs[i].record.file, directory, strlen(directory)) == 0 &&
				jobs[i].record.file[strlen(directory)] == '/')))
			found = &jobs[i];
	return found;
}

static int show_log(const struct job_summary *jobs, size_t count, const char *name, bool as_json,
		    struct reason *reason)
{
	const struct job_summary *named = name ? find_job(jobs, count, name) : NULL;
	struct buffer runs = {0};

	if (name && !named)
		return reason_set(reason, ENOENT, "there is no record of a job %s",
				  format_quote(name).text);
	for (size_t i = 0; i < count; i++)
		if (!named || named == &jobs[i])
			history_add_runs(&runs, &jobs[i]);

	const size_t run_count = runs.length / sizeof(struct past_run);

	/* One job's runs are in their true order already, even if the clock was set back. */
	if (!named)
		history_sort_runs(&runs);

	const int result = runs.failed ? reason_set(reason, ENOMEM, "%s", strerror(ENOMEM))
				       : print_runs((const void *)runs.bytes, run_count, as_json,
						    named, reason);

	buffer_finish(&runs);
	return result;
}

enum ctl_status ctl_log(int argc, char *argv[])
{
	const char *name = NULL;
	bool as_json = false;
	char mount[PATH_MAX];
	struct job_summary *jobs;
	struct reason reason;
	size_t count;

	for (int i = 1; i < argc; i++) {
		if (strcmp(argv[i], "--json") == 0) {
			as_json = true;
		} else if (!name && argv[i][0] != '-') {
			name = argv[i];
		} else {
			log_message(LOG_ERR, "log does not take %s", format_quote(argv[i]).text);
			return CTL_USAGE;
		}
	}

	/* The records can be read while the daemon is down. */
	int result = records_summarize(client_find_mount(mount, &reason) == 0 ? mount : NULL, &jobs,
				       &count);

	if (result < 0)
		reason_set(&reason, -result, "cannot read the records: %s", strerror(-result));
	else
		result = show_log(jobs, count, name, as_json, &reason);
	records_free_summaries(jobs, count);
	if (result < 0)
		log_message(LOG_ERR, "%s", reason.text);
	return result < 0 ? CTL_FAILED : CTL_DONE;
}
