/*
 * Parses a calendar, which is what follows `every` in a series that is no fixed period:
 *
 *   Mon..Fri 07:30   *-*-01 03:00 UTC   monthly    systemd.time(7)
 *   @1900000000                                    systemd's calendar with one occurrence
 *   30 7 * * 1-5   @daily                          crontab(5)
 *   weekday 7am   last Friday of the month 17:00   everyday words
 *   3 days at 07:30   other week on Tue 9am        a "stride": every Nth day, week, month or year
 *   Mon 07:00 and Sat 09:00                        several of those, joined
 *
 * It takes three steps:
 *
 * 1. parts_read() cuts the text into parts, each of which names days or times.
 * 2. join_parts() decides which days go with which times, and makes patterns of them.
 * 3. join_anchor_stride() fixes the day from which each stride counts. That date is added to the
 *    calendar's text, which is how a calendar is stored, so that it reads back the same.
 */
#include "text/calendar.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "calendar_parser.h"
#include "text/format.h"
#include "text/sanitize.h"
#include "text/scan.h"

enum {
	/* Advice repeats the user's calendar only if it is shorter than this. */
	REPEATED_TEXT_MAX = 100,
	/* At worst, each of its characters is a comma that becomes " and ". */
	ADVICE_SIZE = REPEATED_TEXT_MAX * (sizeof(" and ") - 1)
};

/* One calendar on its way from text to patterns. It is too large for the stack. */
struct parser {
	const struct zone_source *zones;
	nsec_t start; /* see calendar_parse_written() */
	struct parts parts;
	struct joined joined;
	char text[]; /* with one space between words, and none around them */
};

static struct parser *parser_new(const char *text, const struct zone_source *zones, nsec_t start)
{
	struct parser *parser = malloc(sizeof(*parser) + strlen(text) + 1);
	size_t used = 0;

	if (!parser)
		return NULL;
	parser->zones = zones;
	parser->start = start;
	sanitize_text(memcpy(parser->text, text, strlen(text) + 1));
	for (const char *at = scan_past_spaces(parser->text); *at; at++)
		if (at[0] != ' ' || (at[1] != ' ' && at[1] != '\0'))
			parser->text[used++] = *at;
	parser->text[used] = '\0';
	return parser;
}

/* Reads `@SECONDS`, which to systemd is the calendar with that one occurrence, in UTC. */
static int read_instant(struct parser *parser, struct reason *reason)
{
	struct pattern *pattern = parser->joined.patterns;
	const char *at = parser->text + 1;
	int64_t seconds;

	if (!scan_whole(&at, &seconds) || *at != '\0')
		return reason_refuse(reason, parser->text,
				     "is not a timestamp in whole seconds; write a calendar such "
				     "as 'every day 07:30'");
	if (seconds >= NSEC_LIMIT / NSEC_PER_SEC)
		return reason_too_late(parser->text, reason);

	const struct date date = civil_date_from_day(seconds * NSEC_PER_SEC / NSEC_PER_DAY);
	const int year = date.year - PATTERN_FIRST_YEAR;

	parser->parts = (struct parts){.zone.text = "", .end = at};
	parser->joined = (struct joined){.count = 1, .has_time = true};
	fields_init(pattern);
	memset(pattern->years, 0, sizeof(pattern->years));
	pattern->years[year / 64] = UINT64_C(1) << year % 64;
	pattern->months = (uint16_t)(1 << date.month);
	pattern->days = UINT32_C(1) << date.day;
	fields_set_time(pattern, seconds * NSEC_PER_SEC % NSEC_PER_DAY);
	return 0;
}

/* Whether the text would be accepted, as far as can be told without anchoring its strides. */
static bool is_valid(const char *text, const struct zone_source *zones)
{
	struct parser *parser = parser_new(text, zones, 0);
	struct reason ignored;
	const bool sound = parser &&
			   parts_read(parser->text, zones, &parser->parts, &ignored) == 0 &&
			   !parser->parts.two_times &&
			   join_parts(&parser->parts, &parser->joined, &ignored) == 0 &&
			   pattern_union_first((struct pattern_union){parser->joined.patterns,
								      parser->joined.count},
					       0, NSEC_LIMIT) != NSEC_NEVER;

	free(parser);
	return sound;
}

/*
 * What to write instead of a calendar with a word like `07:30,19:30`: the same with `and` for those
 * commas if that is valid, and else an example.
 */
static const char *advise_and(const struct parser *parser, char advice[ADVICE_SIZE])
{
	const char *word = parser->parts.two_times;
	const char *end = word + strcspn(word, " ");
	char *out = advice;

	if (strlen(parser->text) < REPEATED_TEXT_MAX) {
		for (const char *at = parser->text; *at; at++) {
			if (*at == ',' && at >= word && at + 1 < end)
				out = stpcpy(out, " and ");
			else
				*out++ = *at;
		}
	}
	*out = '\0';
	return is_valid(advice, parser->zones) ? advice : "day 07:30 and 19:30";
}

static void warn_of_two_times(const struct parser *parser, struct reason *warning)
{
	const struct part *part = parser->parts.items;
	char advice[ADVICE_SIZE];

	while (part->start != parser->parts.two_times)
		part++;

	const nsec_t first = pattern_first(&part->pattern, 0, NSEC_LIMIT);
	const nsec_t second = pattern_first(&part->pattern, first + 1, NSEC_LIMIT) % NSEC_PER_DAY;

	reason_set(warning, 0,
		   "%s means %s and %s, since the comma makes a list of minutes; write 'every %s' "
		   "for times of day",
		   format_quote_word(part->start).text, format_daytime(first).text,
		   format_daytime(second).text, advise_and(parser, advice));
}

