/*
 * Cuts a calendar into parts, each of which names days or times:
 *
 *   Mon   tuesdays   Mon..Fri   mon to fri   mon/wed   weekend     days of the week
 *   the 15th   first and last Friday of the month   1st of Nov     an ordinal
 *   3 days   other week   2 months from 2027-01-06                 a stride
 *   hourly   day   monthly                                         a shorthand
 *   7am   7:30 pm   noon                                           a time that ends in a word
 *   *-*-01   9..17:00   30 7 * * 1-5                               see calendar_fields.c
 *
 * Spaces, commas and the words `and`, `at` and `on` stand between the parts. A zone may end them:
 *
 *   Europe/Berlin   UTC   Z   +02:00   UTC+2   CET
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "calendar_parser.h"
#include "text/format.h"
#include "text/scan.h"
#include "text/span.h"

#define EXAMPLES "'every day 07:30', 'every Mon..Fri 7am', 'every *-*-01 03:00' or 'every *:0/15'"

enum {
	RANK_LAST = 0,     /* `last`; the other ranks count from 1 */
	WEEK_RANK_MAX = 4, /* every month has a fourth Friday, but not a fifth */
	SEVEN_DAYS = 0xfe, /* days 1 to 7 */
	OFFSET_HOURS_MAX = 14,
	ZONE_WORD_SIZE = 64,
};

static const struct shorthand shorthands[] = {
	{"minutely minute", .time = "*:*"},
	{"hourly hour", .time = "*:00"},
	{"daily day everyday", .date = "*-*"},
	{"weekly week", .is_weekly = true},
	{"monthly month", .date = "*-01"},
	{"quarterly quarter", .date = "01/3-01"},
	{"semiannually semi-annually biannually bi-annually half-yearly", .date = "01/6-01"},
	{"yearly annually anually year", .date = "01-01"},
};

/* Weekdays. */

/* Takes three or more letters of a day's name or its plural, and an abbreviation's full stop. */
static bool scan_weekday(const char **cursor, enum weekday *day)
{
	static const char *const names[] = {"mondays", "tuesdays",  "wednesdays", "thursdays",
					    "fridays", "saturdays", "sundays"};

	for (*day = MONDAY; *day < WEEKDAY_COUNT; ++*day) {
		if (scan_abbreviation(cursor, names[*day])) {
			if (strncmp(*cursor, "..", 2) != 0)
				scan_char(cursor, '.');
			return true;
		}
	}
	return false;
}

/* Takes the `..Fri` of `Mon..Fri`, or `-Fri` or ` to Fri`. */
static bool scan_range_end(const char **cursor, enum weekday *last)
{
	const char *at = scan_past_spaces(*cursor);
	const bool marked = scan_any_word(&at, "to through thru") || scan_text(&at, "..") ||
			    scan_char(&at, '-') || scan_text(&at, "\u2013") ||
			    scan_text(&at, "\u2014");

	at = scan_past_spaces(at);
	if (!marked || !scan_weekday(&at, last))
		return false;
	*cursor = at;
	return true;
}

/* Takes one day, a range or a group. Bit N of `*days` stands for weekday N. */
static bool scan_weekdays(const char **cursor, uint8_t *days)
{
	enum weekday day;
	enum weekday last;

	if (scan_any_word(cursor, "weekday weekdays workday workdays")) {
		day = MONDAY;
		last = FRIDAY;
	} else if (scan_any_word(cursor, "weekend weekends")) {
		day = SATURDAY;
		last = SUNDAY;
	} else if (!scan_weekday(cursor, &day)) {
		return false;
	} else if (!scan_range_end(cursor, &last)) {
		last = day;
	}
	for (*days = (uint8_t)(1 << last); day != last; day = (day + 1) % WEEKDAY_COUNT)
		*days |= (uint8_t)(1 << day);
	return true;
}

/* Ordinals. */

