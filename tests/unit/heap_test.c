#include "core/heap.h"

#include "random.h"
#include "system_zones.h"

enum {
	ITEMS = 300
};

static int compare(const void *a, const void *b)
{
	return (*(const nsec_t *)a > *(const nsec_t *)b) -
	       (*(const nsec_t *)a < *(const nsec_t *)b);
}

static void shuffle(struct heap *heap, struct heap_node *nodes, nsec_t *keys, uint64_t seed)
{
	struct random random = {seed};

	assert_int_equal(heap_reserve(heap, ITEMS), 0);
	for (size_t i = 0; i < ITEMS; i++)
		keys[i] = NSEC_NEVER;
	for (int step = 0; step < 2000; step++) {
		const int64_t i = random_between(&random, 0, ITEMS - 1);

		keys[i] =
			random_next(&random) % 4 ? random_between(&random, -200, 200) : NSEC_NEVER;
		heap_set(heap, &nodes[i], keys[i]);
		assert_int_equal(nodes[i].place ? heap->entries[nodes[i].place].key : NSEC_NEVER,
				 keys[i]);
	}
}

static void after_random_changes_the_items_leave_in_sorted_order(void **state)
{
	(void)state;
	for (uint64_t seed = 0; seed < 50; seed++) {
		struct heap heap = {0};
		struct heap_node nodes[ITEMS] = {0};
		nsec_t keys[ITEMS];
		nsec_t sorted[ITEMS];

		shuffle(&heap, nodes, keys, seed);
		for (size_t i = 0; i < ITEMS; i++)
			sorted[i] = keys[i];
		qsort(sorted, ITEMS, sizeof(nsec_t), compare);
		for (size_t i = 0; i < ITEMS && sorted[i] != NSEC_NEVER; i++) {
			assert_int_equal(heap_first_key(&heap), sorted[i]);
			assert_int_equal(keys[heap_first(&heap) - nodes], sorted[i]);
			heap_set(&heap, heap_first(&heap), NSEC_NEVER);
		}
		assert_null(heap_first(&heap));
		assert_int_equal(heap_first_key(&heap), NSEC_NEVER);
		heap_finish(&heap);
	}
}

static void the_last_key_within_a_limit_is_the_one_that_a_scan_finds(void **state)
{
	struct heap heap = {0};
	struct heap_node nodes[ITEMS] = {0};
	nsec_t keys[ITEMS];

	(void)state;
	shuffle(&heap, nodes, keys, 1);
	for (nsec_t limit = -210; limit <= 210; limit++) {
		nsec_t last = INT64_MIN;

		for (size_t i = 0; i < ITEMS; i++)
			if (keys[i] <= limit)
				last = nsec_max(last, keys[i]);
		assert_int_equal(heap_last_key_until(&heap, limit, ITEMS), last);
	}
	assert_int_equal(heap_last_key_until(&heap, 1000, 10), 1000);
	heap_finish(&heap);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(after_random_changes_the_items_leave_in_sorted_order),
		cmocka_unit_test(the_last_key_within_a_limit_is_the_one_that_a_scan_finds),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
