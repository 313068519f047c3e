#include "fs/alarm_scan.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/node.h"
#include "os/clock.h"

enum {
	SLICE = 256,
	CACHE_LINE = 64
};

struct run {
	uint32_t count;
	uint32_t next;
	struct scan_entry entries[];
};

static size_t run_size(size_t count)
{
	return sizeof(struct run) + count * sizeof(struct scan_entry);
}

static int compare(const void *first, const void *second)
{
	const struct scan_entry *a = first;
	const struct scan_entry *b = second;

	if (a->due != b->due)
		return a->due < b->due ? -1 : 1;
	return (node_number(a->inode) > node_number(b->inode)) -
	       (node_number(a->inode) < node_number(b->inode));
}

static void free_run(const struct alarm_scan *scan, struct run *run)
{
	caller_charge_memory(scan->handle->account, -(ptrdiff_t)run_size(run->count));
	free(run);
}

/* core/heap.h would leave equal times in any order, and a listing could then not be resumed. */
static bool is_before(const struct run *a, const struct run *b)
{
	return compare(&a->entries[a->next], &b->entries[b->next]) < 0;
}

/* Puts `run` in the heap, moving the hole at `place` up or down first. */
static void sift(const struct alarm_scan *scan, size_t place, struct run *run)
{
	struct run **runs = scan->runs;

	for (; place > 0 && is_before(run, runs[(place - 1) / 2]); place = (place - 1) / 2)
		runs[place] = runs[(place - 1) / 2];
	for (size_t child; (child = 2 * place + 1) < scan->run_count; place = child) {
		if (child + 1 < scan->run_count && is_before(runs[child + 1], runs[child]))
			child++;
		if (!is_before(runs[child], run))
			break;
		runs[place] = runs[child];
	}
	runs[place] = run;
}

static struct run *first_run(const struct alarm_scan *scan)
{
	/* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): sift() replaces a run that was freed. */
	return scan->run_count ? scan->runs[0] : NULL;
}

void alarm_scan_init(struct alarm_scan *scan, struct handle *handle)
{
	*scan = (struct alarm_scan){handle, .start = clock_moment(), .last.due = INT64_MIN};
}

void alarm_scan_finish(struct alarm_scan *scan)
{
	while (scan->run_count)
		free_run(scan, scan->runs[--scan->run_count]);
	free(scan->runs);
	scan->runs = NULL;
	scan->run_capacity = 0;
}

static bool is_visible(const struct alarm_scan *scan, const struct alarm *alarm)
{
	return alarm && alarm->named && caller_may_see(&scan->handle->caller, alarm);
}

static bool reserve_run(struct alarm_scan *scan)
{
	if (scan->run_count < scan->run_capacity)
		return true;

	struct run **runs = reallocarray(scan->runs, 2 * scan->run_capacity + 1, sizeof(void *));

	if (runs) {
		scan->runs = runs;
		scan->run_capacity = 2 * scan->run_capacity + 1;
	}
	return runs != NULL;
}

static int add_run(struct alarm_scan *scan, struct scan_entry *entries, size_t count)
{
	if (!caller_charge_memory(scan->handle->account, (ptrdiff_t)run_size(count)))
		return -EDQUOT;

	struct run *run = reserve_run(scan) ? malloc(run_size(count)) : NULL;

	if (!run) {
		caller_charge_memory(scan->handle->account, -(ptrdiff_t)run_size(count));
		return -ENOMEM;
	}
	*run = (struct run){.count = (uint32_t)count};
	qsort(entries, count, sizeof(*entries), compare);
	memcpy(run->entries, entries, count * sizeof(*entries));
	sift(scan, scan->run_count++, run);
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
		step += engine_cost(alarm) - 1;

		const nsec_t due = moment_convert(&scan->start, timing_shown_due(&alarm->timing),
						  base, BASE_WALL);

		entries[count] =
			(struct scan_entry){nsec_min(due, NSEC_NEVER - 1), node_inode(alarm)};
		count += compare(&entries[count], &scan->last) > 0;
	}
	return count ? add_run(scan, entries, count) : 0;
}

bool alarm_scan_is_gathered(const struct alarm_scan *scan)
{
	return scan->type == TYPE_COUNT;
}

static struct scan_entry take_soonest(struct alarm_scan *scan, struct run *run)
{
	const struct scan_entry entry = run->entries[run->next++];

	if (run->next == run->count) {
		free_run(scan, run);
		run = scan->runs[--scan->run_count];
	}
	if (scan->run_count)
		sift(scan, 0, run);
	return entry;
}

/* In order of time the alarms lie all over memory, which is quicker to fetch from many at once. */
static void prefetch_next(struct alarm_scan *scan)
{
	const struct alarm *alarms[SCAN_PREFETCH];
	size_t count = 0;

	for (struct run *run; count < SCAN_PREFETCH && (run = first_run(scan));)
		scan->ahead[count++] = take_soonest(scan, run);
	for (size_t i = 0; i < count; i++)
		alarms[i] = node_alarm(scan->handle->fs, scan->ahead[i].inode);
	for (size_t i = 0; i < count; i++) {
		for (size_t at = 0; alarms[i] && at < sizeof(struct alarm); at += CACHE_LINE)
			__builtin_prefetch((const char *)alarms[i] + at);
		if (alarms[i])
			__builtin_prefetch(alarms[i]->name);
	}
	scan->ahead_next = 0;
	scan->ahead_count = count;
}

struct alarm *alarm_scan_peek(struct alarm_scan *scan)
{
	for (; scan->ahead_next < scan->ahead_count || first_run(scan); alarm_scan_pass(scan)) {
		if (scan->ahead_next == scan->ahead_count)
			prefetch_next(scan);

		struct alarm *alarm =
			node_alarm(scan->handle->fs, scan->ahead[scan->ahead_next].inode);

		if (is_visible(scan, alarm))
			return alarm;
	}
	return NULL;
}

void alarm_scan_pass(struct alarm_scan *scan)
{
	scan->last = scan->ahead[scan->ahead_next++];
}
