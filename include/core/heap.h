/* A priority queue of times, whose items know their place and so can be moved or removed. */
#ifndef ALARMFS_CORE_HEAP_H
#define ALARMFS_CORE_HEAP_H

#include <stddef.h>

#include "core/nsec.h"

/* Embedded in the item. `place` is its index in the heap, or 0 if it is not queued. */
struct heap_node {
	uint32_t place;
};

struct heap_entry {
	nsec_t key;
	struct heap_node *node;
};

/* All zeroes is an empty heap. */
struct heap {
	struct heap_entry *entries; /* counted from 1 */
	size_t count;
	size_t capacity;
};

void heap_finish(struct heap *heap);

/* Makes room for `count` items, so that queueing never fails. */
int heap_reserve(struct heap *heap, size_t count);

/* Adds or moves the item. NSEC_NEVER removes it. */
void heap_set(struct heap *heap, struct heap_node *node, nsec_t key);

/* The item with the least key, or NULL. */
struct heap_node *heap_first(const struct heap *heap);
/* NSEC_NEVER if the heap is empty. */
nsec_t heap_first_key(const struct heap *heap);

/*
 * The greatest key that is at most `limit`, or INT64_MIN if there is none. If more than `budget`
 * keys are within the limit, the search gives up and returns `limit`.
 */
nsec_t heap_last_key_until(const struct heap *heap, nsec_t limit, size_t budget);

#endif
