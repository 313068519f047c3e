/*
 * alarmctl list: joins the lines of the mount's `list` with the records of the caller's jobs, and
 * prints the rows as a table or as JSON.
 */
#include <errno.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "client/client.h"
#include "client/display.h"
#include "client/json.h"
#include "commands.h"
#include "jobs/summary.h"
#include "os/clock.h"
#include "os/log.h"

/* An alarm, a job, or a job with its alarm. */
struct row {
	/* NULL where empty, and all NULL if there is no alarm. */
	const char *fields[LIST_FIELD_COUNT];
	nsec_t left;                   /* until the next fire, or NSEC_NEVER */
	const struct job_summary *job; /* or NULL */
};

struct listing {
	char *text;       /* the mount's `list`, into which the rows' fields point */
	struct row *rows; /* the alarms, soonest first, and then the jobs that have no alarm */
	size_t row_count;
	struct job_summary *jobs;
	bool *job_has_row; /* for each of `jobs` */
	size_t job_count;
};

enum table_column {
	TABLE_ALARM,
	TABLE_STATE,
	TABLE_NEXT,
	TABLE_LEFT,
	TABLE_REPEAT,
	TABLE_OWNER,
	TABLE_LAST_RUN,
	TABLE_LABEL,
	TABLE_COUNT,
};

struct table_line {
	const char *cells[TABLE_COUNT]; /* these point into the row, or to the members below */
	char alarm[2 * NAME_MAX];
	struct formatted left;
	char last_run[3 * sizeof(struct formatted)];
};

/* Reading the rows */

/* Finds the job whose alarm is `type`/`name`, and notes that the job has a row. */
static const struct job_summary *claim_job(struct listing *listing, enum alarm_type type,
					   const char *name)
{
	for (size_t i = 0; i < listing->job_count; i++) {
		const struct job_record *record = &listing->jobs[i].record;

		if (record->schedule.type == type && strcmp(record->alarm, name) == 0 &&
		    !record->removed && !listing->job_has_row[i]) {
			listing->job_has_row[i] = true;
			return &listing->jobs[i];
		}
	}
	return NULL;
}

static nsec_t find_time_left(const struct row *row, const char *mount, enum alarm_type type)
{
	struct alarm_path path;
	char text[CLIENT_TEXT_SIZE];
	nsec_t time;

	if (strcmp(row->fields[LIST_STATE], "paused") == 0) {
		if (alarm_path_init(&path, mount, type, row->fields[LIST_NAME]) == 0 &&
		    client_attribute(&path, "left", text) == 0 && client_parse_seconds(text, &time))
			return time;
	} else if (row->fields[LIST_NEXT] && row->fields[LIST_DUE] &&
		   client_parse_seconds(row->fields[LIST_DUE], &time)) {
		return nsec_max(0, nsec_sub(time, clock_read_type(type)));
	}
	return NSEC_NEVER;
}

/* Adds a row for one line of `list`, unless the line is the header or lacks a field. */
static void add_alarm_row(struct listing *listing, char *line, const char *mount)
{
	struct row row = {0};
	const enum alarm_type type = client_split_row(line, row.fields);

	if (type == TYPE_COUNT)
		return;
	row.left = find_time_left(&row, mount, type);
	row.job = claim_job(listing, type, row.fields[LIST_NAME]);
	listing->rows[listing->row_count++] = row;
}

