/* Parses the config file's text into settings. Each member is the key of the same name. */
#ifndef ALARMFS_TEXT_CONFIG_H
#define ALARMFS_TEXT_CONFIG_H

#include <limits.h>
#include <stddef.h>

#include "core/command.h"
#include "core/sleep_kind.h"
#include "text/reason.h"

enum {
	CONFIG_FILE_MAX = 1024 * 1024,
	CONFIG_WORD_SIZE = 64,
	CONFIG_COMMAND_SIZE = 1024
};

struct config {
	char mount_point[PATH_MAX]; /* absolute; empty for the user's default */
	char state_dir[PATH_MAX];   /* the same */

	struct options defaults; /* the keys window, stale, hold and lead; never SPAN_DEFAULT */
	nsec_t snooze;
	nsec_t max_hold;

	char wake_group[CONFIG_WORD_SIZE]; /* a name or a number */
	uint32_t max_alarms;
	uint32_t max_waiting_reads;
	uint32_t max_open_files;
	nsec_t min_period;
	nsec_t min_wakeup_period;

	bool require_wake;
	bool logind;
	char rtc[CONFIG_WORD_SIZE]; /* "auto", "none" or "rtcN" */
	nsec_t rtc_range;           /* SPAN_AUTO to ask the RTC */
	nsec_t rtc_resolution;      /* the same */
	nsec_t settle_time;
	nsec_t notice_timeout;
	nsec_t power_down_time;
	bool sleep_after_range_wake;
	char poweroff_command[CONFIG_COMMAND_SIZE]; /* for the shell; empty for none */
	nsec_t sleep_when_idle;                     /* or NSEC_NEVER */
	enum sleep_kind sleep_mode;
	char stay_awake_while[CONFIG_COMMAND_SIZE]; /* checks, for the runner of jobs */
	int min_battery;                            /* percent */
	nsec_t spin;
};

/* Sets every key to its default. */
void config_init(struct config *config);

/*
 * Reads a whole file. A key that it leaves out gets its default. Returns 0, or a negative errno
 * with a reason that begins "FILE:LINE: ", and then leaves `config` as it was.
 */
int config_parse(const char *bytes, size_t length, const char *file_name, struct config *config,
		 struct reason *reason);

#endif
