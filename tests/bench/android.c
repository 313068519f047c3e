/*
 * Android's batching rule. An alarm joins the first batch, in order of start, that its window
 * overlaps, and narrows that batch to the overlap. A batch fires at its start, and only then is
 * each member's next occurrence placed.
 */
#include "day.h"

/* Free while it has no members. */
struct batch {
	nsec_t start;
	nsec_t end;
	size_t members;
};

struct manager {
	const struct day *day;
	struct batch batches[DAY_SERIES + 1];
	struct batch *batch_of[DAY_SERIES];
	nsec_t due[DAY_SERIES];
};

static struct batch *first_overlapping(struct manager *manager, nsec_t start, nsec_t end)
{
	struct batch *first = NULL;

	for (size_t i = 0; i <= DAY_SERIES; i++) {
		struct batch *batch = &manager->batches[i];

		if (batch->members && batch->start <= end && batch->end >= start &&
		    (!first || batch->start < first->start))
			first = batch;
	}
	return first;
}

static void place(struct manager *manager, size_t series, nsec_t due)
{
	const nsec_t end = due + manager->day->series[series].window;
	struct batch *batch = first_overlapping(manager, due, end);

	if (due >= NSEC_PER_DAY)
		return;
	if (!batch) {
		for (batch = manager->batches; batch->members; batch++)
			continue;
		*batch = (struct batch){due, end, 0};
	}
	batch->start = nsec_max(batch->start, due);
	batch->end = nsec_min(batch->end, end);
	batch->members++;
	manager->batch_of[series] = batch;
	manager->due[series] = due;
}

/* Members are placed again in order of their due times. */
static void fire(struct manager *manager, struct batch *batch)
{
	size_t members[DAY_SERIES];
	size_t count = 0;

	for (size_t series = 0; series < DAY_SERIES; series++) {
		size_t at = count;

		if (manager->batch_of[series] != batch)
			continue;
		for (; at > 0 && manager->due[members[at - 1]] > manager->due[series]; at--)
			members[at] = members[at - 1];
		members[at] = series;
		count++;
		manager->batch_of[series] = NULL;
	}
	batch->members = 0;
	for (size_t i = 0; i < count; i++)
		place(manager, members[i],
		      manager->due[members[i]] + manager->day->series[members[i]].period);
}

size_t android_count_wakeups(const struct day *day)
{
	struct manager manager = {.day = day};
	size_t wakeups = 0;
	nsec_t now = -1;

	for (size_t series = 0; series < DAY_SERIES; series++)
		place(&manager, series, day->series[series].first);
	for (struct batch *batch; (batch = first_overlapping(&manager, 0, NSEC_NEVER));) {
		wakeups += batch->start > now;
		now = nsec_max(now, batch->start);
		fire(&manager, batch);
	}
	return wakeups;
}
