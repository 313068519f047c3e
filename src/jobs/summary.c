#include "jobs/summary.h"

#include <stdio.h>
#include <string.h>

#include "client/json.h"

const char *job_summary_name(const struct job_summary *job)
{
	return strrchr(job->path, '/') + 1;
}

const char *job_summary_waiting_for(const struct job_summary *job)
{
	const struct run_fires *fires = &job->run.fires;

	return fires->is_owed && fires->waiting_for[0] && !job->record.removed ? fires->waiting_for
									       : NULL;
}

const char *job_summary_warnings(const struct job_summary *job, char text[2 * REASON_SIZE])
{
	const struct job_record *record = &job->record;

	if (record->removed)
		return NULL;
	snprintf(text, (size_t)2 * REASON_SIZE, "%s%s%s", record->warning.text,
		 record->strays && record->warning.text[0] ? ". Also, " : "",
		 record->strays ? JOB_STRAYS_WARNING : "");
	return text[0] ? text : NULL;
}

void job_summary_print_json(const char *before, const struct job_summary *job)
{
	char text[2 * REASON_SIZE];

	fputs(before, stdout);
	json_text("\"file\":", job->record.file);
	json_text(",\"fault\":", job->record.fault.text[0] ? job->record.fault.text : NULL);
	json_text(",\"warning\":", job_summary_warnings(job, text));
	json_text(",\"waiting_for\":", job_summary_waiting_for(job));
	json_seconds(",\"last_success\":",
		     job->run.last_success ? job->run.last_success : NSEC_NEVER);
	printf(",\"runner\":%s,\"last_run\":", job->has_runner ? "true" : "false");
	if (job->outcome != RUN_NONE)
		run_print_json("{", &job->run.last, job->outcome);
	fputs(job->outcome == RUN_NONE ? "null}" : "}}", stdout);
}
