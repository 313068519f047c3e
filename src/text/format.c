#include "text/format.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "text/unicode.h"

enum {
	QUOTE_MAX = sizeof(struct formatted) - sizeof("'...'")
};

__attribute__((format(printf, 2, 3))) static void append(struct formatted *out, const char *format,
							 ...)
{
	const size_t used = strlen(out->text);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(out->text + used, sizeof(out->text) - used, format, arguments);
	va_end(arguments);
}

static uint64_t magnitude(nsec_t time)
{
	return time < 0 ? -(uint64_t)time : (uint64_t)time;
}

/* Appends `time` as a count of `unit`, a power of ten, with no more decimals than it takes. */
static void append_decimal(struct formatted *out, uint64_t time, uint64_t unit)
{
	append(out, "%" PRIu64 "%s", time / unit, time % unit ? "." : "");
	for (time %= unit; time > 0; time %= unit) {
		time *= 10;
		append(out, "%" PRIu64, time / unit);
	}
}

struct formatted format_seconds(nsec_t time)
{
	struct formatted out;

	snprintf(out.text, sizeof(out.text), "%s%" PRIu64 ".%09" PRIu64, time < 0 ? "-" : "",
		 magnitude(time) / NSEC_PER_SEC, magnitude(time) % NSEC_PER_SEC);
	return out;
}

struct formatted format_seconds_short(nsec_t time)
{
	struct formatted out = {{time < 0 ? '-' : '\0'}};

	append_decimal(&out, magnitude(time), NSEC_PER_SEC);
	return out;
}

struct formatted format_span(nsec_t span)
{
	static const struct {
		const char *name;
		uint64_t length;
	} units[] = {
		{"d", NSEC_PER_DAY}, {"h", NSEC_PER_HOUR},  {"min", NSEC_PER_MIN},
		{"s", NSEC_PER_SEC}, {"ms", NSEC_PER_MSEC}, {"us", NSEC_PER_USEC},
		{"ns", 1},
	};
	struct formatted out = {{span < 0 ? '-' : '\0'}};
	uint64_t left = magnitude(span);

	if (span == 0)
		return (struct formatted){"0"};
	if (span == NSEC_NEVER)
		return (struct formatted){"never"};
	for (size_t i = 0; i < sizeof(units) / sizeof(*units); i++) {
		const uint64_t length = units[i].length;

		if (left < length)
			continue;

		/* The largest unit below a minute takes all that is left. */
		const uint64_t taken = length > NSEC_PER_SEC ? left - left % length : left;

		append_decimal(&out, taken, length);
		append(&out, "%s", units[i].name);
		left -= taken;
	}
	return out;
}

const char *format_month_name(int month)
{
	static const char *const names[] = {
		"January", "February", "March",     "April",   "May",      "June",
		"July",    "August",   "September", "October", "November", "December",
	};

	return names[month - 1];
}

const char *format_weekday_name(enum weekday weekday)
{
	static const char *const names[WEEKDAY_COUNT] = {
		"Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday",
	};

	return names[weekday];
}

struct formatted format_local(nsec_t instant, const struct zone *zone)
{
	const local_t local = nsec_add(instant, zone_offset(zone, instant));
	const day_t day = nsec_floor(local, NSEC_PER_DAY);
	const int second =
		(int)(nsec_floor(local, NSEC_PER_SEC) - day * (NSEC_PER_DAY / NSEC_PER_SEC));
	struct formatted out = {""};

	append(&out, "%.3s %s %02d:%02d:%02d %s", format_weekday_name(civil_weekday(day)),
	       format_date(day).text, second / 3600, second / 60 % 60, second % 60,
	       zone_abbreviation(zone, instant));
	return out;
}

struct formatted format_date(day_t day)
{
	const struct date date = civil_date_from_day(day);
	struct formatted out = {""};

	append(&out, "%04d-%02d-%02d", date.year, date.month, date.day);
	return out;
}

struct formatted format_daytime(nsec_t time)
{
	const nsec_t seconds = time % NSEC_PER_MIN;
	struct formatted out = {""};

	append(&out, "%02d:%02d", (int)(time / NSEC_PER_HOUR), (int)(time / NSEC_PER_MIN % 60));
	if (seconds > 0) {
		append(&out, seconds < 10 * NSEC_PER_SEC ? ":0" : ":");
		append_decimal(&out, (uint64_t)seconds, NSEC_PER_SEC);
	}
	return out;
}

struct formatted format_offset(nsec_t offset)
{
	struct formatted out = {{offset < 0 ? '-' : '+'}};

	append(&out, "%s", format_daytime((nsec_t)magnitude(offset)).text);
	return out;
}

struct formatted format_quote_word(const char *text)
{
	return format_quote_part(text, strcspn(text, " "));
}

struct formatted format_quote(const char *text)
{
	return format_quote_part(text, strlen(text));
}

struct formatted format_quote_part(const char *text, size_t length)
{
	size_t shown = length < QUOTE_MAX ? length : QUOTE_MAX;
	struct formatted out;

	/* Never cut within a UTF-8 character. */
	while (shown > 0 && shown < length && unicode_is_continuation(text[shown]))
		shown--;
	snprintf(out.text, sizeof(out.text), "'%.*s%s'", (int)shown, text,
		 shown < length ? "..." : "");
	return out;
}
