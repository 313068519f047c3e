/* Why something was refused, in one line that says what to do instead. */
#ifndef ALARMFS_TEXT_REASON_H
#define ALARMFS_TEXT_REASON_H

enum {
	REASON_SIZE = 768
};

struct reason {
	char text[REASON_SIZE];
};

/* Formats the reason, with control characters made harmless, and returns `-error`. */
__attribute__((format(printf, 3, 4))) int reason_set(struct reason *reason, int error,
						     const char *format, ...);

#endif
