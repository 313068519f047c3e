/*
 * Random commands, reads, clock steps, corrections and sleeps, against a reference that knows
 * nothing of queues or arithmetic: it walks through each alarm's occurrences one by one.
 */
#include "engines.h"

#include <string.h>

#include "../../src/core/series.h"
#include "calendars.h"

enum {
	ALARMS = 18,
	SEEDS = 150,
	STEPS = 400
};

struct reference {
	enum alarm_type type;
	struct alarm *alarm;
	nsec_t next;  /* the first occurrence that has not fired */
	nsec_t delay; /* how far random= puts that one off */
	nsec_t first;
	nsec_t last; /* the latest that has */
	nsec_t until;
	uint32_t count; /* count=, or 0 */
	uint32_t passed;
	nsec_t period;
	nsec_t window;
	nsec_t random;
	uint32_t seed;
	nsec_t snooze;
	struct fire uncollected;
	nsec_t paused_at;
	bool paused;
	bool is_span;
	bool has_reader;
};

struct world {
	struct engine engine;
	struct listener listener;
	struct random random;
	struct moment now;
	struct moment highest; /* the clocks before a step back */
	nsec_t record;         /* the latest time that the wall clock has shown */
	struct reference references[ALARMS];
	uint64_t delivered;
	uint64_t corrected;
};

/* A delay is whatever a new alarm with the same seed draws for that time, within its bounds. */
static void draw_delay(struct reference *reference)
{
	struct timing fresh;

	reference->delay = 0;
	if (!reference->random || reference->next == NSEC_NEVER)
		return;
	timing_init(&fresh);
	fresh.start = reference->next;
	fresh.period = reference->period;
	fresh.options.random = reference->random;
	fresh.seed = reference->seed;
	series_seek(&fresh, NO_OCCURRENCE);
	reference->delay = fresh.due - reference->next;
	assert_in_range(reference->delay, 0, reference->random - 1);
	assert_true(!reference->period || reference->delay < reference->period);
}

static nsec_t due_of(const struct reference *reference)
{
	return nsec_add(reference->next, reference->delay);
}

static void step_past(struct reference *reference)
{
	reference->next = reference->period ? reference->next + reference->period : NSEC_NEVER;
	if (++reference->passed == reference->count || reference->next > reference->until)
		reference->next = NSEC_NEVER;
	draw_delay(reference);
}

static void take(struct world *world, struct reference *reference)
{
	struct alarm *alarm = reference->alarm;

	assert_int_equal(alarm->timing.fire.count, reference->uncollected.count);
	if (reference->uncollected.count == 0)
		return;
	assert_int_equal(alarm->timing.fire.due, reference->uncollected.due);
	world->delivered += reference->uncollected.count;
	reference->uncollected.count = 0;
	reference->has_reader = false;
	engine_collect(&world->engine, alarm, time_for(&world->now, reference->type));
}

/* A fire must stand for exactly the occurrences that have come and have not fired. */
static void on_change(void *context, const struct change *change)
{
	struct world *world = context;

	assert_int_not_equal(change->kind, CHANGE_WENT_STALE);
	if (change->kind != CHANGE_FIRED)
		return;

	struct reference *reference = &world->references[strtoul(change->alarm->name, NULL, 10)];
	const nsec_t now = time_for(&world->highest, reference->type);
	struct fire expected = {INT64_MIN, 0};

	assert_false(reference->paused);
	for (; due_of(reference) <= now; step_past(reference)) {
		expected = (struct fire){due_of(reference), expected.count + 1};
		reference->last = reference->next;
	}
	if (reference->snooze <= now) {
		expected = (struct fire){nsec_max(expected.due, reference->snooze),
					 expected.count + 1};
		reference->snooze = NSEC_NEVER;
	}
	assert_int_equal(change->fire.count, expected.count);
	assert_int_equal(change->fire.due, expected.due);
	if (reference->uncollected.count)
		expected.due = nsec_max(expected.due, reference->uncollected.due);
	reference->uncollected =
		(struct fire){expected.due, reference->uncollected.count + expected.count};
	if (reference->has_reader)
		take(world, reference);
}

