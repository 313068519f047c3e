#include "text/calendar/zone.h"

#include "text/scan.h"

enum {
	OFFSET_HOURS_MAX = 14
};

/* `UTC+2` is east of Greenwich. A lone `+2` could be anything, and is no offset. */
static bool parse_offset(const char *text, nsec_t *offset)
{
	const bool named = scan_word(&text, "utc") || scan_word(&text, "gmt");
	const int sign = scan_char(&text, '-') ? -1 : scan_char(&text, '+');
	int figures; /* HHMM */

	if (!scan_number(&text, 4, 4, &figures)) {
		int minutes = 0;

		if (!scan_number(&text, named ? 1 : 2, 2, &figures) ||
		    (scan_char(&text, ':') && !scan_number(&text, 2, 2, &minutes)))
			return false;
		figures = figures * 100 + minutes;
	}
	*offset = sign * (figures / 100 * NSEC_PER_HOUR + figures % 100 * NSEC_PER_MIN);
	return sign != 0 && *text == '\0' && figures / 100 <= OFFSET_HOURS_MAX &&
	       figures % 100 < 60;
}

/* UTC and GMT mean the same everywhere, even where the local zone goes by one of them. */
static bool is_local_abbreviation(const char *word, const struct zone *local)
{
	nsec_t offset;

	return !scan_equals(word, "utc") && !scan_equals(word, "gmt") &&
	       zone_find_abbreviation(local, word, NSEC_LIMIT, &offset);
}

bool calendar_zone_parse(const char *word, const struct zone_source *zones,
			 struct calendar_zone *result)
{
	*result = (struct calendar_zone){.text = word};
	if (scan_equals(word, "z") || parse_offset(word, &result->offset))
		return true;

	/*
	 * `PST` and `PDT` both stand for the local zone with its daylight saving, and tie the
	 * calendar to that zone by name, if it has one.
	 */
	const bool is_local = is_local_abbreviation(word, zones->local);

	result->zone = zones->find(zones->context, is_local ? zone_name(zones->local) : word);
	if (result->zone)
		result->text = zone_name(result->zone);
	else if (is_local)
		*result = (struct calendar_zone){.zone = zones->local, .text = ""};
	return result->zone != NULL;
}

struct calendar *calendar_zone_bind(const struct calendar_zone *zone, struct pattern_union patterns,
				    const char *text)
{
	return zone->zone ? calendar_new(patterns, zone->zone, text)
			  : calendar_new_fixed(patterns, zone->offset, text);
}
