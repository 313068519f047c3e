#include "state/open_command.h"

static size_t bucket_of(const struct alarm *alarm)
{
	return (size_t)(alarm->id % OPEN_COMMAND_BUCKETS);
}

void open_commands_init(struct open_commands *all)
{
	for (size_t i = 0; i < OPEN_COMMAND_BUCKETS; i++)
		list_init(&all->buckets[i]);
}

void open_command_begin(struct open_commands *all, struct open_command *open,
			const struct alarm *alarm, const struct command *command, nsec_t written)
{
	open_command_end(open);
	*open = (struct open_command){.alarm = alarm, .command = command, .written = written};
	list_append(&all->buckets[bucket_of(alarm)], &open->link);
}

void open_command_end(struct open_command *open)
{
	if (open->alarm)
		list_remove(&open->link);
	open->alarm = NULL;
}

void open_commands_apply(const struct open_commands *all, struct draft *draft)
{
	list_for_each (link, &all->buckets[bucket_of(draft->alarm)]) {
		const struct open_command *open = container_of(link, struct open_command, link);

		/* A command that no longer applies changes nothing, as it will not at the close. */
		if (open->alarm == draft->alarm)
			timing_apply(&draft->timing, open->command, open->written);
	}
}
