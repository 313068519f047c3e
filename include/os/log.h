/* The log: standard error in the foreground, syslog in the background. */
#ifndef ALARMFS_OS_LOG_H
#define ALARMFS_OS_LOG_H

#include <stdbool.h>
#include <syslog.h>

#include "core/account.h"

enum log_target {
	LOG_TO_STDERR = 1,
	LOG_TO_SYSLOG = 2,
	LOG_TO_BOTH = LOG_TO_STDERR | LOG_TO_SYSLOG,
};

/* Sets the name that begins each line, which is "alarmfs" at first. It must stay valid. */
void log_set_program(const char *name);

/* Chooses where later messages go. Until the first call they go to standard error. */
void log_set_target(enum log_target target);

/*
 * From now on has a thread write the lines, for a caller that must go on when the log is on a
 * stalled disk or its reader is stuck. log_message() then waits only briefly, lines queue up behind
 * one that is stuck, and those beyond a bound are dropped and counted.
 */
void log_use_thread(bool uses);
/* Before an exit: waits up to some seconds for the lines that are queued. */
void log_flush(void);

/*
 * Logs one line. Control characters in it are replaced, so a user's text cannot forge another line.
 * `priority` is LOG_ERR, LOG_WARNING or LOG_INFO.
 */
__attribute__((format(printf, 2, 3))) void log_message(int priority, const char *format, ...);

/* Ask this before a line that a user can bring about at will. It counts the line. */
bool log_is_allowed(struct account *account);

#endif
