#include "text/time/daytime.h"

#include "text/scan.h"

#define NOON (12 * NSEC_PER_HOUR)

enum half {
	HALF_UNSAID,
	HALF_AM,
	HALF_PM,
};

static enum half scan_half(const char **cursor)
{
	static const struct {
		const char *word;
		enum half half;
	} spellings[] = {
		{"am", HALF_AM}, {"a.m.", HALF_AM}, {"a.m", HALF_AM},
		{"pm", HALF_PM}, {"p.m.", HALF_PM}, {"p.m", HALF_PM},
	};
	const char *at = scan_past_spaces(*cursor);

	for (size_t i = 0; i < sizeof(spellings) / sizeof(*spellings); i++) {
		if (scan_word(&at, spellings[i].word)) {
			*cursor = at;
			return spellings[i].half;
		}
	}
	return HALF_UNSAID;
}

/* Takes `noon` or `midnight`, also after `12`, or at(1)'s `teatime`. */
static bool scan_named(const char **cursor, nsec_t *since_midnight)
{
	const char *at = *cursor;

	if (scan_word(cursor, "teatime")) {
		*since_midnight = 16 * NSEC_PER_HOUR;
		return true;
	}
	if (scan_word(&at, "12"))
		at = scan_past_spaces(at);
	if (scan_word(&at, "noon") || scan_word(&at, "midday"))
		*since_midnight = NOON;
	else if (scan_word(&at, "midnight"))
		*since_midnight = 0;
	else
		return false;
	*cursor = at;
	return true;
}

/* Takes MM[:SS[.FRACTION]]. */
static bool scan_past_hour(const char **cursor, nsec_t *past)
{
	int minute;
	int second = 0;
	nsec_t fraction = 0;

	if (!scan_number(cursor, 2, 2, &minute) || minute > 59)
		return false;
	if (scan_char(cursor, ':')) {
		if (!scan_number(cursor, 2, 2, &second) || second > 59)
			return false;
		scan_fraction(cursor, NSEC_PER_SEC, &fraction);
	}
	*past = minute * NSEC_PER_MIN + second * NSEC_PER_SEC + fraction;
	return true;
}

bool daytime_scan(const char **cursor, nsec_t *since_midnight)
{
	const char *at = *cursor;
	nsec_t past = 0;
	int hour;

	if (scan_named(cursor, since_midnight))
		return true;
	if (!scan_number(&at, 1, 2, &hour))
		return false;

	const bool colon = scan_char(&at, ':');

	if ((colon || scan_char(&at, '.')) && !scan_past_hour(&at, &past))
		return false;

	const enum half half = scan_half(&at);

	if (half == HALF_UNSAID ? !colon : hour < 1 || hour > 12)
		return false;
	if (half != HALF_UNSAID)
		hour = hour % 12 + (half == HALF_PM ? 12 : 0);
	if (hour * NSEC_PER_HOUR + past > NSEC_PER_DAY)
		return false;
	*since_midnight = hour * NSEC_PER_HOUR + past;
	*cursor = at;
	return true;
}
