#include "text/reason.h"

#include <stdarg.h>
#include <stdio.h>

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
