#include "files/alarm_scan.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fuse/node.h"
#include "os/clock.h"

enum {
	SLICE = 256,
	CACHE_LINE = 64
};

struct scan_entry {
	nsec_t due; /* wall */
	fuse_ino_t inode;
};

struct run {
	struct heap_node node;
	uint32_t count;
	uint32_t next;
	struct scan_entry entries[];
};

static size_t run_size(size_t count)
{
	return sizeof(struct run) + count * sizeof(struct scan_entry);
}

static void drop_run(struct alarm_scan *scan, struct run *run)
{
	heap_set(&scan->runs, &run->node, NSEC_NEVER);
	handle_charge_memory(scan->handle, -(ptrdiff_t)run_size(run->count));
	free(run);
}

static struct run *first_run(const struct alarm_scan *scan)
{
	struct heap_node *node = heap_first(&scan->runs);

	return node ? container_of(node, struct run, node) : NULL;
}

void alarm_scan_init(struct alarm_scan *scan, struct handle *handle)
{
	*scan = (struct alarm_scan){handle, .start = clock_moment()};
}

void alarm_scan_finish(struct alarm_scan *scan)
{
	while (scan->runs.count)
		drop_run(scan,
			 container_of(scan->runs.entries[scan->runs.count].node, struct run, node));
	heap_finish(&scan->runs);
}

static bool is_visible(const struct alarm_scan *scan, const struct alarm *alarm)
{
	return alarm && alarm->named && caller_may_see(&scan->handle->caller, alarm);
}

static int compare(const void *first, const void *second)
{
	const struct scan_entry *a = first;
	const struct scan_entry *b = second;

	if (a->due != b->due)
		return a->due < b->due ? -1 : 1;
	return (a->inode > b->inode) - (a->inode < b->inode);
}

static int add_run(struct alarm_scan *scan, struct scan_entry *entries, size_t count)
{
	if (!handle_charge_memory(scan->handle, (ptrdiff_t)run_size(count)))
		return -EDQUOT;

	struct run *run = heap_reserve(&scan->runs, scan->runs.count + 1) < 0
				  ? NULL
				  : malloc(run_size(count));

	if (!run) {
		handle_charge_memory(scan->handle, -(ptrdiff_t)run_size(count));
		return -ENOMEM;
	}
	*run = (struct run){.count = (uint32_t)count};
	qsort(entries, count, sizeof(*entries), compare);
	memcpy(run->entries, entries, count * sizeof(*entries));
	heap_set(&scan->runs, &run->node, entries[0].due);
	return 0;
}

int alarm_scan_gather(struct alarm_scan *scan)
{
	struct engine *engine = scan->handle->fs->engine;
	const struct moment now = clock_moment();
	struct scan_entry entries[SLICE];
	size_t count = 0;

	for (size_t step = 0; step < SLICE && !alarm_scan_is_gathered(scan); step++) {
		const enum time_base base = type_table[scan->type].base;
		const struct table *table = &engine->tables[scan->type];
		struct alarm *alarm = table_at(table, scan->slot);

		if (++scan->slot >= table->slot_count) {
			scan->type++;
			scan->slot = 0;
		}
		if (!is_visible(scan, alarm))
			continue;
		engine_refresh(engine, alarm, now.on[base]);

		const nsec_t due = moment_convert(&scan->start, timing_shown_due(&alarm->timing),
						  base, BASE_WALL);

		entries[count++] =
			(struct scan_entry){nsec_min(due, NSEC_NEVER - 1), node_inode(alarm)};
	}
	return count ? add_run(scan, entries, count) : 0;
}

bool alarm_scan_is_gathered(const struct alarm_scan *scan)
{
	return scan->type == TYPE_COUNT;
}

static fuse_ino_t take_soonest(struct alarm_scan *scan, struct run *run)
{
	const fuse_ino_t inode = run->entries[run->next++].inode;

	if (run->next < run->count)
		heap_set(&scan->runs, &run->node, run->entries[run->next].due);
	else
		drop_run(scan, run);
	return inode;
}

/* In order of time the alarms lie all over memory, which is quicker to fetch from many at once. */
static void prefetch_next(struct alarm_scan *scan)
{
	const struct alarm *alarms[SCAN_PREFETCH];
	size_t count = 0;

	for (struct run *run; count < SCAN_PREFETCH && (run = first_run(scan));)
		scan->ahead[count++] = take_soonest(scan, run);
	for (size_t i = 0; i < count; i++)
		alarms[i] = node_alarm(scan->handle->fs, scan->ahead[i]);
	for (size_t i = 0; i < count; i++) {
		for (size_t at = 0; alarms[i] && at < sizeof(struct alarm); at += CACHE_LINE)
			__builtin_prefetch((const char *)alarms[i] + at);
		if (alarms[i])
			__builtin_prefetch(alarms[i]->name);
	}
	scan->ahead_next = 0;
	scan->ahead_count = count;
}

struct alarm *alarm_scan_next(struct alarm_scan *scan)
{
	while (scan->ahead_next < scan->ahead_count || first_run(scan)) {
		if (scan->ahead_next == scan->ahead_count)
			prefetch_next(scan);

		struct alarm *alarm = node_alarm(scan->handle->fs, scan->ahead[scan->ahead_next++]);

		if (is_visible(scan, alarm))
			return alarm;
	}
	return NULL;
}
