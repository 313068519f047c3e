/*
 * The question whether a check of stay_awake_while is true. The daemon runs no check. It shows the
 * question in `status`, and the runner of jobs writes the answer to `power`.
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
};

int question_init(struct question *question, struct loop *loop, const struct config *config);
void question_finish(struct question *question);

/* With no checks in the config, it is answered at once. */
void question_ask(struct question *question);
bool question_is_open(const struct question *question);
/* An answer to any other question than the open one is dropped. */
void question_answer(struct question *question, question_id_t id, const char *busy);

/* Writes its line of `status`. */
void question_describe(const struct question *question, FILE *out);

#endif
