/* The output of a monitor's child: read from a pipe, logged line by line, and its end kept. */
#ifndef ALARMFS_JOBS_OUTPUT_H
#define ALARMFS_JOBS_OUTPUT_H

#include <sys/types.h>

#include "jobs/history.h"
#include "text/unicode.h"

enum {
	OUTPUT_LINE_MAX = 1536
};

struct output {
	int fd;        /* the pipe; -1 after its end */
	int client_fd; /* of an `alarmctl run` that is to get a copy, or -1 */
	bool is_logged;
	size_t line_length; /* since the last line that was logged */
	size_t length;      /* of `bytes` */
	char line[OUTPUT_LINE_MAX + UTF8_LENGTH_MAX - 1];
	char bytes[2 * OUTPUT_KEPT];
};

/* Touches none of the buffers, which so take no memory until there is output. */
void output_init(struct output *output, bool is_logged);

/* Makes one read of the pipe, and returns how many bytes that gave. */
ssize_t output_read(struct output *output);
/* Reads only what is in the pipe already: a process that was left behind may write for ever. */
void output_drain(struct output *output);

/* The last OUTPUT_KEPT bytes. */
const char *output_tail(const struct output *output, size_t *length);

#endif