static int read_patterns(struct parser *parser, struct reason *reason)
{
	struct parts *parts = &parser->parts;
	char advice[ADVICE_SIZE];

	if (parser->text[0] == '@' && !scan_is_letter(parser->text[1]))
		return read_instant(parser, reason);

	const int result = parts_read(parser->text, parser->zones, parts, reason);

	/*
	 * systemd reads `07:30,19:30` as 07:19:30 and 07:30:30. In everyday words it surely means
	 * two times, so it is refused. In systemd's own words it keeps that meaning, with a
	 * warning.
	 */
	if (parts->two_times && (parts->has_everyday_words || result < 0))
		return reason_set(
			reason, EINVAL, "the comma in %s makes a list of minutes; write 'every %s'",
			format_quote_word(parts->two_times).text, advise_and(parser, advice));
	return result < 0 ? result : join_parts(parts, &parser->joined, reason);
}

/*
 * Anchors the strides, and prints what calendar_text() is to return: the user's words, with a date
 * after each stride and the zone spelled as the zone database does.
 */
static int anchor_and_print(struct parser *parser, FILE *out, struct written_calendar *written)
{
	const struct parts *parts = &parser->parts;
	const char *rest = parser->text;

	for (const struct part *part = parts->items; part < parts->items + parts->count; part++) {
		day_t day;

		if (part->kind != PART_STRIDE)
			continue;

		const int result = join_anchor_stride(&parser->joined, part, &parts->zone.clock,
						      parser->start, &day);

		if (result < 0)
			return result;
		if (part->stride.has_from) {
			const local_t from = part->stride.from * NSEC_PER_DAY;

			written->from = nsec_min(written->from,
						 local_clock_instant(&parts->zone.clock, from));
		} else {
			fprintf(out, "%.*s from %s", (int)(part->end - rest), rest,
				format_date(day).text);
			rest = part->end;
		}
	}

	int length = (int)(parts->end - rest);

	if (parts->zone.text[0] == '\0' && length > 0 && rest[length - 1] == ' ')
		length--;
	fprintf(out, "%.*s%s", length, rest, parts->zone.text);
	return 0;
}

/* Sets `written->calendar` from the joined patterns, each of which must match some time. */
static int make_calendar(struct parser *parser, struct written_calendar *written,
			 struct reason *reason)
{
	const struct pattern_union patterns = {parser->joined.patterns, parser->joined.count};
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	if (!out)
		return reason_no_memory(reason);

	int result = anchor_and_print(parser, out, written);

	if (fclose(out) != 0)
		result = -ENOMEM;
	for (size_t i = 0; result == 0 && i < patterns.count; i++)
		if (pattern_first(&patterns.members[i], 0, NSEC_LIMIT) == NSEC_NEVER)
			result = -ENOENT;
	if (result == 0)
		written->calendar = calendar_new(patterns, &parser->parts.zone.clock, text);
	free(text);
	if (result == -ENOENT)
		return reason_refuse(reason, parser->text,
				     "never matches; write a day that the month has, and a weekday "
				     "that fits the date");
	return written->calendar ? 0 : reason_no_memory(reason);
}

int calendar_parse_written(const char *text, const struct zone_source *zones, nsec_t start,
			   struct written_calendar *written, struct reason *reason)
{
	struct parser *parser = parser_new(text, zones, start);

	*written = (struct written_calendar){.from = NSEC_NEVER};
	if (!parser)
		return reason_no_memory(reason);

	int result = read_patterns(parser, reason);

	if (result == 0)
		result = make_calendar(parser, written, reason);
	if (result == 0) {
		written->has_time = parser->joined.has_time;
		if (parser->parts.two_times)
			warn_of_two_times(parser, &written->warning);
	}
	free(parser);
	return result;
}

int calendar_parse(const char *text, const struct zone_source *zones, struct calendar **calendar,
		   struct reason *reason)
{
	struct written_calendar written;
	const int result = calendar_parse_written(text, zones, 0, &written, reason);

	if (result == 0)
		*calendar = written.calendar;
	return result;
}

/*
 * A text with the days, then the times, then the zone, which reads as one schedule. `length` is
 * that of the original. The result is from malloc(), or NULL if memory is short.
 */
static char *put_days_first(const struct parts *parts, size_t length)
{
	char *text = malloc(length + parts->count * strlen(" and ") + strlen(" ") + 1);
	const char *joiner = " ";
	char *out = text;

	if (!text)
		return NULL;
	for (const struct part *part = parts->items; part < parts->items + parts->count; part++)
		if (!part_is_time(part))
			out = mempcpy(stpcpy(out, joiner), part->start,
				      (size_t)(part->end - part->start));
	for (const struct part *part = parts->items; part < parts->items + parts->count; part++) {
		if (part_is_time(part)) {
			out = mempcpy(stpcpy(out, joiner), part->start,
				      (size_t)(part->end - part->start));
			joiner = " and ";
		}
	}
	stpcpy(stpcpy(out, " "), parts->end);
	return text;
}

int calendar_parse_format_1(const char *text, const struct zone_source *zones,
			    struct calendar **calendar, struct reason *reason)
{
	struct parser *parser = parser_new(text, zones, 0);
	int result;

	if (!parser)
		return reason_no_memory(reason);
	/* A text with one set of days means the same in either format. */
	if (parts_read(parser->text, zones, &parser->parts, reason) < 0 ||
	    (join_parts(&parser->parts, &parser->joined, reason) == 0 &&
	     !parser->joined.has_alternatives)) {
		result = calendar_parse(text, zones, calendar, reason);
	} else {
		char *reordered = put_days_first(&parser->parts, strlen(text));

		result = reordered ? calendar_parse(reordered, zones, calendar, reason)
				   : reason_no_memory(reason);
		free(reordered);
	}
	free(parser);
	return result;
}
