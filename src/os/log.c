#include "os/log.h"

#include <stdarg.h>
#include <stdio.h>

#include "text/sanitize.h"

enum {
	LOG_LINE_SIZE = 2048
};

static _Atomic enum log_target current_target = LOG_TO_STDERR;
static const char *program = "alarmfs";

void log_set_program(const char *name)
{
	program = name;
}

void log_set_target(enum log_target target)
{
	openlog(program, LOG_PID, LOG_DAEMON);
	current_target = target;
}

void log_message(int priority, const char *format, ...)
{
	char line[LOG_LINE_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	sanitize_text(line);
	if (current_target & LOG_TO_SYSLOG)
		syslog(priority, "%s", line);
	if (current_target & LOG_TO_STDERR)
		fprintf(stderr, "%s: %s\n", program, line);
}
