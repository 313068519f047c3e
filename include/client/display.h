/* How alarmctl words times and shows text to people. */
#ifndef ALARMFS_CLIENT_DISPLAY_H
#define ALARMFS_CLIENT_DISPLAY_H

#include "text/format.h"

/* Reads seconds as the mount prints them, such as "1798761600.25". False if `text` has none. */
bool display_parse_seconds(const char *text, nsec_t *time);

/* A span rounded to its two largest units, and to seconds unless it is less than one: "2h5min". */
struct formatted display_span(nsec_t span);

/* printf(3) for output that holds a name or a label, with control characters made harmless. */
__attribute__((format(printf, 1, 2))) void display_print(const char *format, ...);

#endif
