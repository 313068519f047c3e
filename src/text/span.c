/*
 * Parses a span, which is a length of time:
 *
 *   90   5min   1h 30m   1.5 hours            systemd.time(7); a bare number is seconds
 *   1 hour and 30 minutes   half an hour      words
 *   PT1H30M   P1DT12H                         ISO 8601
 *   1:30:00   2 days, 3:00:00   1 mon 2 days  as Python and PostgreSQL print intervals
 */
#include "text/span.h"

#include <errno.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"

#define EXAMPLES "write a span such as 90s, 5min, 1h30min or 2d"

static const struct {
	nsec_t length;
	const char *spellings;
} units[] = {
	{NSEC_PER_SEC, "s sec secs second seconds"},
	{NSEC_PER_MIN, "m min mins minute minutes"},
	{NSEC_PER_HOUR, "h hr hrs hour hours"},
	{NSEC_PER_MSEC, "ms msec msecs millisecond milliseconds"},
	{NSEC_PER_DAY, "d day days"},
	{SPAN_WEEK, "w wk wks week weeks"},
	{2 * SPAN_WEEK, "fortnight fortnights"},
	{SPAN_MONTH, "mo month months"},
	{SPAN_YEAR, "y yr yrs year years"},
	{NSEC_PER_USEC, "us usec \u00b5s \u03bcs microsecond microseconds"},
	{1, "ns nsec nanosecond nanoseconds"},
};

/* One number and its unit. */
struct term {
	const char *number;
	const char *number_end;
	nsec_t unit;    /* 0 if none is written */
	bool capital_m; /* the unit is `M`: months to systemd, but many mean minutes */
};

static int refuse_span(const char *text, struct reason *reason)
{
	return reason_refuse(reason, text, "is not a span; " EXAMPLES);
}

nsec_t span_scan_unit(const char **cursor)
{
	for (size_t i = 0; **cursor && i < sizeof(units) / sizeof(*units); i++)
		if (scan_any_word(cursor, units[i].spellings))
			return units[i].length;
	return 0;
}

/* Takes a number, `a`, `an`, `half a` or `half an`, and gives that many of `unit`. */
static bool scan_amount(const char **cursor, nsec_t unit, nsec_t *amount)
{
	const char *at = *cursor;

	if (scan_decimal(cursor, unit, amount) ||
	    (*at == '.' && scan_fraction(cursor, unit, amount)))
		return true;

	const bool half = scan_word(&at, "half");

	at = scan_past_spaces(at);
	if (!scan_any_word(&at, "a an"))
		return false;
	*amount = half ? unit / 2 : unit;
	*cursor = at;
	return true;
}

/* PostgreSQL writes `1 mon` and `2 mons`. After any other number, `mon` is Monday. */
static nsec_t scan_postgres_months(const char **cursor, const struct term *term)
{
	const bool is_one = term->number[0] == '1' && term->number_end == term->number + 1;
	const char *at = *cursor;

	if (!scan_word(&at, "mons") &&
	    !(is_one && scan_word(&at, "mon") && !scan_is_letter(*scan_past_spaces(at))))
		return 0;
	*cursor = at;
	return SPAN_MONTH;
}

/* Takes an amount and its unit, if it has one. An amount in words, such as `an`, needs a unit. */
static bool scan_term(const char **cursor, struct term *term)
{
	const char *at = *cursor;
	nsec_t ignored;

	if (!scan_amount(&at, 0, &ignored))
		return false;
	term->number = *cursor;
	term->number_end = at;
	at = scan_past_spaces(at);
	term->capital_m = at[0] == 'M' && !scan_is_letter(at[1]);
	term->unit = span_scan_unit(&at);
	if (!term->unit)
		term->unit = scan_postgres_months(&at, term);
	if (!term->unit && scan_is_letter(*term->number))
		return false;
	*cursor = at;
	return true;
}

/* Skips the comma, plus or `and` between two terms. One that ends the text is not skipped. */
static const char *past_separator(const char *text)
{
	const char *start = scan_past_spaces(text);
	const char *at = start;

	if (scan_char(&at, ',') || scan_char(&at, '+'))
		at = scan_past_spaces(at);
	if (scan_word(&at, "and"))
		at = scan_past_spaces(at);
	return *at ? at : start;
}

