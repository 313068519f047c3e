#include "jobs/result.h"

#include <signal.h>
#include <stdio.h>

#include "client/json.h"

enum run_outcome run_outcome(const struct run_result *result, bool is_under_way)
{
	if (!result->start)
		return RUN_NONE;
	if (!result->finished)
		return is_under_way && !result->cut_short ? RUN_RUNNING : RUN_CUT_SHORT;
	return result->exit_status || result->signal || result->reason ? RUN_FAILED : RUN_OK;
}

static const char *outcome_name(enum run_outcome outcome)
{
	static const char *const names[] = {
		[RUN_RUNNING] = "running",
		[RUN_CUT_SHORT] = "cut short",
		[RUN_OK] = "ok",
		[RUN_FAILED] = "failed",
	};

	return names[outcome];
}

const char *run_reason_name(enum run_reason reason)
{
	static const char *const names[] = {
		[REASON_TIMED_OUT] = "timed out",
		[REASON_STOPPED] = "stopped",
		[REASON_LAPSED] = "lapsed",
	};

	return reason <= REASON_LAPSED ? names[reason] : NULL;
}

int run_status(const struct run_result *result)
{
	if (result->reason == REASON_TIMED_OUT)
		return STATUS_TIMED_OUT;
	if (result->exit_status == NO_EXIT_STATUS)
		return STATUS_NOT_BEGUN;
	if (result->reason == REASON_STOPPED)
		return SIGNAL_EXIT_BASE + SIGTERM;
	return result->signal ? SIGNAL_EXIT_BASE + result->signal : result->exit_status;
}

struct formatted run_describe(const struct run_result *result, enum run_outcome outcome)
{
	const char *reason = run_reason_name(result->reason);
	struct formatted words;

	if (outcome != RUN_FAILED)
		snprintf(words.text, sizeof(words.text), "%s",
			 outcome == RUN_NONE ? "never" : outcome_name(outcome));
	else if (reason)
		snprintf(words.text, sizeof(words.text), "failed (%s)", reason);
	else
		snprintf(words.text, sizeof(words.text), "failed (%s %d)",
			 result->signal ? "signal" : "exit",
			 result->signal ? result->signal : result->exit_status);
	return words;
}

void run_print_json(const char *before, const struct run_result *result, enum run_outcome outcome)
{
	fputs(before, stdout);
	json_text("\"result\":", outcome_name(outcome));
	json_text(",\"reason\":", run_reason_name(result->reason));
	json_seconds(",\"due\":", result->due);
	json_seconds(",\"start\":", result->start);
	json_seconds(",\"duration\":", result->finished ? result->duration : NSEC_NEVER);
	json_integer(",\"try\":", result->try, true);
	json_integer(",\"exit_status\":", result->exit_status,
		     result->finished && !result->signal && result->exit_status != NO_EXIT_STATUS);
	json_integer(",\"signal\":", result->signal, result->finished && result->signal);
}
