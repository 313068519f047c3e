#include "core/command.h"

#include <stdlib.h>

void command_finish(struct command *command)
{
	calendar_free(command->calendar);
	free(command->label);
	command->calendar = NULL;
	command->label = NULL;
}