static nsec_t deadline(const struct reference *reference)
{
	if (reference->paused)
		return NSEC_NEVER;
	return nsec_min(nsec_add(due_of(reference), reference->window), reference->snooze);
}

/* Only a fire that adds to an uncollected one, wakes nothing and is not watched may be put off. */
static void expect_none_overdue(const struct world *world, bool asleep, nsec_t slack)
{
	for (size_t i = 0; i < ALARMS; i++) {
		const struct reference *reference = &world->references[i];
		const bool may_wait =
			asleep || (reference->uncollected.count && !world->engine.watchers);

		if (type_table[reference->type].wakes || !may_wait)
			assert_true(deadline(reference) >
				    time_for(&world->now, reference->type) - slack);
	}
}

static void fire(struct world *world)
{
	world->highest = world->now;
	while (engine_expire(&world->engine, &world->now, 3))
		continue;
}

static void stay_awake(struct world *world, nsec_t span)
{
	for (;;) {
		const nsec_t timer = next_timer(&world->engine, &world->now);
		const nsec_t deferred = nsec_max(0, plan_deferred(&world->engine, &world->now));
		const nsec_t left = nsec_min(nsec_min(timer, deferred), span);

		pass(&world->now, left, false);
		world->highest = world->now;
		span -= left;
		if (left > 0)
			expect_none_overdue(world, false, 1);
		if (left == timer)
			fire(world);
		else if (left == deferred)
			engine_run_deferred(&world->engine, &world->now, SIZE_MAX);
		else
			break;
	}
	expect_none_overdue(world, false, 0);
}

static void sleep_for(struct world *world, nsec_t span)
{
	pass(&world->now, nsec_min(span, plan_wake(&world->engine, &world->now).left), true);
	expect_none_overdue(world, true, 1);
	fire(world);
}

static void step_clock(struct world *world, nsec_t step)
{
	world->record = nsec_max(world->record, world->now.on[BASE_WALL]);
	world->now.on[BASE_WALL] += step;
	if (step > 0)
		world->highest = world->now;
	engine_step_clock(&world->engine, &world->highest);
	engine_correct_clock(&world->engine, world->now.on[BASE_WALL] - step,
			     world->now.on[BASE_WALL]);
	world->highest = world->now;
}

/* The series starts over and walks up to the new time, unless that only leads to its last fire. */
static void correct(struct reference *reference, nsec_t now)
{
	struct reference again = *reference;

	again.next = again.first;
	again.passed = 0;
	draw_delay(&again);
	while (again.next <= now)
		step_past(&again);
	if (again.next != reference->last) {
		*reference = again;
		reference->last = now;
	}
	reference->uncollected.due = nsec_min(reference->uncollected.due, now);
}

/* The clock runs four hours ahead, and is then set right. */
static void go_wrong(struct world *world)
{
	const nsec_t right = nsec_max(world->record, world->now.on[BASE_WALL]) + 20 * NSEC_PER_MIN;

	step_clock(world, right + 4 * NSEC_PER_HOUR - world->now.on[BASE_WALL]);
	stay_awake(world, 0);
	step_clock(world, -4 * NSEC_PER_HOUR);
	world->record = right;
	for (size_t i = 0; i < ALARMS; i++) {
		struct reference *reference = &world->references[i];

		if (type_table[reference->type].base == BASE_WALL && reference->period &&
		    !reference->paused && reference->last > right) {
			correct(reference, right);
			world->corrected++;
		}
		assert_int_equal(reference->alarm->timing.due, due_of(reference));
	}
}

static nsec_t some_span(struct world *world, int64_t most_seconds)
{
	return random_between(&world->random, 1, 4 * most_seconds) * SECOND / 4;
}

