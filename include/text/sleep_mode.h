/* Parses a way to sleep, for the config's sleep_mode and for `alarmctl sleep`. */
#ifndef ALARMFS_TEXT_SLEEP_MODE_H
#define ALARMFS_TEXT_SLEEP_MODE_H

#include "core/sleep_kind.h"
#include "text/reason.h"

/* `name` is what a reason calls the value. */
int sleep_mode_parse(const char *name, const char *text, enum sleep_kind *mode,
		     struct reason *reason);

#endif
