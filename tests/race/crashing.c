/*
 * Linked into a copy of alarmfs with --wrap, to give it faults that a client can bring about at
 * will: creating an alarm named "crash", and setting one with the label "crash". The first crashes
 * the server in a handler, and the second in the completion of a commit.
 */
#include <stdlib.h>
#include <string.h>

#include "core/engine.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
__typeof__(engine_create) __real_engine_create, __wrap_engine_create;
__typeof__(engine_apply) __real_engine_apply, __wrap_engine_apply;

struct alarm *__wrap_engine_create(struct engine *engine, enum alarm_type type, const char *name,
				   struct ownership owner, alarm_id_t id)
{
	if (strcmp(name, "crash") == 0)
		abort();
	return __real_engine_create(engine, type, name, owner, id);
}

int __wrap_engine_apply(struct engine *engine, struct alarm *alarm, struct command *command,
			nsec_t now)
{
	if (command->label && strcmp(command->label, "crash") == 0)
		abort();
	return __real_engine_apply(engine, alarm, command, now);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