static void add_bounds(struct world *world, struct reference *reference, struct command *command)
{
	reference->count = 0;
	reference->until = NSEC_NEVER;
	if (reference->period && random_next(&world->random) % 3 == 0)
		reference->count = (uint32_t)random_between(&world->random, 1, 200);
	if (reference->period && random_next(&world->random) % 3 == 0) {
		reference->until = reference->first + some_span(world, 3000);
		command->until = (struct when){WHEN_INSTANT, .value = reference->until};
	}
	command->options.count = reference->count;
}

static void add_random(struct world *world, struct reference *reference, struct command *command)
{
	reference->random = random_next(&world->random) % 3 == 0 ? some_span(world, 40) : 0;
	reference->seed = (uint32_t)random_next(&world->random);
	draw_delay(reference);
	command->options.random = reference->random;
	command->seed = reference->seed;
}

static struct command some_schedule(struct world *world, struct reference *reference, void **state)
{
	const nsec_t now = time_for(&world->now, reference->type);
	const uint64_t choice = random_next(&world->random) % 4;
	const nsec_t window = random_next(&world->random) % 2 ? some_span(world, 40) : 0;
	struct command command = setting(some_span(world, 90) - 10 * SECOND,
					 choice < 2 ? some_span(world, 30) : 0, window);

	reference->next = now + command.when.value;
	reference->period = command.period;
	reference->window = window;
	reference->is_span = choice != 1;
	if (choice == 1)
		command.when = (struct when){WHEN_INSTANT, .value = reference->next};
	if (choice == 2 && type_table[reference->type].base == BASE_WALL) {
		const nsec_t start = now + 10 * SECOND + command.when.value;

		command.when = (struct when){WHEN_INSTANT, .value = start};
		command.calendar = calendar_of(state, "*:*:0/20");
		reference->period = 20 * SECOND;
		reference->next = nsec_ceil(start, reference->period) * reference->period;
		reference->is_span = false;
	}
	reference->first = reference->next;
	reference->last = INT64_MIN;
	reference->passed = 0;
	reference->paused = false;
	add_bounds(world, reference, &command);
	add_random(world, reference, &command);
	command.line = strdup("a line");
	return command;
}

/* A paused series that keeps its times gives up those that have gone by. */
static void pass_over(struct reference *reference, nsec_t now)
{
	for (; reference->paused && !reference->is_span && due_of(reference) <= now;
	     step_past(reference))
		reference->last = reference->next;
}

static void resume(struct reference *reference, nsec_t now)
{
	const nsec_t length = now - reference->paused_at;

	pass_over(reference, now);
	if (reference->is_span) {
		reference->first += length;
		reference->last = nsec_add(reference->last, length);
		reference->next = nsec_add(reference->next, length);
	}
	if (reference->next > reference->until)
		reference->next = NSEC_NEVER;
	reference->snooze = nsec_add(reference->snooze, length);
	reference->paused = false;
}

/* Returns false if there is nothing to skip. */
static bool skip_next(struct reference *reference, nsec_t now)
{
	struct reference skipped = *reference;

	pass_over(&skipped, now);
	if (!skipped.period || skipped.next == NSEC_NEVER)
		return false;
	step_past(&skipped);
	*reference = skipped;
	return true;
}

static bool is_to_fire(const struct reference *reference)
{
	return reference->next != NSEC_NEVER || reference->snooze != NSEC_NEVER;
}

