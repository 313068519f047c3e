#include "fs/survey.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/node.h"
#include "os/clock.h"

enum {
	SLICE = 256,
	CACHE_LINE = 64
};

struct sighting {
	nsec_t due; /* wall */
	fuse_ino_t inode;
};

struct run {
	struct heap_node node;
	uint32_t count;
	uint32_t next;
	struct sighting sightings[];
};

static size_t run_size(size_t count)
{
	return sizeof(struct run) + count * sizeof(struct sighting);
}

static void drop_run(struct survey *survey, struct run *run)
{
	heap_set(&survey->runs, &run->node, NSEC_NEVER);
	handle_book(survey->handle, -(ptrdiff_t)run_size(run->count));
	free(run);
}

static struct run *first_run(const struct survey *survey)
{
	struct heap_node *node = heap_first(&survey->runs);

	return node ? container_of(node, struct run, node) : NULL;
}

void survey_init(struct survey *survey, struct handle *handle)
{
	*survey = (struct survey){handle, .start = clock_moment()};
}

void survey_finish(struct survey *survey)
{
	while (survey->runs.count)
		drop_run(survey, container_of(survey->runs.entries[survey->runs.count].node,
					      struct run, node));
	heap_finish(&survey->runs);
}

static bool is_seen(const struct survey *survey, const struct alarm *alarm)
{
	return alarm && alarm->named && caller_may_see(&survey->handle->caller, alarm);
}

static int compare(const void *first, const void *second)
{
	const struct sighting *a = first;
	const struct sighting *b = second;

	if (a->due != b->due)
		return a->due < b->due ? -1 : 1;
	return (a->inode > b->inode) - (a->inode < b->inode);
}

static int add_run(struct survey *survey, struct sighting *sightings, size_t count)
{
	if (!handle_book(survey->handle, (ptrdiff_t)run_size(count)))
		return -EDQUOT;

	struct run *run = heap_reserve(&survey->runs, survey->runs.count + 1) < 0
				  ? NULL
				  : malloc(run_size(count));

	if (!run) {
		handle_book(survey->handle, -(ptrdiff_t)run_size(count));
		return -ENOMEM;
	}
	*run = (struct run){.count = (uint32_t)count};
	qsort(sightings, count, sizeof(*sightings), compare);
	memcpy(run->sightings, sightings, count * sizeof(*sightings));
	heap_set(&survey->runs, &run->node, sightings[0].due);
	return 0;
}

int survey_gather(struct survey *survey)
{
	struct engine *engine = survey->handle->fs->engine;
	const struct moment now = clock_moment();
	struct sighting sightings[SLICE];
	size_t count = 0;

	for (size_t step = 0; step < SLICE && !survey_is_gathered(survey); step++) {
		const enum time_base base = type_table[survey->type].base;
		const struct table *table = &engine->tables[survey->type];
		struct alarm *alarm = table_at(table, survey->slot);

		if (++survey->slot >= table->slot_count) {
			survey->type++;
			survey->slot = 0;
		}
		if (!is_seen(survey, alarm))
			continue;
		engine_refresh(engine, alarm, now.on[base]);

		const nsec_t due = moment_convert(&survey->start, timing_shown_due(&alarm->timing),
						  base, BASE_WALL);

		sightings[count++] =
			(struct sighting){nsec_min(due, NSEC_NEVER - 1), node_inode(alarm)};
	}
	return count ? add_run(survey, sightings, count) : 0;
}

bool survey_is_gathered(const struct survey *survey)
{
	return survey->type == TYPE_COUNT;
}

static fuse_ino_t take_soonest(struct survey *survey, struct run *run)
{
	const fuse_ino_t inode = run->sightings[run->next++].inode;

	if (run->next < run->count)
		heap_set(&survey->runs, &run->node, run->sightings[run->next].due);
	else
		drop_run(survey, run);
	return inode;
}

/* In order of time the alarms lie all over memory, which is quicker to fetch from many at once. */
static void look_ahead(struct survey *survey)
{
	const struct alarm *alarms[SURVEY_AHEAD];
	size_t count = 0;

	for (struct run *run; count < SURVEY_AHEAD && (run = first_run(survey));)
		survey->ahead[count++] = take_soonest(survey, run);
	for (size_t i = 0; i < count; i++)
		alarms[i] = node_alarm(survey->handle->fs, survey->ahead[i]);
	for (size_t i = 0; i < count; i++) {
		for (size_t at = 0; alarms[i] && at < sizeof(struct alarm); at += CACHE_LINE)
			__builtin_prefetch((const char *)alarms[i] + at);
		if (alarms[i])
			__builtin_prefetch(alarms[i]->name);
	}
	survey->ahead_next = 0;
	survey->ahead_count = count;
}

struct alarm *survey_next(struct survey *survey)
{
	while (survey->ahead_next < survey->ahead_count || first_run(survey)) {
		if (survey->ahead_next == survey->ahead_count)
			look_ahead(survey);

		struct alarm *alarm =
			node_alarm(survey->handle->fs, survey->ahead[survey->ahead_next++]);

		if (is_seen(survey, alarm))
			return alarm;
	}
	return NULL;
}
