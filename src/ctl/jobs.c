/* alarmctl jobs: checks the arguments, and becomes the job runner of src/jobs. */
#include <stddef.h>

#include "commands.h"
#include "jobs/runner.h"
#include "os/log.h"
#include "text/format.h"

enum ctl_status ctl_jobs(int argc, char *argv[])
{
	struct reason reason;

	if (argc > 2 || (argc == 2 && (argv[1][0] == '-' || !argv[1][0]))) {
		log_message(LOG_ERR, "jobs takes one directory at most, not %s",
			    format_quote(argv[argc - 1]).text);
		return CTL_USAGE;
	}
	if (runner_main(argc == 2 ? argv[1] : NULL, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}
	return CTL_DONE;
}
