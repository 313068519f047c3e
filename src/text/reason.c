#include "text/reason.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "date.h"
#include "text/format.h"
#include "text/sanitize.h"

int reason_set(struct reason *reason, int error, const char *format, ...)
{
	struct reason fresh; /* the arguments may quote the old text */
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(fresh.text, sizeof(fresh.text), format, arguments);
	va_end(arguments);
	sanitize_text(fresh.text);
	*reason = fresh;
	return -error;
}

int reason_refuse(struct reason *reason, const char *text, const char *format, ...)
{
	char fault[REASON_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(fault, sizeof(fault), format, arguments);
	va_end(arguments);
	return reason_set(reason, EINVAL, "%s %s", format_quote(text).text, fault);
}

int reason_too_late(const char *text, struct reason *reason)
{
	return reason_set(reason, ERANGE, "%s is beyond the year %d; write an earlier time",
			  format_quote(text).text, DATE_LAST_YEAR);
}

int reason_no_memory(struct reason *reason)
{
	return reason_set(reason, ENOMEM, "out of memory; try again later");
}
