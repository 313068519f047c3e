#include "text/scan.h"

#include <string.h>
#include <strings.h>

const char *scan_past_spaces(const char *text)
{
	return text + strspn(text, " ");
}

size_t scan_count_digits(const char *text)
{
	return strspn(text, "0123456789");
}

size_t scan_count_letters(const char *text)
{
	return strspn(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz");
}

bool scan_begins(const char *text, const char *word)
{
	return strncasecmp(text, word, strlen(word)) == 0;
}

bool scan_equals(const char *text, const char *word)
{
	return strcasecmp(text, word) == 0;
}

size_t scan_distance(const char *text, const char *word)
{
	enum {
		WORD_MAX = 32
	};
	const size_t length = strnlen(word, WORD_MAX);
	/* From the part of `text` that has been read to each beginning of `word`. */
	size_t row[WORD_MAX + 1];

	for (size_t i = 0; i <= length; i++)
		row[i] = i;
	for (; *text; text++) {
		size_t diagonal = row[0]++;

		for (size_t i = 1; i <= length; i++) {
			const size_t changed = diagonal + (strncasecmp(text, word + i - 1, 1) != 0);
			const size_t shifted = 1 + (row[i] < row[i - 1] ? row[i] : row[i - 1]);

			diagonal = row[i];
			row[i] = changed < shifted ? changed : shifted;
		}
	}
	return row[length];
}

bool scan_char(const char **cursor, char c)
{
	if (**cursor != c)
		return false;
	++*cursor;
	return true;
}

bool scan_text(const char **cursor, const char *text)
{
	if (!scan_begins(*cursor, text))
		return false;
	*cursor += strlen(text);
	return true;
}

/* Takes the first `length` characters of `word`, unless a letter follows them. */
static bool take_word(const char **cursor, const char *word, size_t length)
{
	if (strncasecmp(*cursor, word, length) != 0 || scan_is_letter((*cursor)[length]))
		return false;
	*cursor += length;
	return true;
}

bool scan_word(const char **cursor, const char *word)
{
	return take_word(cursor, word, strlen(word));
}

bool scan_any_word(const char **cursor, const char *words)
{
	while (*words) {
		const size_t length = strcspn(words, " ");

		if (take_word(cursor, words, length))
			return true;
		words = scan_past_spaces(words + length);
	}
	return false;
}

bool scan_abbreviation(const char **cursor, const char *word)
{
	const size_t length = scan_count_letters(*cursor);

	return length >= 3 && take_word(cursor, word, length);
}

bool scan_number(const char **cursor, size_t fewest, size_t most, int *number)
{
	const size_t digits = scan_count_digits(*cursor);
	int64_t whole;

	if (digits < fewest || digits > most || !scan_whole(cursor, &whole))
		return false;
	*number = (int)whole;
	return true;
}

bool scan_whole(const char **cursor, int64_t *number)
{
	if (!scan_is_digit(**cursor))
		return false;
	for (*number = 0; scan_is_digit(**cursor); ++*cursor)
		*number = nsec_add(scan_scale(*number, 10), **cursor - '0');
	return true;
}

int64_t scan_scale(int64_t count, int64_t unit)
{
	int64_t product;

	return __builtin_mul_overflow(count, unit, &product) ? NSEC_NEVER : product;
}

bool scan_fraction(const char **cursor, nsec_t unit, nsec_t *part)
{
	const char *mark = *cursor;

	if ((*mark != '.' && *mark != ',') || !scan_is_digit(mark[1]))
		return false;

	const size_t digits = scan_count_digits(mark + 1);

	/* From the last digit to the first, which is exact however many there are. */
	*part = 0;
	for (size_t i = digits; i > 0; i--)
		*part = (*part + (mark[i] - '0') * unit) / 10;
	*cursor = mark + 1 + digits;
	return true;
}

bool scan_decimal(const char **cursor, nsec_t unit, nsec_t *amount)
{
	int64_t whole;
	nsec_t fraction = 0;

	if (!scan_whole(cursor, &whole))
		return false;
	scan_fraction(cursor, unit, &fraction);
	*amount = nsec_add(scan_scale(whole, unit), fraction);
	return true;
}

bool scan_seconds(const char **cursor, nsec_t *time)
{
	const char *at = *cursor;
	const bool negative = scan_char(&at, '-');

	if (!scan_decimal(&at, NSEC_PER_SEC, time))
		return false;
	if (negative)
		*time = -*time;
	*cursor = at;
	return true;
}

bool scan_minutes(const char **cursor, nsec_t *length)
{
	const char *at = *cursor;
	int minutes;
	int seconds = 0;
	nsec_t fraction = 0;

	if (!scan_number(&at, 2, 2, &minutes) || minutes > 59)
		return false;
	if (scan_char(&at, ':')) {
		if (!scan_number(&at, 2, 2, &seconds) || seconds > 59)
			return false;
		scan_fraction(&at, NSEC_PER_SEC, &fraction);
	}
	*length = minutes * NSEC_PER_MIN + seconds * NSEC_PER_SEC + fraction;
	*cursor = at;
	return true;
}
