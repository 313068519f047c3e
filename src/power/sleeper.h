/*
 * Puts the machine to sleep. The sleeper gathers the facts for sleep_policy.h, which
 * decides, and carries out the decisions: through logind, or else with a notice and a shell
 * command.
 */
#ifndef ALARMFS_POWER_SLEEPER_H
#define ALARMFS_POWER_SLEEPER_H

#include "notice.h"
#include "presence.h"
#include "question.h"
#include "sleep_policy.h"

struct sleeper {
	/* Set by the caller before sleeper_init(). The rest starts as zero. */
	struct engine *engine;
	struct loop *loop;
	struct wake_source *wake_source;
	const struct holds *holds;
	struct notice *notice;
	struct logind *logind;
	const struct config *config;

	struct sleep_policy policy;
	struct presence presence;
	struct question question;
	alarm_id_t last_logged; /* as having woken the machine, or as not having done so */

	struct logind_call request;
	pid_t command;             /* the shell that takes the machine down; 0 while none runs */
	struct watch command_exit; /* its pidfd */
	struct timer timer;        /* for the policy's next step */
	struct listener listener;
	handover_item_t item;
};

/* Goes on from the previous server's state. */
int sleeper_init(struct sleeper *sleeper);
/* Leaves a command running, since it may be shutting the machine down. */
void sleeper_finish(struct sleeper *sleeper);

/* See question_answer(). */
void sleeper_take_answer(struct sleeper *sleeper, pid_t writer, question_id_t id, const char *busy);

void sleeper_on_wake(struct sleeper *sleeper, const struct wake_cause *cause);

/* For the loop's hook, once the holds are up to date. */
void sleeper_update(struct sleeper *sleeper);

/* See sleep_policy_plan_hibernation(). */
void sleeper_plan_hibernation(struct sleeper *sleeper, nsec_t delay);

/* See sleep_policy_reason(). */
const char *sleeper_reason(const struct sleeper *sleeper);

#endif