/*
 * The unit that `M` stands for: months or minutes. Units run from large to small, so the unit
 * `before` it decides, or else that of the next term in `rest`. Returns 0 if it stands alone.
 */
static nsec_t capital_m_unit(nsec_t before, const char *rest)
{
	struct term next;

	if (before)
		return before > SPAN_MONTH ? SPAN_MONTH : NSEC_PER_MIN;
	if (!scan_term(&rest, &next))
		return 0;
	return next.unit > NSEC_PER_MIN ? SPAN_MONTH : NSEC_PER_MIN;
}

/* `1,500` is 1.5 to some and 1500 to others. */
static bool may_be_thousands(const char *number)
{
	const size_t digits = scan_count_digits(number);

	return digits >= 1 && digits <= 3 && number[0] != '0' && number[digits] == ',' &&
	       scan_count_digits(number + digits + 1) == 3;
}

/*
 * Settles the unit of a term that has none, or has `M`, or else refuses the term. `before` is the
 * unit of the previous term, or 0, and `rest` is the text after this term.
 */
static int resolve_unit(const char *text, struct term *term, nsec_t before, const char *rest,
			struct reason *reason)
{
	const int length = (int)nsec_min(term->number_end - term->number, 20);
	/* Advice repeats the user's number only if it is sure to be in range with any unit. */
	const bool is_small = length <= 3 && scan_is_digit(*term->number);
	const char *example = is_small ? term->number : "5";
	const int example_length = is_small ? length : 1;

	if (may_be_thousands(term->number))
		return reason_set(reason, EINVAL,
				  "the comma in %s is ambiguous; write a decimal point, or no "
				  "separator for thousands",
				  format_quote(text).text);
	if (term->capital_m && !(term->unit = capital_m_unit(before, rest)))
		return reason_refuse(reason, text, "is ambiguous; write %.*smin or %.*smonths",
				     example_length, example, example_length, example);
	if (term->unit)
		return 0;
	if (scan_is_letter(*rest))
		return reason_set(reason, EINVAL,
				  "%s in %s is not a unit; write ms, s, min, h, d, w, months or y",
				  format_quote_part(rest, scan_count_letters(rest)).text,
				  format_quote(text).text);
	if (*rest && !scan_is_digit(*rest))
		return refuse_span(text, reason);
	/* systemd reads `1h30` as an hour and 30 seconds, which nobody means. */
	if (*rest || (before == NSEC_PER_HOUR && term->number[-1] != ' '))
		return reason_set(reason, EINVAL,
				  "'%.*s' in %s has no unit; write %.*smin or %.*ss", length,
				  term->number, format_quote(text).text, example_length, example,
				  example_length, example);
	term->unit = NSEC_PER_SEC;
	return 0;
}

/* Reads all of `text` as H:MM:SS[.FRACTION]. Two numbers alone could be H:MM or M:SS. */
static bool read_clock(const char *text, nsec_t *span)
{
	int64_t hours;
	nsec_t minutes;

	if (!scan_whole(&text, &hours) || !scan_char(&text, ':') || !strchr(text, ':') ||
	    !scan_minutes(&text, &minutes))
		return false;
	*span = nsec_add(scan_scale(hours, NSEC_PER_HOUR), minutes);
	return !*text;
}

static void add_amount(struct span *span, nsec_t amount, nsec_t unit)
{
	span->length = nsec_add(span->length, amount);
	if (unit >= SPAN_MONTH)
		span->months += (int)(amount / SPAN_MONTH);
	else if (unit >= NSEC_PER_DAY)
		span->days += (int)(amount / NSEC_PER_DAY);
}

