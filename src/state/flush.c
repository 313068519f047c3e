#include "state/flush.h"

#include "os/clock.h"

/* A write is promised to be on the device within a second. This leaves 600 ms for the flush. */
#define FLUSH_DELAY (400 * NSEC_PER_MSEC)
/* And the progress of a series within a minute. */
#define PROGRESS_INTERVAL (59 * NSEC_PER_SEC)
#define RETRY_PAUSE_MAX NSEC_PER_MIN

void flush_after(struct store *store, nsec_t delay)
{
	const nsec_t time = nsec_add(clock_read(BASE_MONOTONIC), delay);

	if (time < store->flush_timer.armed)
		timer_arm(&store->flush_timer, time);
}

void flush_plan(struct store *store, enum urgency urgency)
{
	/* A disk that is failing is tried again at its own pace. */
	if (store_is_failing(store))
		return;
	if (urgency == URGENCY_PROMPT || !store->health.journal_is_linked) {
		flush_after(store, FLUSH_DELAY);
	} else if (urgency == URGENCY_PROGRESS && !store->has_progress) {
		store->has_progress = true;
		flush_after(store,
			    nsec_max(FLUSH_DELAY, store->progress_due - clock_read(BASE_BOOT)));
	}
}

void flush_on_timer(void *context)
{
	struct store *store = context;

	if (store->has_progress)
		store->progress_due = clock_read(BASE_BOOT) + PROGRESS_INTERVAL;
	store->has_progress = false;
	store->flush.wanted = true;
}

void flush_plan_retry(struct store *store, bool was_failing)
{
	if (!store_is_failing(store)) {
		store->retry_pause = RETRY_PAUSE_MIN;
		/* No flush was planned for what went to the journal meanwhile. */
		if (was_failing)
			flush_plan(store, URGENCY_PROMPT);
	} else if (!was_failing ||
		   (store->flush_timer.armed == NSEC_NEVER && !store->flush.submitted)) {
		flush_after(store, store->retry_pause);
		store->retry_pause = nsec_min(2 * store->retry_pause, RETRY_PAUSE_MAX);
	}
}