/* Takes spaces and then one of `words`, as scan_any_word() does. */
static bool scan_next_word(const char **cursor, const char *words)
{
	const char *at = scan_past_spaces(*cursor);

	if (!scan_any_word(&at, words))
		return false;
	*cursor = at;
	return true;
}

/* Takes `first`, `the 15th` or `last`, and if `may_be_bare` also `15` or `day 15`. */
static bool scan_rank(const char **cursor, bool may_be_bare, int *rank)
{
	static const char *const words[] = {"last", "first", "second", "third", "fourth", "fifth"};
	const char *at = *cursor;

	if (scan_word(&at, "the") || (may_be_bare && scan_word(&at, "day")))
		at = scan_past_spaces(at);
	for (*rank = RANK_LAST; *rank < (int)(sizeof(words) / sizeof(*words)); ++*rank) {
		if (scan_word(&at, words[*rank])) {
			*cursor = at;
			return true;
		}
	}
	if (!scan_number(&at, 1, 2, rank) || *rank < 1 || *rank > 31)
		return false;
	if (!date_scan_suffix(&at) && !(may_be_bare && (*at == ' ' || *at == '\0')))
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

	if (!scan_next_word(&at, "of in"))
		return 0;
	scan_next_word(&at, "the every each");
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

/* Sets the days of the month on which `ordinal->weekdays` has one of these ranks. */
static void set_weekday_ranks(uint32_t ranks, struct ordinal *ordinal)
{
	for (int rank = 1; rank <= WEEK_RANK_MAX; rank++)
		if (ranks >> rank & 1)
			ordinal->days |= (uint32_t)SEVEN_DAYS << (rank - 1) * WEEKDAY_COUNT;
	ordinal->days_from_end = ranks >> RANK_LAST & 1 ? SEVEN_DAYS : 0;
	if (ranks >> (WEEK_RANK_MAX + 1))
		ordinal->fault = "is not in every month; write first to fourth or last, as in "
				 "'every last Friday of the month'";
	if (__builtin_popcount(ordinal->weekdays) > 1)
		ordinal->fault = "counts several days of the week as one, which a calendar cannot; "
				 "write one of them, as in 'every last Friday of the month'";
}

bool parts_scan_ordinal(const char **cursor, bool after_on, struct ordinal *ordinal)
{
	const uint32_t ranks = scan_ranks(cursor, after_on);
	const char *at = scan_past_spaces(*cursor);
	/* `every 2nd day` and `every 2nd Tuesday` are also said for every other one. */
	const bool may_be_period = ranks >> 2 != 0 && __builtin_popcount(ranks) == 1;

	if (!ranks)
		return false;
	*ordinal = (struct ordinal){0};
	if (scan_weekdays(&at, &ordinal->weekdays)) {
		set_weekday_ranks(ranks, ordinal);
		ordinal->needs_month = may_be_period;
		*cursor = at;
	} else {
		ordinal->days = ranks & ~(UINT32_C(1) << RANK_LAST);
		ordinal->days_from_end = (ranks >> RANK_LAST & 1) << 1;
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

/* Zones. */

/*
 * Reads all of `text` as an offset from UTC. `UTC+2` is east of Greenwich. This is stricter than
 * the offset of a single time: a lone `+2` could be anything, and is none.
 */
static bool parse_offset(const char *text, nsec_t *offset)
{
	const bool named = scan_any_word(&text, "utc gmt");
	const int sign = scan_char(&text, '-') ? -1 : scan_char(&text, '+');
	const size_t digits = scan_count_digits(text);
	nsec_t size;

	if (sign == 0 || digits == 3 || (digits == 1 && !named) || !date_scan_offset(&text, &size))
		return false;
	*offset = sign * size;
	return *text == '\0' && size / NSEC_PER_HOUR <= OFFSET_HOURS_MAX;
}

/*
 * Reads a zone's name, `Z`, an offset, or an abbreviation of the local zone. The result's text may
 * be `word` itself.
 */
static bool parse_zone(const char *word, const struct zone_source *zones,
		       struct written_zone *result)
{
	*result = (struct written_zone){.text = word};
	if (scan_equals(word, "z") || parse_offset(word, &result->clock.offset))
		return true;

	/*
	 * `PST` and `PDT` both stand for the local zone with its daylight saving, and tie the
	 * calendar to that zone by name, if it has one. UTC and GMT mean the same everywhere.
	 */
	nsec_t unused;
	const bool is_local = !scan_equals(word, "utc") && !scan_equals(word, "gmt") &&
			      zone_find_abbreviation(zones->local, word, NSEC_LIMIT, &unused);

	result->clock.zone = zones->find(zones->context, is_local ? zone_name(zones->local) : word);
	if (result->clock.zone)
		result->text = zone_name(result->clock.zone);
	else if (is_local)
		*result = (struct written_zone){.clock.zone = zones->local, .text = ""};
	return result->clock.zone != NULL;
}

/*
 * The row of parts.
 *
 * read_part() tries a function for each kind of part. That returns 1 if it took a part, 0 if the
 * text at the cursor is not its kind, or a negative errno.
 */

/* One call of parts_read(). */
struct reader {
	char *text;
	const char *at;
	const struct zone_source *zones;
	struct parts *parts;
	struct reason *reason;
	enum joiner joiner;              /* before the part at the cursor */
	bool after_on;                   /* the word `on` is before that part */
	const char *two_hours;           /* a word like `9-17`, or NULL */
	char early_zone[ZONE_WORD_SIZE]; /* a zone that stood before an `and`, or "" */
};

static int refuse_word(const struct reader *reader, const char *word)
{
	return reason_set(reader->reason, EINVAL,
			  "%s is not an English weekday, a date, a time or a known zone; write a "
			  "calendar such as " EXAMPLES,
			  format_quote_word(word).text);
}

static bool ends_word(const char *text)
{
	return *text == '\0' || *text == ' ' || *text == ',';
}

/* Skips the words between two parts, as in `on mon, wed and fri at 7am`, and notes them. */
static void read_joiner(struct reader *reader)
{
	const char **at = &reader->at;

	reader->joiner = JOINER_SPACE;
	reader->after_on = false;
	for (;;) {
		if (scan_word(at, "and"))
			reader->joiner = JOINER_AND;
		else if (scan_char(at, ','))
			reader->joiner = reader->joiner == JOINER_AND ? JOINER_AND : JOINER_COMMA;
		else if (scan_word(at, "on"))
			reader->after_on = true;
		else if (!scan_char(at, ' ') && !scan_word(at, "at") &&
			 !(reader->joiner != JOINER_SPACE && scan_word(at, "every")))
			return;
	}
}

static int read_cron(struct reader *reader, struct part *part)
{
	if (!cron_is_next(reader->at))
		return 0;
	part->kind = PART_CRON;

	const int result =
		cron_read(&reader->at, &part->pattern, &part->either_day, reader->reason);

	return result < 0 ? result : 1;
}

static int read_shorthand(struct reader *reader, struct part *part)
{
	for (size_t i = 0; i < sizeof(shorthands) / sizeof(*shorthands); i++) {
		const char *time = shorthands[i].time;
		const char *date = shorthands[i].date;

		if (!scan_any_word(&reader->at, shorthands[i].spellings))
			continue;
		part->kind = PART_SHORTHAND;
		part->shorthand = &shorthands[i];
		reader->parts->has_everyday_words = true;
		if (time)
			fields_read_time(&time, &part->pattern, reader->parts->seconds,
					 reader->reason);
		else if (date)
			fields_read_date(&date, &part->pattern, reader->reason);
		else
			part->pattern.weekdays = 1 << MONDAY;
		return 1;
	}
	return 0;
}

bool parts_scan_stride(const char **cursor, struct written_stride *stride)
{
	static const nsec_t lengths[] = {
		[STRIDE_DAYS] = NSEC_PER_DAY,
		[STRIDE_WEEKS] = SPAN_WEEK,
		[STRIDE_MONTHS] = SPAN_MONTH,
		[STRIDE_YEARS] = SPAN_YEAR,
	};
	const char *at = *cursor;
	int count = 2; /* for `other` */

	if (!scan_word(&at, "other") && !scan_number(&at, 1, 6, &count))
		return false;
	at = scan_past_spaces(at);

	const nsec_t length = span_scan_unit(&at);

	for (enum stride_unit unit = STRIDE_DAYS; unit <= STRIDE_YEARS; unit++) {
		if (length == lengths[unit] && ends_word(at)) {
			*stride = (struct written_stride){.count = count, .unit = unit};
			*cursor = at;
			return true;
		}
	}
	return false;
}

/* Whether the date exists, and is one that some zone shows from DATETIME_EARLIEST to NSEC_LIMIT. */
static bool is_real_date(struct date date)
{
	return date.year >= 1899 && date.month >= 1 && date.month <= 12 && date.day >= 1 &&
	       date.day <= civil_days_in_month(date.year, date.month) &&
	       date.year <= PATTERN_LAST_YEAR &&
	       civil_day_from_date(date) <= NSEC_LIMIT / NSEC_PER_DAY;
}

static int read_stride(struct reader *reader, struct part *part)
{
	struct date date;

	if (!parts_scan_stride(&reader->at, &part->stride)) {
		if (!scan_word(&reader->at, "other"))
			return 0;
		return reason_refuse(
			reader->reason, part->start,
			"names no period; write one such as 'every other week on Tue 9am'");
	}
	part->kind = PART_STRIDE;
	reader->parts->has_everyday_words = true;
	if (part->stride.count == 0)
		return reason_set(
			reader->reason, EINVAL,
			"the period in %s is zero; write one such as 'every 3 days at 07:30'",
			format_quote(part->start).text);

	const char *at = reader->at;

	if (!scan_next_word(&at, "from"))
		return 1;
	at = scan_past_spaces(at);
	if (date_scan(&at, &date, reader->reason) <= 0 || !is_real_date(date))
		return reason_refuse(reader->reason, part->start,
				     "needs a date up to the year 2261 after the word from; write "
				     "one as in 'every 3 days from 2027-01-06 at 07:30'");
	part->stride.has_from = true;
	part->stride.from = civil_day_from_date(date);
	reader->at = at;
	return 1;
}

/* Takes what scan_weekdays() does, or several of those with slashes: `mon/wed/fri`. */
static int read_weekdays(struct reader *reader, struct part *part)
{
	const char *name = reader->at;
	uint8_t more;
	int unused;

	if (!scan_weekdays(&reader->at, &part->pattern.weekdays))
		return 0;
	part->kind = PART_WEEKDAYS;
	/* `Mon` and `Monday` are systemd's words. `Mondays` and `weekend` are not. */
	reader->parts->has_everyday_words |= !date_scan_weekday(&name, &unused);
	for (const char *at = reader->at; scan_char(&at, '/') && scan_weekdays(&at, &more);
	     reader->at = at)
		part->pattern.weekdays |= more;
	return 1;
}

/*
 * Takes a time that ends in a word, such as `7pm` or `noon`. One that ends in a digit is left for
 * fields_read_time(), which reads a comma as a list and rounds fractions as systemd does.
 */
static int read_worded_time(struct reader *reader, struct part *part)
{
	const char *at = reader->at;
	nsec_t time;

	if (!daytime_scan(&at, &time) || scan_is_digit(at[-1]) || time >= NSEC_PER_DAY)
		return 0;
	reader->at = at;
	part->kind = PART_TIME;
	fields_set_time(&part->pattern, time);
	return 1;
}

static int read_ordinal(struct reader *reader, struct part *part)
{
	if (!parts_scan_ordinal(&reader->at, reader->after_on, &part->ordinal))
		return 0;
	part->kind = PART_ORDINAL;
	reader->parts->has_everyday_words = true;
	if (part->ordinal.fault)
		return reason_set(
			reader->reason, EINVAL, "%s %s",
			format_quote_part(part->start, (size_t)(reader->at - part->start)).text,
			part->ordinal.fault);
	return 1;
}

static bool looks_like_two_times(const char *word)
{
	nsec_t time;

	return daytime_scan(&word, &time) && scan_char(&word, ',') && daytime_scan(&word, &time);
}

static bool looks_like_two_hours(const char *word)
{
	int hour;

	return scan_number(&word, 1, 2, &hour) && scan_char(&word, '-') &&
	       scan_number(&word, 1, 2, &hour) && ends_word(word);
}

static int read_time_fields(struct reader *reader, struct part *part)
{
	struct parts *parts = reader->parts;

	if (looks_like_two_times(reader->at))
		parts->two_times = reader->at;
	/* fields_read_time() needs room for a list of the greatest size. */
	if (parts->seconds_used > LISTED_SECONDS_MAX)
		return reason_set(reader->reason, EINVAL,
				  "the lists of seconds up to %s are too long; write a range, as "
				  "in 'every *:*:0/5'",
				  format_quote_word(reader->at).text);
	part->kind = PART_TIME;

	const int result = fields_read_time(&reader->at, &part->pattern,
					    parts->seconds + parts->seconds_used, reader->reason);

	if (part->pattern.seconds.list)
		parts->seconds_used += part->pattern.seconds.count;
	return result < 0 ? result : 1;
}

/* Takes systemd's date or time. The first separator tells which it is. */
static int read_fields(struct reader *reader, struct part *part)
{
	const char *word = reader->at;
	const char mark = word[strspn(word, "0123456789*,./")];

	if (!scan_is_digit(*word) && *word != '*')
		return 0;
	if (mark == ':')
		return read_time_fields(reader, part);
	if (mark != '-' && mark != '~')
		return reason_set(
			reader->reason, EINVAL,
			"%s is neither a time nor a date; write a time as in 'every day 07:30' or "
			"'every *:0/15', and a date as in 'every 12-24' or 'every *-*-01'",
			format_quote_word(word).text);
	if (looks_like_two_hours(word))
		reader->two_hours = word;
	part->kind = PART_DATE;

	const int result = fields_read_date(&reader->at, &part->pattern, reader->reason);

	return result < 0 ? result : 1;
}

static int read_part(struct reader *reader)
{
	/* read_fields() is last, since it takes or refuses any word that begins with a digit. */
	static int (*const kinds[])(struct reader *, struct part *) = {
		read_cron,      read_worded_time, read_stride, read_ordinal,
		read_shorthand, read_weekdays,    read_fields,
	};
	struct parts *parts = reader->parts;
	struct part part = {.joiner = reader->joiner, .start = reader->at};
	int result = 0;

	fields_init(&part.pattern);
	for (size_t i = 0; result == 0 && i < sizeof(kinds) / sizeof(*kinds); i++)
		result = kinds[i](reader, &part);
	if (result <= 0)
		return result;
	if (parts->count == PARTS_MAX)
		return refuse_word(reader, part.start);
	part.end = reader->at;
	parts->items[parts->count++] = part;
	/* The `T` of `2027-01-05T07:30`. */
	if (part.kind == PART_DATE && scan_begins(reader->at, "t") && scan_is_digit(reader->at[1]))
		reader->at++;
	else if (!ends_word(reader->at) && !scan_equals(reader->at, "z"))
		return refuse_word(reader, part.start);
	return 1;
}

static int refuse_zones(const struct reader *reader)
{
	return reason_set(
		reader->reason, EINVAL,
		"the zone %s applies to only a part of the calendar, which has one zone; write it "
		"last, as in 'every Mon 07:00 and Sat 09:00 UTC', or set two alarms",
		format_quote(reader->early_zone).text);
}

/* Cuts out the first `UTC` of `Mon 07:00 UTC and Sat 09:00 UTC`. Returns like a part's reader. */
static int read_early_zone(struct reader *reader)
{
	const size_t length = strcspn(reader->at, " ,");
	const char *after = reader->at + length;
	char word[ZONE_WORD_SIZE];
	struct written_zone zone;

	snprintf(word, sizeof(word), "%.*s", (int)length, reader->at);
	if (reader->parts->count == 0 || reader->joiner != JOINER_SPACE || reader->at[-1] != ' ' ||
	    !scan_begins(after, " and "))
		return 0;
	/* A lookup may read the zone database, so a zone that is repeated is looked up once. */
	if (!reader->early_zone[0] || !scan_equals(word, reader->early_zone)) {
		if (!parse_zone(word, reader->zones, &zone))
			return 0;
		if (reader->early_zone[0])
			return refuse_zones(reader);
	}
	memcpy(reader->early_zone, word, sizeof(word));
	memmove(reader->text + (reader->at - reader->text), after + 1, strlen(after));
	return 1;
}

/* Refuses the rest of the text, which is neither a part nor one zone. */
static int refuse_rest(const struct reader *reader)
{
	const struct parts *parts = reader->parts;
	const size_t length = strcspn(reader->at, " ");
	char word[ZONE_WORD_SIZE];
	struct written_zone zone;

	snprintf(word, sizeof(word), "%.*s", (int)length, reader->at);
	if (reader->at[length] && parse_zone(word, reader->zones, &zone) &&
	    parse_zone(reader->at + length + 1, reader->zones, &zone))
		return reason_refuse(reader->reason, reader->at,
				     "names two zones; write one, as in '30 7 * * 1-5 UTC'");
	if (parts->count == 0 && !*reader->at)
		return reason_set(reader->reason, EINVAL,
				  "the calendar is missing; write one such as " EXAMPLES);
	if (parts->count > 0 && parts->items[parts->count - 1].kind == PART_CRON)
		return reason_refuse(reader->reason, reader->at,
				     "follows a cron schedule, and an alarm runs no command; write "
				     "the schedule alone, as in '30 7 * * 1-5'");
	return refuse_word(reader, reader->at);
}

/* Reads what is left after the last part, which must be a zone or nothing. Returns 0 on success. */
static int read_last_zone(struct reader *reader)
{
	const char *word = reader->at;

	reader->parts->end = word;
	if (reader->parts->count == 0 || strchr(word, ' ') ||
	    (*word && !parse_zone(word, reader->zones, &reader->parts->zone)))
		return refuse_rest(reader);
	if (reader->early_zone[0] && !scan_equals(word, reader->early_zone))
		return refuse_zones(reader);
	return 0;
}

int parts_read(char *text, const struct zone_source *zones, struct parts *parts,
	       struct reason *reason)
{
	struct reader reader = {.at = text, .zones = zones, .parts = parts, .reason = reason};
	int result;

	reader.text = text;
	*parts = (struct parts){.zone = {.clock.zone = zones->local, .text = ""}};
	do {
		read_joiner(&reader);
		result = read_part(&reader);
		if (result == 0)
			result = read_early_zone(&reader);
	} while (result > 0);
	/* systemd reads `9-17` as 17 September, but in `weekday 9-17` it is more likely hours. */
	if (parts->has_everyday_words && reader.two_hours)
		return reason_set(reason, EINVAL,
				  "%s could be hours or a date; write hours as in 'every weekday "
				  "9..17:00', and a date as in 'every *-09-17'",
				  format_quote_word(reader.two_hours).text);
	return result < 0 ? result : read_last_zone(&reader);
}

bool part_is_time(const struct part *part)
{
	return part->kind == PART_TIME || (part->kind == PART_SHORTHAND && part->shorthand->time);
}
