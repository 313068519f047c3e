/* The log: standard error in the foreground, syslog in the background. */
#ifndef ALARMFS_OS_LOG_H
#define ALARMFS_OS_LOG_H

#include <syslog.h>

enum log_target {
	LOG_TO_STDERR = 1,
	LOG_TO_SYSLOG = 2,
	LOG_TO_BOTH = LOG_TO_STDERR | LOG_TO_SYSLOG,
};

void log_set_target(enum log_target target);

/* One line, whatever the arguments hold. `priority` is LOG_ERR, LOG_WARNING or LOG_INFO. */
__attribute__((format(printf, 2, 3))) void log_message(int priority, const char *format, ...);

#endif