static void give_command(struct world *world, struct reference *reference, enum verb verb,
			 void **state)
{
	const nsec_t now = time_for(&world->now, reference->type);
	struct command command = {verb, .snooze = some_span(world, 60)};
	bool accepted = true;

	if (verb == VERB_SET)
		command = some_schedule(world, reference, state);
	if (verb == VERB_CANCEL) {
		reference->next = NSEC_NEVER;
		reference->period = 0;
		reference->has_reader = false;
	}
	if (verb == VERB_SKIP) {
		accepted = skip_next(reference, now);
	} else if (verb == VERB_PAUSE) {
		accepted = is_to_fire(reference);
		reference->paused_at = reference->paused ? reference->paused_at : now;
		reference->paused = true;
	} else if (verb == VERB_RESUME && reference->paused) {
		resume(reference, now);
	} else if (verb != VERB_RESUME) {
		const nsec_t from = reference->paused ? reference->paused_at : now;

		reference->snooze = verb == VERB_SNOOZE ? from + command.snooze : NSEC_NEVER;
		reference->uncollected.count = 0;
	}
	reference->paused = reference->paused && is_to_fire(reference);
	assert_int_equal(engine_apply(&world->engine, reference->alarm, &command, now) == 0,
			 accepted);
	command_finish(&command);
}

/* Unless the alarm is over, `ensure` of its line must leave it as the reference has it. */
static void ensure_line(struct world *world, struct reference *reference)
{
	struct command command = setting(SECOND, 0, 0);

	if (!reference->alarm->timing.line ||
	    !(is_to_fire(reference) || reference->uncollected.count))
		return;
	command.ensure = true;
	command.line = strdup("A  Line");
	assert_int_equal(engine_apply(&world->engine, reference->alarm, &command,
				      time_for(&world->now, reference->type)),
			 0);
	command_finish(&command);
}

static void act(struct world *world, void **state)
{
	static const enum verb verbs[] = {VERB_SET,     VERB_SET,   VERB_SET,    VERB_SNOOZE,
					  VERB_DISMISS, VERB_SKIP,  VERB_CANCEL, VERB_PAUSE,
					  VERB_RESUME,  VERB_RESUME};
	struct reference *reference = &world->references[random_next(&world->random) % ALARMS];
	const uint64_t choice = random_next(&world->random) % 25;
	const nsec_t now = time_for(&world->now, reference->type);

	if (choice < 17) {
		engine_refresh(&world->engine, reference->alarm, now);
		assert_true(deadline(reference) > now);
	}
	if (choice < 10) {
		give_command(world, reference, verbs[choice], state);
	} else if (choice < 11) {
		ensure_line(world, reference);
	} else if (choice < 17) {
		reference->has_reader = true;
		take(world, reference);
	} else if (choice < 20) {
		stay_awake(world, some_span(world, 30));
	} else if (choice < 22) {
		sleep_for(world, some_span(world, 300));
	} else if (choice < 23) {
		step_clock(world, some_span(world, 200) - 100 * SECOND);
	} else if (choice < 24) {
		engine_watch(&world->engine, world->engine.watchers == 0);
	} else if (random_next(&world->random) % 4 == 0) {
		go_wrong(world);
	}
	stay_awake(world, 0);
}

static void no_fire_is_early_late_lost_or_doubled(void **state)
{
	uint64_t corrected = 0;

	for (uint64_t seed = 0; seed < SEEDS; seed++) {
		struct world world = {
			.random = {seed}, .now = some_moment(), .highest = some_moment()};

		engine_init(&world.engine, seed);
		world.listener = (struct listener){.on_change = on_change, .context = &world};
		engine_listen(&world.engine, &world.listener);
		for (size_t i = 0; i < ALARMS; i++) {
			const enum alarm_type type = (enum alarm_type)(i % TYPE_COUNT);

			world.references[i] =
				(struct reference){type, numbered(&world.engine, type, i),
						   .next = NSEC_NEVER, .snooze = NSEC_NEVER};
		}
		for (int step = 0; step < STEPS; step++)
			act(&world, state);
		assert_true(world.delivered > 10);
		corrected += world.corrected;
		engine_finish(&world.engine);
	}
	assert_true(corrected > SEEDS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(no_fire_is_early_late_lost_or_doubled),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
