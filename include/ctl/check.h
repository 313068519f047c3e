/* The parts of `alarmctl check`. Both print to standard output, in lines fit for a bug report. */
#ifndef ALARMFS_CTL_CHECK_H
#define ALARMFS_CTL_CHECK_H

#include <stdbool.h>

#include "power/sleep_kind.h"

/* Prints one line of the report, with the key in a column of its own. */
__attribute__((format(printf, 2, 3))) void check_print(const char *key, const char *format, ...);

/* Describes the kernel, the machine and its RTCs. This needs no mount. */
void check_report_machine(void);

/* Describes what the daemon's `status` says of waking. Returns false if it found a problem. */
bool check_report_daemon(const char *status);

/* Asks, puts the machine to sleep, and prints the verdict. Returns whether it woke on time. */
bool check_try_sleep(const char *mount, const char *status, enum sleep_kind kind);

enum check_verdict {
	CHECK_NONE,
	CHECK_PASSED,
	CHECK_FAILED,
};

/* Prints the verdict on a trial that an earlier run left behind, and removes its alarm. */
enum check_verdict check_earlier_trial(const char *mount, const char *status);

#endif
