/*
 * How `alarmctl run` and `stop` reach the runner: by a datagram socket in the directory of records,
 * which only the runner's user and root can enter. A request names a job, and carries one end of a
 * socket pair for the answers. Calls use the working directory, and give a negative errno on
 * failure.
 */
#ifndef ALARMFS_JOBS_CONTROL_H
#define ALARMFS_JOBS_CONTROL_H

#include <limits.h>
#include <stddef.h>

/* The first byte of a request, which the job's name follows. */
enum request_kind {
	REQUEST_NONE,
	REQUEST_RUN = 'r',
	/* This byte alone, sent on the answers' socket or the run's FIFO, stops the run too. */
	REQUEST_STOP = 'x',
};

/* The first byte of an answer. */
enum answer_kind {
	ANSWER_OUTPUT = 'o',  /* some of the job's output follows; none when the job begins */
	ANSWER_NOTE = 'n',    /* a line for the user follows */
	ANSWER_REFUSAL = 'e', /* the same, and it is the last answer */
	ANSWER_STATUS = 's',  /* the last answer: one byte of exit status follows */
};

enum {
	ANSWER_SIZE = 1 + PIPE_BUF
};

/* Sends a request, and returns the socket on which the answers come. */
int control_request(enum request_kind kind, const char *name);

/* Returns the runner's socket. */
int control_listen(void);
/* Takes one request, and returns the socket for its answers. */
int control_accept(int socket, enum request_kind *kind, char name[NAME_MAX + 1]);

/* These do nothing if `client` is -1, and never wait. The last two close it and set it to -1. */
void control_answer(int client, enum answer_kind kind, const char *bytes, size_t length);
void control_note(int client, const char *text);
void control_finish(int *client, int status);
__attribute__((format(printf, 2, 3))) void control_refuse(int *client, const char *format, ...);

#endif
