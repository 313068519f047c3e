#include "question.h"

#include <inttypes.h>
#include <signal.h>

#include "os/clock.h"

/* The runner ends each check after 10 s. */
#define TIME_FOR_A_CHECK (10 * NSEC_PER_SEC)
#define TIME_FOR_THE_RUNNER (5 * NSEC_PER_SEC)

static void on_deadline(void *context)
{
	struct question *question = context;

	reason_set(&question->busy, 0,
		   "no runner: nobody answers for stay_awake_while; start alarmfs-jobs");
}

int question_init(struct question *question, struct loop *loop, const struct config *config)
{
	*question = (struct question){.config = config};
	return timer_init(&question->deadline, loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){on_deadline, question});
}

void question_finish(struct question *question)
{
	timer_finish(&question->deadline);
}

static void call_runner(struct question *question)
{
	if (question->runner > 0)
		kill(question->runner, SIGURG);
	question->runner = 0;
}

void question_ask(struct question *question)
{
	const char *checks = question->config->stay_awake_while;
	nsec_t limit = TIME_FOR_THE_RUNNER + TIME_FOR_A_CHECK;

	if (!checks[0]) {
		question->busy.text[0] = '\0';
		return;
	}
	for (const char *at = checks; *at; at++)
		if (*at == ' ' || *at == ',')
			limit += TIME_FOR_A_CHECK;
	/* The time is a number that no earlier server has used. */
	question->id = clock_read(BASE_MONOTONIC);
	timer_arm_after(&question->deadline, limit);
	call_runner(question);
}

bool question_is_open(const struct question *question)
{
	return question->deadline.armed != NSEC_NEVER;
}

void question_answer(struct question *question, pid_t writer, question_id_t id, const char *busy)
{
	if (id == 0)
		question->runner = writer;
	if (question_is_open(question))
		call_runner(question);
	if (id != question->id || !question_is_open(question))
		return;
	reason_set(&question->busy, 0, "%s", busy);
	timer_arm(&question->deadline, NSEC_NEVER);
}

void question_describe(const struct question *question, FILE *out)
{
	fputs("question=", out);
	if (question_is_open(question))
		fprintf(out, "%" PRId64 " %s", question->id, question->config->stay_awake_while);
	fputc('\n', out);
}
