/* The log: standard error in the foreground, syslog in the background. */
#ifndef ALARMFS_OS_LOG_H
#define ALARMFS_OS_LOG_H

#include <syslog.h>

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
 * Logs one line. Control characters in it are replaced, so a user's text cannot forge another line.
 * `priority` is LOG_ERR, LOG_WARNING or LOG_INFO.
 */
__attribute__((format(printf, 2, 3))) void log_message(int priority, const char *format, ...);

#endif
