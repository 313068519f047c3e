/* Output for people: rounded spans, and text that is safe on a terminal. */
#ifndef ALARMFS_CLIENT_DISPLAY_H
#define ALARMFS_CLIENT_DISPLAY_H

#include "text/format.h"

/* A span such as "2h5min": rounded to its two largest units, and from 1 s on to whole seconds. */
struct formatted display_span(nsec_t span);

/* printf(3) for output that holds a name or a label, with control characters made harmless. */
__attribute__((format(printf, 1, 2))) void display_print(const char *format, ...);

/* The cause of a wake, with the kernel's commonest names put in plain words. */
const char *display_cause(const char *cause);

#endif
