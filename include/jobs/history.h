/* A job's past runs, with the output of the latest and of the last that failed. */
#ifndef ALARMFS_JOBS_HISTORY_H
#define ALARMFS_JOBS_HISTORY_H

#include "core/buffer.h"
#include "jobs/summary.h"

enum {
	HISTORY_RUNS = 100,
	HISTORY_OUTPUTS = 10,
	OUTPUT_KEPT = 64 * 1024, /* the last bytes of a run's output */
};

struct history_entry {
	struct run_result result;
	int64_t number; /* from 1, and one more for each run */
	int64_t output_length;
	digest_t output_digest;
};

/* `records` is from records_open_job(). */

/* Adds a run, unless the newest has the same start. Returns 0 or a negative errno. */
int history_add(int records, const struct run_result *result, const char *output, size_t length);

/* Gives the runs, oldest first, and returns their number. */
size_t history_read(int records, struct history_entry entries[HISTORY_RUNS]);

/* Returns false if the entry's output is no longer kept. Otherwise that ends in a NUL. */
bool history_read_output(int records, const struct history_entry *entry,
			 char output[OUTPUT_KEPT + 1]);

struct past_run {
	const struct job_summary *job;
	struct history_entry entry;
	enum run_outcome outcome;
};

/*
 * Adds a struct past_run for each run in the job's history, and for a last that is not there yet.
 */
void history_add_runs(struct buffer *runs, const struct job_summary *job);
/* By their start. */
void history_sort_runs(struct buffer *runs);

#endif
