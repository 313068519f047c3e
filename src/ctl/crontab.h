/* For `import`: the entries of a crontab or an anacrontab. */
#ifndef ALARMFS_CTL_CRONTAB_H
#define ALARMFS_CTL_CRONTAB_H

#include "entry.h"

/* The program that reads the file. alarmfs-import(7) lists how they differ. */
enum dialect {
	DIALECT_DEBIAN,
	DIALECT_CRONIE,
	DIALECT_BUSYBOX,
	DIALECT_ANACRON, /* never asked for: an anacrontab is known by its entries */
};

struct crontab_options {
	const char *path; /* NULL for the standard input */
	enum dialect dialect;
	bool has_users;   /* each entry names its user */
	const char *user; /* else whose crontab it is, or NULL for the caller's */
};

void crontab_import(struct import *import, const struct crontab_options *options);

#endif