/* Reads a row of terms, such as `1h 30min`. After days or more, it may end in H:MM:SS. */
static int parse_terms(const char *text, struct span *span, struct reason *reason)
{
	const char *at = text;
	nsec_t before = 0;

	do {
		struct term term;
		nsec_t amount = 0;

		if (before >= NSEC_PER_DAY && read_clock(at, &amount)) {
			add_amount(span, amount, NSEC_PER_SEC);
			span->ends_in_clock = true;
			return 0;
		}
		if (!scan_term(&at, &term))
			return at == text
				       ? refuse_span(text, reason)
				       : reason_refuse(reason, at,
						       "is not understood after the span %s; write "
						       "only options there, such as label=TEXT",
						       format_span(span->length).text);
		if (term.unit)
			at = past_separator(at);

		const int result = resolve_unit(text, &term, before, at, reason);

		if (result < 0)
			return result;
		scan_amount(&term.number, term.unit, &amount);
		add_amount(span, amount, term.unit);
		before = term.unit;
	} while (*at);
	return 0;
}

/* Whether `text` begins as an ISO 8601 duration does: `P1` or `PT1`. */
static bool is_iso(const char *text)
{
	return scan_begins(text, "p") && scan_is_digit(text[scan_begins(text, "pt") ? 2 : 1]);
}

/* Reads all of `text` as P[nY][nM][nW][nD][T[nH][nM][nS]]. */
static bool read_iso(const char *text, struct span *span)
{
	static const struct {
		const char *letter;
		nsec_t length;
	} fields[] = {
		{"y", SPAN_YEAR},     {"m", SPAN_MONTH},   {"w", SPAN_WEEK},    {"d", NSEC_PER_DAY},
		{"h", NSEC_PER_HOUR}, {"m", NSEC_PER_MIN}, {"s", NSEC_PER_SEC},
	};
	const char *at = text + 1;

	for (size_t i = 0; *at && i < sizeof(fields) / sizeof(*fields); i++) {
		if (fields[i].length == NSEC_PER_HOUR && (!scan_word(&at, "t") || !*at))
			return false;

		const char *end = at;
		nsec_t amount;

		if (scan_is_digit(*end) && scan_amount(&end, fields[i].length, &amount) &&
		    scan_begins(end, fields[i].letter)) {
			add_amount(span, amount, fields[i].length);
			at = end + 1;
		}
	}
	return !*at;
}

int span_parse_parts(const char *text, struct span *span, struct reason *reason)
{
	*span = (struct span){0};
	text = scan_past_spaces(text);
	if (scan_char(&text, '+'))
		text = scan_past_spaces(text);
	if (!*text)
		return reason_set(reason, EINVAL, "the span is missing; " EXAMPLES);
	if (*text == '-')
		return reason_refuse(reason, text, "is negative; " EXAMPLES);
	if (is_iso(text)) {
		if (!read_iso(text, span))
			return reason_refuse(
				reason, text,
				"is not an ISO 8601 duration; write one such as PT5M or P1DT12H");
	} else if (scan_is_digit(*text) && text[scan_count_digits(text)] == ':') {
		if (!read_clock(text, &span->length))
			return reason_refuse(reason, text,
					     "is ambiguous as a span; write the units, as in "
					     "1h30min or 1min30s");
	} else if (parse_terms(text, span, reason) < 0) {
		return -EINVAL;
	}
	if (span->length >= NSEC_LIMIT)
		return reason_set(reason, ERANGE,
				  "%s reaches beyond the year 2261; write a shorter span",
				  format_quote(text).text);
	return 0;
}

int span_parse(const char *text, nsec_t *span, struct reason *reason)
{
	struct span parts;
	const int result = span_parse_parts(text, &parts, reason);

	if (result == 0)
		*span = parts.length;
	return result;
}

int span_parse_named(const char *name, const char *text, nsec_t *span, struct reason *reason)
{
	const int result = span_parse(text, span, reason);

	return result < 0 ? reason_set(reason, -result, "%s: %s", name, reason->text) : 0;
}

nsec_t span_rest(const struct span *span)
{
	return span->length - span->months * SPAN_MONTH - span->days * NSEC_PER_DAY;
}

bool span_is_next(const char *text)
{
	struct term term;

	return is_iso(text) || (scan_term(&text, &term) && term.unit);
}

nsec_t span_unit(const char *text)
{
	/* With no number before it, `Mo` is more likely Monday than a month. */
	const nsec_t length = strlen(text) > 2 ? span_scan_unit(&text) : 0;

	return *text ? 0 : length;
}
