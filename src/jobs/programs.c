#include "programs.h"

#include <ctype.h>
#include <errno.h>
#include <regex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/file.h"
#include "text/format.h"
#include "text/scan.h"
#include "trust.h"

enum place {
	PLACE_USER,
	PLACE_SYSTEM,
	PLACE_INSTALLED, /* beside the directory that has alarmctl */
	PLACE_BUILD,     /* for an alarmctl that is run where it was built */
	PLACE_COUNT,
};

/*
 * What may follow the name of a shipped check, so that a slip is a fault and not an endless wait.
 */
static const struct {
	const char *name;
	const char *pattern; /* an extended regular expression */
	const char *example;
} shipped[] = {
	{"ac", "^$", "ac"},
	{"battery", "^=(100|[0-9]?[0-9])%?$", "battery=30"},
	{"online", "^(=[^- /][^ /]*)?$", "online=example.org:443"},
	{"unmetered", "^$", "unmetered"},
	{"mounted", "^=/", "mounted=/mnt/backup"},
	{"idle", "^(=([0-9]+(s|m|min|h|d)?)+)?$", "idle=10min"},
	{"hours", "^=([01]?[0-9]|2[0-3])-([01]?[0-9]|2[0-4])$", "hours=18-23"},
	{"smb", "^$", "smb"},
	{"nfs", "^$", "nfs"},
	{"port", "^=[0-9]{1,5}$", "port=22"},
	{"load", "^=[0-9]+([.][0-9]+)?$", "load=1.5"},
	{"traffic", "^=[0-9]+$", "traffic=100"},
	{"process", "^=.", "process=rsync"},
};

enum {
	SHIPPED_COUNT = sizeof(shipped) / sizeof(*shipped)
};

static int find_place(enum place place, char path[PATH_MAX])
{
	const char *config = getenv("XDG_CONFIG_HOME");
	const char *home = getenv("HOME");

	if (place == PLACE_SYSTEM)
		return file_join(path, "/etc", "alarmfs");
	if (place == PLACE_USER && config && config[0] == '/')
		return file_join(path, config, "alarmfs");
	if (place == PLACE_USER)
		return home && home[0] == '/' ? file_join(path, home, ".config/alarmfs") : -ENOENT;

	const ssize_t length = readlink("/proc/self/exe", path, PATH_MAX - 1);
	char *slash = length > 0 ? memrchr(path, '/', (size_t)length) : NULL;

	if (!slash)
		return -ENOENT;
	*slash = '\0';
	return file_join(path, path, place == PLACE_BUILD ? "share" : "../share/alarmfs");
}

/* Returns PLACE_COUNT if no place from `first` on has the file. */
static enum place search(enum place first, const char *name, char path[PATH_MAX])
{
	struct stat status;
	enum place place = first;

	while (place < PLACE_COUNT && (find_place(place, path) < 0 ||
				       file_join(path, path, name) < 0 || lstat(path, &status) < 0))
		place++;
	return place;
}

static int check_program(const char *path, struct reason *reason)
{
	struct stat status;
	const int result = trust_check_file(path, reason);

	/*
	 * Unlike the job's own file, this one is not watched, so its fault is one to look at again.
	 */
	if (result < 0)
		return reason_set(reason, ENOENT, "cannot use %s: %s", path, reason->text);
	if (access(path, X_OK) < 0 || stat(path, &status) < 0 || !S_ISREG(status.st_mode))
		return reason_set(reason, ENOENT, "%s is not an executable file", path);
	return 0;
}

/* Also true if memory is short: the check then refuses the argument itself. */
static bool matches(const char *pattern, const char *text)
{
	regex_t compiled;

	if (regcomp(&compiled, pattern, REG_EXTENDED | REG_NOSUB) != 0)
		return true;

	const int result = regexec(&compiled, text, 0, NULL, 0);

	regfree(&compiled);
	return result != REG_NOMATCH;
}

static int refuse_unknown(const char *name, struct reason *reason)
{
	size_t nearest = 0;

	for (size_t i = 1; i < SHIPPED_COUNT; i++)
		if (scan_distance(name, shipped[i].name) <
		    scan_distance(name, shipped[nearest].name))
			nearest = i;
	return reason_set(reason, ENOENT,
			  "there is no check %s; the nearest of those shipped is '%s'",
			  format_quote(name).text, shipped[nearest].name);
}

int check_find(const char *word, char path[PATH_MAX], const char **argument, struct reason *reason)
{
	const enum place first = geteuid() == 0 ? PLACE_SYSTEM : PLACE_USER;
	const size_t length = strcspn(word, "=");
	char file[PATH_MAX];
	char *name = file + strlen("checks/");

	*argument = word[length] ? word + length + 1 : NULL;
	snprintf(path, PATH_MAX, "%.*s", (int)length, word);
	if (word[0] == '/')
		return check_program(path, reason);
	if (length == 0 || memchr(word, '/', length))
		return reason_refuse(reason, word, "is no check; write a name, or a path from /");
	snprintf(file, sizeof(file), "checks/%.*s", (int)length, word);

	enum place place = search(first, file, path);

	if (place == PLACE_COUNT) {
		for (char *at = name; *at; at++)
			*at = (char)tolower((unsigned char)*at);
		place = search(first, file, path);
	}
	if (place == PLACE_COUNT)
		return refuse_unknown(name, reason);
	for (size_t i = 0; i < SHIPPED_COUNT && place >= PLACE_INSTALLED; i++)
		if (strcmp(name, shipped[i].name) == 0 &&
		    !matches(shipped[i].pattern, word + length))
			return reason_refuse(reason, word, "is not understood; write it as in '%s'",
					     shipped[i].example);
	return check_program(path, reason);
}

int notifier_find(char path[PATH_MAX], struct reason *reason)
{
	const char *named = getenv("ALARM_NOTIFY");

	if (named && named[0] && named[0] != '/')
		return reason_set(reason, EINVAL, "ALARM_NOTIFY must be a path from /");
	if (named && named[0])
		snprintf(path, PATH_MAX, "%s", named);
	else if (search(PLACE_USER, "notify", path) == PLACE_COUNT)
		return reason_set(reason, ENOENT, "no notifier is installed");
	return check_program(path, reason);
}
