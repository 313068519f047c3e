#include "ctl/rows.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/display.h"
#include "os/clock.h"

static enum run_outcome read_last_run(struct job_key key, struct run_record *run)
{
	/* A monitor records the end before it closes the FIFO, so the record is read second. */
	const int fd = run_pipe_open(key);

	if (fd >= 0)
		close(fd);
	if (run_record_read(key, run) < 0)
		return RUN_NONE;
	if (!run->finished)
		return fd >= 0 ? RUN_RUNNING : RUN_CUT_SHORT;
	return run->exit_status || run->signal ? RUN_FAILED : RUN_OK;
}

static int read_jobs(struct list_rows *rows, const char *state)
{
	struct dirent **entries;
	const int count = scandir(state, &entries, NULL, alphasort);

	if (count <= 0)
		return 0;

	const bool has_runner = job_state_has_runner(state);
	struct listed_job *jobs =
		reallocarray(rows->jobs, rows->job_count + (size_t)count, sizeof(*jobs));

	if (jobs)
		rows->jobs = jobs;
	for (int i = 0; i < count; i++) {
		const struct job_key key = {state, entries[i]->d_name};
		struct listed_job *job = jobs ? &jobs[rows->job_count] : NULL;

		if (job && key.name[0] != '.' && job_record_read(key, &job->record) == 0) {
			job->outcome = read_last_run(key, &job->run);
			job->has_runner = has_runner;
			job->has_row = false;
			rows->job_count++;
		}
		free(entries[i]);
	}
	free(entries);
	return jobs ? 0 : -ENOMEM;
}

static const struct listed_job *claim_job(struct list_rows *rows, enum alarm_type type,
					  const char *name)
{
	for (size_t i = 0; i < rows->job_count; i++) {
		struct listed_job *job = &rows->jobs[i];

		if (job->record.schedule.type == type && strcmp(job->record.alarm, name) == 0 &&
		    !job->has_row) {
			job->has_row = true;
			return job;
		}
	}
	return NULL;
}

static nsec_t find_time_left(const struct list_row *row, const char *mount, enum alarm_type type)
{
	struct alarm_path path;
	char text[CLIENT_TEXT_SIZE];
	nsec_t time;

	if (strcmp(row->fields[COLUMN_STATE], "paused") == 0)
		return client_path(&path, mount, type, row->fields[COLUMN_NAME]) == 0 &&
				       client_attribute(&path, "left", text) == 0 &&
				       display_parse_seconds(text, &time)
			       ? time
			       : NSEC_NEVER;
	if (row->fields[COLUMN_NEXT] && row->fields[COLUMN_DUE] &&
	    display_parse_seconds(row->fields[COLUMN_DUE], &time))
		return nsec_max(0, nsec_sub(time, clock_read_type(type)));
	return NSEC_NEVER;
}

static void add_alarm(struct list_rows *rows, char *line, const char *mount)
{
	struct list_row row = {0};

	for (enum list_column column = 0; column < COLUMN_COUNT; column++) {
		const char *field = strsep(&line, "\t");

		if (!field)
			return;

		const bool may_be_dash = column >= COLUMN_DUE && column <= COLUMN_REPEAT;
		const char *empty = may_be_dash ? "-" : "";

		row.fields[column] = strcmp(field, empty) == 0 ? NULL : field;
	}

	const char *name = row.fields[COLUMN_TYPE];
	const enum alarm_type type = name ? client_type(name, strlen(name)) : TYPE_COUNT;

	if (type == TYPE_COUNT || !row.fields[COLUMN_NAME] || !row.fields[COLUMN_STATE])
		return; /* the header */
	row.left = find_time_left(&row, mount, type);
	row.job = claim_job(rows, type, row.fields[COLUMN_NAME]);
	rows->rows[rows->count++] = row;
}

int list_rows_read(struct list_rows *rows, const char *mount)
{
	glob_t states;
	size_t lines = 1;

	*rows = (struct list_rows){0};

	int result = client_read(mount, "list", &rows->text);

	job_state_find(mount, &states);
	for (size_t i = 0; i < states.gl_pathc && result == 0; i++)
		result = read_jobs(rows, states.gl_pathv[i]);
	globfree(&states);
	if (result < 0)
		return result;
	for (const char *at = rows->text; *at; at++)
		lines += *at == '\n';
	rows->rows = calloc(lines + rows->job_count, sizeof(*rows->rows));
	if (!rows->rows)
		return -ENOMEM;
	for (char *rest = rows->text; rest;)
		add_alarm(rows, strsep(&rest, "\n"), mount);
	for (size_t i = 0; i < rows->job_count; i++)
		if (!rows->jobs[i].has_row)
			rows->rows[rows->count++] =
				(struct list_row){.left = NSEC_NEVER, .job = &rows->jobs[i]};
	return 0;
}

void list_rows_finish(struct list_rows *rows)
{
	free(rows->rows);
	free(rows->jobs);
	free(rows->text);
}
