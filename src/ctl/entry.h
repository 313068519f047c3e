/* For `import`: turning one entry of a crontab or a timer unit into a job, or naming it as lost. */
#ifndef ALARMFS_CTL_ENTRY_H
#define ALARMFS_CTL_ENTRY_H

#include "install.h"

/* What lasts from one source to the next. */
struct import {
	bool wakes;
	bool is_dry_run;
	const struct zone_source *zones;
	struct destination to;
	char mount[PATH_MAX];     /* or "" if no daemon runs */
	struct buffer jobs;       /* the files of the directory; see entry.c */
	struct buffer switch_off; /* the commands that stop the originals, one to a line */
	bool is_public;           /* everybody may read the source that is being imported */
	int refusals;
};

/* Where an entry stands. */
struct place {
	const char *file;
	int line;         /* or 0 for the whole file */
	const char *text; /* of the line */
};

struct entry {
	struct place place;
	digest_t identity; /* of all that decides what it does; a second import knows it by this */
	const char *name;  /* for the job; any text, of which the letters and digits are used */
	const char *user;  /* or NULL for the caller */
	bool is_calendar;  /* and not a span */
	bool is_at_boot;
	bool wakes;
	bool skips_late_runs;
	const char *schedule; /* with its options */
	const char *settings; /* whole lines, as are the next two */
	const char *comments;
	const char *script;
};

/* Finds the jobs that are there. It begins each source, so that a source may be named twice. */
void entry_begin_source(struct import *import);

/* Writes the job and says so, or refuses the entry. Returns whether the entry has a job now. */
bool entry_import(struct import *import, const struct entry *entry);

__attribute__((format(printf, 3, 4))) void entry_refuse(struct import *import, struct place place,
							const char *format, ...);

/* Appends a line of comment that the runner will not take for a setting. `text` follows the #. */
void entry_comment(struct buffer *comments, const char *text);

/* Makes `text` a part of an identity. */
void entry_identify(digest_t *identity, const char *text);

#endif
