/* The log: standard error in the foreground, syslog in the background. */
#ifndef ALARMFS_OS_LOG_H
#define ALARMFS_OS_LOG_H

#include <stdbool.h>
#include <syslog.h>

#include "core/alarm.h"

enum log_target {
	LOG_TO_STDERR = 1,
	LOG_TO_SYSLOG = 2,
	LOG_TO_BOTH = LOG_TO_STDERR | LOG_TO_SYSLOG,
};

/* Sets the name that begins each line, "alarmfs" by default. `name` must stay valid. */
void log_set_program(const char *name);

/*
 * Has each later line carry the name of a job. In the journal the name becomes the line's
 * identifier; elsewhere it follows the program's name.
 */
void log_set_job(const char *name);

/* Chooses where later messages go. Until the first call they go to standard error. */
void log_set_target(enum log_target target);

/*
 * Chooses whether a thread writes the lines, for a process that must go on when the log is on a
 * stalled disk or its reader is stuck. log_message() then waits only briefly. Lines queue up behind
 * one that is stuck, and when the queue is full they are dropped and counted.
 */
void log_use_thread(bool uses);
/* Waits up to 5 s for the lines to be written, and read by the journal. Call it before an exit. */
void log_drain(void);

/*
 * Logs one line. Control characters in it are replaced, so a user's text cannot forge another line.
 * `priority` is LOG_ERR, LOG_WARNING or LOG_INFO.
 */
__attribute__((format(printf, 2, 3))) void log_message(int priority, const char *format, ...);

/*
 * A rate limit for lines that a user can cause at will: call it before each, and log only if it
 * returns true. The call charges the line to the user's account. Root has no limit.
 */
bool log_is_allowed(struct account *account);

#endif
