#include "core/command.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

void command_finish(struct command *command)
{
	calendar_free(command->calendar);
	free(command->label);
	free(command->line);
	free(command->warning);
	command->calendar = NULL;
	command->label = NULL;
	command->line = NULL;
	command->warning = NULL;
}

/*
 * Takes the next character that tells lines apart, in lower case. Blanks do so only between two
 * digits: the cron lines `1 15 * * *` and `11 5 * * *` are not the same.
 */
static int next_significant(const char **cursor, bool after_digit)
{
	const size_t blanks = strspn(*cursor, " ");

	*cursor += blanks;
	if (blanks && after_digit && isdigit((unsigned char)**cursor))
		return ' ';

	const int c = (unsigned char)**cursor;

	*cursor += c != '\0';
	return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

static const char *label_of(const char *line)
{
	const char *label = strstr(line, " label=");

	return label ? label : "";
}

bool command_lines_equal(const char *first, const char *second)
{
	if (strcmp(label_of(first), label_of(second)) != 0)
		return false;
	for (bool after_digit = false;;) {
		const int c = next_significant(&first, after_digit);

		if (c != next_significant(&second, after_digit))
			return false;
		if (c == '\0')
			return true;
		after_digit = isdigit(c);
	}
}
