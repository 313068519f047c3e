#include "core/heap.h"

#include <errno.h>
#include <stdlib.h>

enum {
	FIRST_CAPACITY = 16,
	DEPTH_MAX = 32
};

void heap_finish(struct heap *heap)
{
	free(heap->entries);
	*heap = (struct heap){0};
}

int heap_reserve(struct heap *heap, size_t count)
{
	size_t capacity = heap->capacity ? heap->capacity : FIRST_CAPACITY;

	if (count <= heap->capacity)
		return 0;
	if (count > INT32_MAX)
		return -ENOMEM;
	while (capacity < count)
		capacity *= 2;

	struct heap_entry *entries = reallocarray(heap->entries, capacity + 1, sizeof(*entries));

	if (!entries)
		return -ENOMEM;
	heap->entries = entries;
	heap->capacity = capacity;
	return 0;
}

static void put(struct heap *heap, size_t place, struct heap_entry entry)
{
	heap->entries[place] = entry;
	entry.node->place = (uint32_t)place;
}

/* Fills the hole at `place` with `entry`, moving the hole up or down first. */
static void sift(struct heap *heap, size_t place, struct heap_entry entry)
{
	const struct heap_entry *entries = heap->entries;

	for (; place > 1 && entries[place / 2].key > entry.key; place /= 2)
		put(heap, place, entries[place / 2]);
	for (size_t child = 2 * place; child <= heap->count; child = 2 * place) {
		if (child < heap->count && entries[child + 1].key < entries[child].key)
			child++;
		if (entries[child].key >= entry.key)
			break;
		put(heap, place, entries[child]);
		place = child;
	}
	put(heap, place, entry);
}

void heap_set(struct heap *heap, struct heap_node *node, nsec_t key)
{
	const size_t place = node->place;

	if (key != NSEC_NEVER) {
		sift(heap, place ? place : ++heap->count, (struct heap_entry){key, node});
	} else if (place) {
		const struct heap_entry last = heap->entries[heap->count--];

		node->place = 0;
		if (last.node != node)
			sift(heap, place, last);
	}
}

struct heap_node *heap_first(const struct heap *heap)
{
	return heap->count ? heap->entries[1].node : NULL;
}

nsec_t heap_first_key(const struct heap *heap)
{
	return heap->count ? heap->entries[1].key : NSEC_NEVER;
}

nsec_t heap_last_key_until(const struct heap *heap, nsec_t limit, size_t budget)
{
	size_t stack[DEPTH_MAX + 2] = {1};
	size_t depth = 1;
	nsec_t last = INT64_MIN;

	while (depth > 0) {
		const size_t place = stack[--depth];

		if (place > heap->count || heap->entries[place].key > limit)
			continue;
		if (budget-- == 0)
			return limit;
		last = nsec_max(last, heap->entries[place].key);
		stack[depth++] = 2 * place;
		stack[depth++] = 2 * place + 1;
	}
	return last;
}
