/*
 * Reading words and numbers, for all the parsers. Letters are ASCII and match in any case. A
 * function with a `cursor` "takes" what it finds there: on success it moves the cursor past that
 * text, and on failure it leaves the cursor alone.
 */
#ifndef ALARMFS_TEXT_SCAN_H
#define ALARMFS_TEXT_SCAN_H

#include <stddef.h>

#include "core/nsec.h"

static inline bool scan_is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static inline bool scan_is_letter(char c)
{
	return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
}

/* The first character of `text` that is not a space. */
const char *scan_past_spaces(const char *text);

/* How many digits, or letters, `text` begins with. */
size_t scan_count_digits(const char *text);
size_t scan_count_letters(const char *text);

/* Whether `text` begins with `word`, or is just that. */
bool scan_begins(const char *text, const char *word);
bool scan_equals(const char *text, const char *word);

/* How many letters must be added, dropped or changed to turn one short word into the other. */
size_t scan_distance(const char *text, const char *word);

bool scan_char(const char **cursor, char c);
bool scan_text(const char **cursor, const char *text);

/* Takes `word`, unless a letter follows it. */
bool scan_word(const char **cursor, const char *word);

/* scan_word() for the first that matches of `words`, which has one space between them. */
bool scan_any_word(const char **cursor, const char *words);

/* Takes `word`, or three or more of its first letters, unless another letter follows. */
bool scan_abbreviation(const char **cursor, const char *word);

/* Takes a run of `fewest` to `most` digits, and fails on a longer run. `most` is at most 9. */
bool scan_number(const char **cursor, size_t fewest, size_t most, int *number);

/* Takes a run of digits, and gives NSEC_NEVER for a number that is too large. */
bool scan_whole(const char **cursor, int64_t *number);

/* `count` times `unit`, neither of them negative; NSEC_NEVER if that is too large. */
int64_t scan_scale(int64_t count, int64_t unit);

/* Takes a decimal point or comma with its digits, and gives that part of `unit`, rounded down. */
bool scan_fraction(const char **cursor, nsec_t unit, nsec_t *part);

/* Takes `12`, `12.5` or `12,5`, and gives that many of `unit`; NSEC_NEVER if that is too large. */
bool scan_decimal(const char **cursor, nsec_t unit, nsec_t *amount);

/* Takes a time as format_seconds() prints it, such as `1798761600.25` or `-1.5`. */
bool scan_seconds(const char **cursor, nsec_t *time);

/* Takes what follows the hour in a clock time, MM[:SS[.FRACTION]], and gives its length. */
bool scan_minutes(const char **cursor, nsec_t *length);

#endif