/* Returns 0 or a negative errno. Either way the caller ends with free_listing(). */
static int read_listing(struct listing *listing, const char *mount)
{
	size_t lines = 1;

	*listing = (struct listing){0};

	int result = client_read(mount, "list", &listing->text);

	if (result == 0)
		result = records_summarize(mount, &listing->jobs, &listing->job_count);
	if (result < 0)
		return result;
	for (const char *at = listing->text; *at; at++)
		lines += *at == '\n';
	listing->rows = calloc(lines + listing->job_count, sizeof(*listing->rows));
	listing->job_has_row = calloc(listing->job_count + 1, sizeof(*listing->job_has_row));
	if (!listing->rows || !listing->job_has_row)
		return -ENOMEM;
	for (char *rest = listing->text; rest;)
		add_alarm_row(listing, strsep(&rest, "\n"), mount);
	for (size_t i = 0; i < listing->job_count; i++)
		if (!listing->job_has_row[i] &&
		    (!listing->jobs[i].record.removed || listing->jobs[i].outcome == RUN_RUNNING))
			listing->rows[listing->row_count++] =
				(struct row){.left = NSEC_NEVER, .job = &listing->jobs[i]};
	return 0;
}

static void free_listing(struct listing *listing)
{
	free(listing->rows);
	free(listing->job_has_row);
	records_free_summaries(listing->jobs, listing->job_count);
	free(listing->text);
}

/* The table */

static void describe_last_run(const struct job_summary *job, char *text, size_t size)
{
	const struct run_result *last = &job->run.last;
	const struct formatted age = display_span(nsec_sub(clock_read(BASE_WALL), last->start));

	if (job->outcome == RUN_NONE)
		snprintf(text, size, "never");
	else if (job->outcome == RUN_RUNNING)
		snprintf(text, size, "running for %s", age.text);
	else
		snprintf(text, size, "%s, %s ago", run_describe(last, job->outcome).text, age.text);
}

/* The table has the alarms, and the jobs that run on although their alarms have been removed. */
static bool is_in_table(const struct row *row)
{
	return row->fields[LIST_TYPE] || (row->job && row->job->outcome == RUN_RUNNING);
}

static void fill_line(struct table_line *line, const struct row *row)
{
	const char *const *fields = row->fields;

	*line = (struct table_line){
		.cells = {line->alarm, fields[LIST_STATE], fields[LIST_NEXT],
			  row->left == NSEC_NEVER ? NULL : line->left.text, fields[LIST_REPEAT],
			  fields[LIST_OWNER], row->job ? line->last_run : NULL, fields[LIST_LABEL]},
		.left = display_span(row->left),
	};
	if (fields[LIST_TYPE]) {
		snprintf(line->alarm, sizeof(line->alarm), "%s/%s", fields[LIST_TYPE],
			 fields[LIST_NAME]);
	} else {
		snprintf(line->alarm, sizeof(line->alarm), "%s", row->job->record.alarm);
		line->cells[TABLE_STATE] = "removed";
	}
	if (row->job)
		describe_last_run(row->job, line->last_run, sizeof(line->last_run));
	for (enum table_column column = 0; column < TABLE_LABEL; column++)
		if (!line->cells[column])
			line->cells[column] = "-";
}

/* How many columns of a terminal the text takes. */
static int text_width(const char *text)
{
	wchar_t wide[CLIENT_TEXT_SIZE];
	const size_t length = mbstowcs(wide, text, CLIENT_TEXT_SIZE);
	const int width = length == (size_t)-1 ? -1 : wcswidth(wide, length);

	return width < 0 ? (int)strlen(text) : width;
}

/* Widens the columns to fit the line. The label comes last, and needs no width. */
static void measure_line(const struct table_line *line, int widths[TABLE_COUNT])
{
	for (enum table_column column = 0; column < TABLE_LABEL; column++)
		if (text_width(line->cells[column]) > widths[column])
			widths[column] = text_width(line->cells[column]);
}

static void print_line(const struct table_line *line, const int widths[TABLE_COUNT], bool has_jobs)
{
	int gap = 0;

	for (enum table_column column = 0; column < TABLE_COUNT; column++) {
		const char *cell = line->cells[column];

		if (!cell || (column == TABLE_LAST_RUN && !has_jobs))
			continue;
		display_print("%*s%s", gap, "", cell);
		gap = widths[column] - text_width(cell) + 2;
	}
	putchar('\n');
}

