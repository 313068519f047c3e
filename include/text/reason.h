/* Why something was refused, in one line that says what to do instead. */
#ifndef ALARMFS_TEXT_REASON_H
#define ALARMFS_TEXT_REASON_H

enum {
	REASON_SIZE = 768
};

struct reason {
	char text[REASON_SIZE];
};

/*
 * Formats the reason, passes it through sanitize_text(), and returns `-error`. An argument may be
 * the reason's own text, so that a caller can add to it.
 */
__attribute__((format(printf, 3, 4))) int reason_set(struct reason *reason, int error,
						     const char *format, ...);

/* Returns -EINVAL. The reason is `text` in quotes, a space, and what is wrong with it. */
__attribute__((format(printf, 3, 4))) int reason_refuse(struct reason *reason, const char *text,
							const char *format, ...);

/* Refuses `text` as a time at or after NSEC_LIMIT. Returns -ERANGE. */
int reason_too_late(const char *text, struct reason *reason);

/* Returns -ENOMEM. */
int reason_no_memory(struct reason *reason);

#endif
