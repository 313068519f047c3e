#include "ctl/check.h"

#include <stdlib.h>
#include <string.h>

#include "client/client.h"
#include "ctl/commands.h"
#include "os/log.h"
#include "text/format.h"

/* SLEEP_NONE if it is no option of ours. */
static enum sleep_kind parse_option(const char *argument)
{
	for (enum sleep_kind kind = SLEEP_SUSPEND; kind <= SLEEP_POWEROFF; kind++)
		if (strncmp(argument, "--", 2) == 0 &&
		    strcmp(argument + 2, sleep_kind_name(kind)) == 0)
			return kind;
	return SLEEP_NONE;
}

static bool check_daemon(const char *mount, const char *status, enum sleep_kind kind)
{
	const bool can_wake = check_report_daemon(status);
	const enum check_verdict earlier = check_earlier_trial(mount, status);

	if (!can_wake) {
		check_print("verdict", "NO: alarms cannot be relied on to wake this machine%s",
			    kind == SLEEP_NONE ? "" : ", so it was not put to sleep");
		return false;
	}
	if (kind != SLEEP_NONE)
		return check_try_sleep(mount, status, kind);
	if (earlier == CHECK_NONE)
		check_print("verdict", "this machine should wake; to try it, add --suspend, "
				       "--hibernate or --poweroff");
	return earlier != CHECK_FAILED;
}

enum ctl_status ctl_check(int argc, char *argv[])
{
	const enum sleep_kind kind = argc > 1 ? parse_option(argv[1]) : SLEEP_NONE;
	char mount[PATH_MAX];
	struct reason reason;
	char *status = NULL;

	if (argc > 1 && kind == SLEEP_NONE) {
		log_message(LOG_ERR, "check has no option %s", format_quote(argv[1]).text);
		return CTL_USAGE;
	}
	if (argc > 2) {
		log_message(LOG_ERR, "check tries one kind of sleep at a time");
		return CTL_USAGE;
	}
	check_report_machine();

	int result = client_find_mount(mount, &reason);

	if (result == 0 && (result = client_read(mount, "status", &status)) < 0)
		reason_set(&reason, -result, "cannot read status: %s", strerror(-result));
	if (result < 0) {
		check_print("problem", "%s", reason.text);
		check_print("verdict", "NO: without the daemon no alarm wakes this machine");
		return CTL_FAILED;
	}

	const bool passed = check_daemon(mount, status, kind);

	free(status);
	return passed ? CTL_DONE : CTL_FAILED;
}