/* Below the table, a line for each fault, missing runner, wait and warning of a job. */
static void print_faults(const struct listing *listing)
{
	const char *separator = "\n";
	char text[2 * REASON_SIZE];

	for (size_t i = 0; i < listing->job_count; i++) {
		const struct job_summary *job = &listing->jobs[i];
		const struct job_record *record = &job->record;
		const char *warning = job_summary_warnings(job, text);

		if (!record->removed && (record->fault.text[0] || !job->has_runner)) {
			display_print("%s%s: %s\n", separator, record->file,
				      record->fault.text[0] ? record->fault.text
							    : JOB_NO_RUNNER_FAULT);
			separator = "";
		}
		if (job_summary_waiting_for(job)) {
			display_print("%s%s: waits for %s\n", separator, record->file,
				      job_summary_waiting_for(job));
			separator = "";
		}
		if (warning) {
			display_print("%s%s: warning: %s\n", separator, record->file, warning);
			separator = "";
		}
	}
}

static void print_table(const struct listing *listing)
{
	const struct table_line header = {.cells = {"ALARM", "STATE", "NEXT", "LEFT", "REPEAT",
						    "OWNER", "LAST RUN", "LABEL"}};
	struct table_line line;
	int widths[TABLE_COUNT] = {0};

	setlocale(LC_CTYPE, "");
	measure_line(&header, widths);
	for (size_t i = 0; i < listing->row_count; i++) {
		if (!is_in_table(&listing->rows[i]))
			continue;
		fill_line(&line, &listing->rows[i]);
		measure_line(&line, widths);
	}
	print_line(&header, widths, listing->job_count > 0);
	for (size_t i = 0; i < listing->row_count; i++) {
		if (!is_in_table(&listing->rows[i]))
			continue;
		fill_line(&line, &listing->rows[i]);
		print_line(&line, widths, listing->job_count > 0);
	}
	print_faults(listing);
}

/* JSON */

static void print_json(const struct listing *listing)
{
	putchar('[');
	for (size_t i = 0; i < listing->row_count; i++) {
		const struct row *row = &listing->rows[i];
		const char *const *fields = row->fields;

		json_text(i ? ",\n{\"type\":" : "\n{\"type\":", fields[LIST_TYPE]);
		json_text(",\"name\":", fields[LIST_NAME]);
		json_text(",\"state\":", fields[LIST_STATE]);
		printf(",\"due\":%s", fields[LIST_DUE] ? fields[LIST_DUE] : "null");
		json_text(",\"next\":", fields[LIST_NEXT]);
		json_seconds(",\"left\":", row->left);
		json_text(",\"repeat\":", fields[LIST_REPEAT]);
		printf(",\"waiters\":%s", fields[LIST_WAITERS] ? fields[LIST_WAITERS] : "null");
		json_text(",\"owner\":", fields[LIST_OWNER]);
		json_text(",\"label\":", fields[LIST_LABEL]);
		fputs(",\"job\":", stdout);
		if (row->job)
			job_summary_print_json("{", row->job);
		else
			fputs("null", stdout);
		putchar('}');
	}
	puts(listing->row_count ? "\n]" : "]");
}

/* The command */

enum ctl_status ctl_list(int argc, char *argv[])
{
	const bool as_json = argc > 1 && strcmp(argv[1], "--json") == 0;
	char mount[PATH_MAX];
	struct reason reason;
	struct listing listing;

	if (argc > 1 + as_json) {
		log_message(LOG_ERR, "list does not take %s", format_quote(argv[1 + as_json]).text);
		return CTL_USAGE;
	}
	if (client_find_mount(mount, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}

	const int result = read_listing(&listing, mount);

	if (result < 0)
		log_message(LOG_ERR, "cannot read %s/list: %s", mount, strerror(-result));
	else if (as_json)
		print_json(&listing);
	else
		print_table(&listing);
	free_listing(&listing);
	return result < 0 ? CTL_FAILED : CTL_DONE;
}
