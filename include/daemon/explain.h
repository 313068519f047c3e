/* `alarmfs --explain`: the times that a line means, with no mount. */
#ifndef ALARMFS_DAEMON_EXPLAIN_H
#define ALARMFS_DAEMON_EXPLAIN_H

/*
 * Takes the arguments as they were typed; the last three may be NULL. Returns the exit status: 0,
 * 1 for a text that is refused, or 2 for a bad type, start or count.
 */
int explain_run(const char *text, const char *type, const char *from, const char *count);

#endif
