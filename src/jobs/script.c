/* Finds the mistakes that make the kernel refuse a script, or hand it to the wrong interpreter. */
#include "script.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "text/format.h"
#include "text/scan.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define BLANKS " \t\r"

/* A #! line, without the `env` that may stand before the interpreter. */
struct shebang {
	char interpreter[PATH_MAX];
	bool uses_env;
	bool has_argument;
};

static const char *next_line(const char *line)
{
	line += strcspn(line, "\n");
	return *line ? line + 1 : line;
}

static const char *take_word(const char *at, char word[PATH_MAX])
{
	at += strspn(at, BLANKS);

	const size_t length = strcspn(at, BLANKS "\n");

	snprintf(word, PATH_MAX, "%.*s", (int)length, at);
	return at + length + strspn(at + length, BLANKS);
}

static const char *base_name(const char *path)
{
	const char *slash = strrchr(path, '/');

	return slash ? slash + 1 : path;
}

/* `at` follows the #!. With an option or a variable for env, the interpreter stays env. */
static void parse_shebang(const char *at, struct shebang *shebang)
{
	at = take_word(at, shebang->interpreter);
	shebang->uses_env = strcmp(base_name(shebang->interpreter), "env") == 0 &&
			    access(shebang->interpreter, X_OK) == 0 && *at != '-' &&
			    strcspn(at, "=") >= strcspn(at, "\n");
	if (shebang->uses_env)
		at = take_word(at, shebang->interpreter);
	shebang->has_argument = *at && *at != '\n';
}

static bool is_on_path(const char *program)
{
	const char *given = getenv("PATH");
	char path[2 * PATH_MAX];

	for (const char *at = given ? given : DEFAULT_PATH; *at; at += strspn(at, ":")) {
		const size_t length = strcspn(at, ":");

		snprintf(path, sizeof(path), "%.*s/%s", (int)length, at, program);
		if (access(path, X_OK) == 0)
			return true;
		at += length;
	}
	return false;
}

static bool is_installed(const struct shebang *shebang)
{
	const char *name = shebang->interpreter;

	return shebang->uses_env && !strchr(name, '/') ? is_on_path(name) : access(name, X_OK) == 0;
}

static bool is_shell(const char *interpreter)
{
	const char *name = base_name(interpreter);

	return scan_any_word(&name, "sh ash bash dash ksh mksh zsh busybox") && !*name;
}

static bool ends_in_return(const char *line)
{
	const size_t length = strcspn(line, "\n");

	return length > 0 && line[length - 1] == '\r';
}

/* A shell takes a carriage return as a part of the line's last word. */
static int check_first_command(const char *line, struct reason *reason)
{
	for (; *line; line = next_line(line)) {
		const char first = line[strspn(line, BLANKS)];

		if (first != '#' && first != '\n')
			break;
	}
	return ends_in_return(line)
		       ? reason_set(reason, ENOEXEC,
				    "its lines end in a carriage return; save it with LF line ends")
		       : 0;
}

static int check_shebang(const char *text, struct reason *reason)
{
	struct shebang shebang;

	parse_shebang(text + strlen("#!"), &shebang);

	/* Perl reads its own options from that line, and lets a carriage return follow them. */
	const bool allows_return = shebang.has_argument && !shebang.uses_env &&
				   scan_begins(base_name(shebang.interpreter), "perl");

	if (ends_in_return(text) && !allows_return)
		return reason_set(
			reason, ENOEXEC,
			"its #! line ends in a carriage return; save it with LF line ends");
	if (shebang.interpreter[0] && !is_installed(&shebang))
		return reason_set(reason, ENOENT, "the interpreter in %s is missing",
				  format_quote_part(text, strcspn(text, "\n")).text);
	return is_shell(shebang.interpreter) ? check_first_command(text, reason) : 0;
}

/* If a line before the first command is meant as a #! line, returns the interpreter's path. */
static const char *find_stray_shebang(const char *line)
{
	for (; *line; line = next_line(line)) {
		const char *at = line + strspn(line, BLANKS BYTE_ORDER_MARK);
		const size_t marks = strspn(at, "#! ");

		if (at[marks] == '/' && memchr(at, '!', marks))
			return at + marks;
		if (*at != '#' && *at != '\n')
			break;
	}
	return NULL;
}

int script_check(const char *text, bool *can_run, struct reason *reason)
{
	struct shebang shebang;

	*can_run = false;
	if (scan_begins(text, "#!"))
		return check_shebang(text, reason);

	/* A script with no #! at its first byte is given to sh. */
	const char *stray = find_stray_shebang(text);
	const bool has_mark = scan_begins(text, BYTE_ORDER_MARK);
	const int result =
		check_first_command(text + (has_mark ? strlen(BYTE_ORDER_MARK) : 0), reason);

	if (!stray)
		return result;
	parse_shebang(stray, &shebang);
	*can_run = result == 0 && strcmp(base_name(shebang.interpreter), "sh") == 0 &&
		   !shebang.has_argument;
	if (has_mark)
		return reason_set(
			reason, ENOEXEC,
			"a byte order mark hides its #! line; save it as UTF-8 without BOM");
	return reason_set(reason, ENOEXEC,
			  "its #! line is misplaced; make #! the first two characters of the file");
}
