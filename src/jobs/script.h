/* Whether a script will run as its author means it to, judging by its #! line and its line ends. */
#ifndef ALARMFS_JOBS_SCRIPT_H
#define ALARMFS_JOBS_SCRIPT_H

#include <stdbool.h>

#include "text/reason.h"

/* Where programs are looked for if the runner has no PATH. */
#define DEFAULT_PATH "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

/*
 * `text` is the beginning of the script. Returns 0, or a negative errno with a reason. After a
 * failure `*can_run` says whether the script gets the interpreter that it names all the same.
 */
int script_check(const char *text, bool *can_run, struct reason *reason);

#endif
