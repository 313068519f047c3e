#include "text/calendar/ordinal.h"

#include <string.h>

#include "text/calendar/days.h"
#include "text/scan.h"
#include "text/time/date.h"
#include "text/time/span.h"

enum {
	LAST = 0, /* in place of a rank from 1 up */
	WEEK_RANK_MAX = 4,
	ALL_MONTHS = (1 << 13) - 2,
	SEVEN_DAYS = 0xfe, /* days 1 to 7 */
};

/* Takes a word and the spaces before it. */
static bool scan_next_word(const char **cursor, const char *word)
{
	const char *at = scan_past_spaces(*cursor);

	if (!scan_word(&at, word))
		return false;
	*cursor = at;
	return true;
}

/* Takes `first`, `the 15th` or `last`. */
static bool scan_rank(const char **cursor, bool may_be_bare, int *rank)
{
	static const char *const words[] = {"last", "first", "second", "third", "fourth", "fifth"};
	const char *at = *cursor;

	if (scan_word(&at, "the") || (may_be_bare && scan_word(&at, "day")))
		at = scan_past_spaces(at);
	for (*rank = LAST; *rank < (int)(sizeof(words) / sizeof(*words)); ++*rank) {
		if (scan_word(&at, words[*rank])) {
			*cursor = at;
			return true;
		}
	}
	if (!scan_number(&at, 1, 2, rank) || *rank < 1 || *rank > 31)
		return false;
	if (!scan_word(&at, "st") && !scan_word(&at, "nd") && !scan_word(&at, "rd") &&
	    !scan_word(&at, "th") && !(may_be_bare && (*at == ' ' || *at == '\0')))
		return false;
	*cursor = at;
	return true;
}

/* Passes over a comma, an `and` or both. Returns NULL if there is neither. */
static const char *past_list_joiner(const char *text)
{
	const bool comma = scan_char(&text, ',');

	return scan_next_word(&text, "and") || comma ? scan_past_spaces(text) : NULL;
}

/* Takes `1st, 15th and last`. Bit N of the result stands for rank N; 0 if there is none. */
static uint32_t scan_ranks(const char **cursor, bool may_be_bare)
{
	uint32_t ranks = 0;
	int rank;

	for (const char *at = *cursor; at && scan_rank(&at, may_be_bare && !ranks, &rank);
	     at = past_list_joiner(at)) {
		ranks |= UINT32_C(1) << rank;
		*cursor = at;
	}
	return ranks;
}

/* Takes `of the month`, `of every month`, `of November` or `in Mar and Oct`. */
static uint16_t scan_months(const char **cursor)
{
	const char *at = *cursor;
	uint16_t months = 0;
	int month;

	if (!scan_next_word(&at, "of") && !scan_next_word(&at, "in"))
		return 0;
	if (!scan_next_word(&at, "the") && !scan_next_word(&at, "every"))
		scan_next_word(&at, "each");
	if (scan_next_word(&at, "month")) {
		*cursor = at;
		return ALL_MONTHS;
	}
	for (at = scan_past_spaces(at); at && date_scan_month(&at, &month);
	     at = past_list_joiner(at)) {
		months |= (uint16_t)(1 << month);
		*cursor = at;
	}
	return months;
}

static void count_weekdays(uint32_t ranks, struct ordinal *ordinal)
{
	for (int rank = 1; rank <= WEEK_RANK_MAX; rank++)
		if (ranks >> rank & 1)
			ordinal->days |= (uint32_t)SEVEN_DAYS << (rank - 1) * WEEKDAY_COUNT;
	ordinal->days_from_end = ranks >> LAST & 1 ? SEVEN_DAYS : 0;
	if (ranks >> (WEEK_RANK_MAX + 1))
		ordinal->fault = "is not in every month; write first to fourth or last, as in "
				 "'every last Friday of the month'";
	if (__builtin_popcount(ordinal->weekdays) > 1)
		ordinal->fault = "counts several days of the week as one, which a calendar cannot; "
				 "write one of them, as in 'every last Friday of the month'";
}

bool ordinal_scan(const char **cursor, bool after_on, struct ordinal *ordinal)
{
	const uint32_t ranks = scan_ranks(cursor, after_on);
	const char *at = scan_past_spaces(*cursor);
	/* `every 2nd day` and `every 2nd Tuesday` are also said for every other one. */
	const bool may_be_period = ranks >> 2 != 0 && __builtin_popcount(ranks) == 1;

	if (!ranks)
		return false;
	*ordinal = (struct ordinal){0};
	if (calendar_days_scan(&at, &ordinal->weekdays)) {
		count_weekdays(ranks, ordinal);
		ordinal->needs_month = may_be_period;
		*cursor = at;
	} else {
		ordinal->days = ranks & ~(UINT32_C(1) << LAST);
		ordinal->days_from_end = (ranks >> LAST & 1) << 1;
		if (scan_word(&at, "day")) {
			ordinal->needs_month = may_be_period;
			*cursor = at;
		} else if (span_scan_unit(&at)) {
			ordinal->fault = "is neither a day of the month nor a period; write 'every "
					 "2nd of the month' or 'every 2 weeks at 07:30'";
			*cursor = at;
		}
	}
	ordinal->months = scan_months(cursor);
	return true;
}
