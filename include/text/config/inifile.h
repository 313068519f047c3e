/* Parses an INI file into keys and values, whatever encoding and line ends an editor gave it. */
#ifndef ALARMFS_TEXT_CONFIG_INIFILE_H
#define ALARMFS_TEXT_CONFIG_INIFILE_H

#include <stddef.h>

#include "text/reason.h"

struct inifile_entry {
	unsigned int line;
	const char *key; /* folded and trimmed */
	char *value;     /* of any length, without quotes or comment; the handler may change it */
};

struct inifile {
	const char *name;
	const char *section; /* the one section header that may appear */
	/* Returns 0, or a negative errno with a reason. */
	int (*handle)(void *context, const struct inifile_entry *entry, struct reason *reason);
	void *context;
};

/*
 * Hands over each entry of UTF-8 or UTF-16 text with any line ends, up to the first fault. Returns
 * 0, or a negative errno with a reason that begins "NAME:LINE: ".
 */
int inifile_parse(const struct inifile *file, const char *bytes, size_t length,
		  struct reason *reason);

/* Puts "NAME:LINE: " before the reason, and returns `result`. */
int inifile_blame(const struct inifile *file, unsigned int line, int result, struct reason *reason);

#endif
