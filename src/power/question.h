/*
 * The question whether a check of stay_awake_while is true. The daemon runs no check. It shows the
 * question in `status`, and the runner of jobs writes the answer to `power`.
 *
 * A runner with no job keeps no file of the mount open, so that umount(8) works. It writes an
 * answer to question 0 instead, which asks for SIGURG at the next question. Processes ignore that
 * signal by default, so it does no harm to one that has come to have the runner's id.
 */
#ifndef ALARMFS_POWER_QUESTION_H
#define ALARMFS_POWER_QUESTION_H

#include <stdio.h>

#include "os/timer.h"
#include "power/power.h"
#include "text/reason.h"

struct question {
	const struct config *config;
	question_id_t id;      /* of the last that was asked, or 0 */
	struct timer deadline; /* armed while the answer is awaited */
	struct reason busy;    /* the last answer: why the machine must stay awake, or empty */
	pid_t runner;          /* that has asked for the signal, or 0 */
};

int question_init(struct question *question, struct loop *loop, const struct config *config);
void question_finish(struct question *question);

/* With no checks in the config, it is answered at once. */
void question_ask(struct question *question);
bool question_is_open(const struct question *question);
/* An answer to any other question than the open one is dropped. */
void question_answer(struct question *question, pid_t writer, question_id_t id, const char *busy);

/* Writes its line of `status`. */
void question_describe(const struct question *question, FILE *out);

#endif
