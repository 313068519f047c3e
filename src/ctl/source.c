#include "source.h"

#include <errno.h>
#include <regex.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/file.h"
#include "text/unicode.h"

enum {
	SOURCE_SIZE_MAX = 1 << 20
};

/* A lone CR ends a line only in a file that has no LF. Elsewhere it may be a command's data. */
static void clean_line_ends(char *text)
{
	const bool has_lf = strchr(text, '\n');
	char *out = text;

	for (const char *at = text; *at; at++) {
		const char after = at[strspn(at, "\r")];

		if (*at == '\r' && !has_lf)
			*out++ = '\n';
		else if (*at != '\r' || (after && after != '\n'))
			*out++ = *at;
	}
	*out = '\0';
}

int source_read(struct source *source, const char *path, struct reason *reason)
{
	char *bytes;
	size_t length;
	const int result = path ? file_read(path, SOURCE_SIZE_MAX, &bytes, &length)
				: file_read_rest(STDIN_FILENO, SOURCE_SIZE_MAX, &bytes, &length);

	if (result < 0)
		return reason_set(reason, -result, "cannot read it: %s", strerror(-result));

	char *text = unicode_copy_as_utf8(bytes, &length);

	free(bytes);
	if (!text)
		return reason_no_memory(reason);
	if (strlen(text) < length) {
		free(text);
		return reason_set(reason, EINVAL, "it has a NUL byte, and is not text");
	}
	clean_line_ends(text);
	*source = (struct source){.text = text, .rest = text};
	return 0;
}

char *source_next_line(struct source *source, const char *joint)
{
	if (!source->rest)
		return NULL;

	char *line = unicode_past_blanks(strsep(&source->rest, "\n"));

	source->first_line = ++source->last_line;
	for (char *end = strchr(line, '\0');
	     joint && source->rest && end > line && end[-1] == '\\' && !strchr("#;", *line);
	     end = strchr(line, '\0')) {
		const char *next = strsep(&source->rest, "\n");

		memmove(stpcpy(end - 1, joint), next, strlen(next) + 1);
		source->last_line++;
	}
	return line;
}

bool source_matches(const char *text, const char *pattern)
{
	regex_t compiled;

	if (regcomp(&compiled, pattern, REG_EXTENDED | REG_NEWLINE | REG_NOSUB) != 0)
		return false;

	const bool found = regexec(&compiled, text, 0, NULL, 0) == 0;

	regfree(&compiled);
	return found;
}
