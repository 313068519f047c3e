/* What the tests of whole lines share: one alarm that is written to, read and left to time. */
#ifndef ALARMFS_TESTS_LINES_H
#define ALARMFS_TESTS_LINES_H

#include <errno.h>
#include <string.h>

#include "engines.h"
#include "text/command.h"

#define MINUTE NSEC_PER_MIN
#define HOUR NSEC_PER_HOUR
#define DAY NSEC_PER_DAY

struct bench {
	struct engine engine;
	struct listener listener;
	struct zone_source zones; /* with UTC as the local zone */
	struct alarm *alarm;
	struct moment now;
	size_t changes; /* how many were announced */
};

static inline void bench_count_change(void *context, const struct change *change)
{
	(void)change;
	((struct bench *)context)->changes++;
}

/* The clock starts on Monday 2027-01-04 at noon. */
static inline void bench_init(struct bench *bench, void **state)
{
	*bench = (struct bench){.zones = *zonedb_source(*state), .now = some_moment()};
	bench->zones.local = system_zone(state, "UTC");
	bench->now.on[BASE_WALL] = time_of("2027-01-04 12:00");
	engine_init(&bench->engine, 0);
	bench->listener = (struct listener){.on_change = bench_count_change, .context = bench};
	engine_listen(&bench->engine, &bench->listener);
	bench->alarm = numbered(&bench->engine, TYPE_RTC, 0);
}

/* Writes a line as the daemon would, with the built-in defaults. Returns 0 or a negative errno. */
static inline int try_line(struct bench *bench, const char *line)
{
	const nsec_t now = bench->now.on[BASE_WALL];
	const struct command_context context = {TYPE_RTC, now, &bench->zones};
	struct command command;
	struct reason reason;

	engine_refresh(&bench->engine, bench->alarm, now);

	int result = command_parse_for(bench->alarm->timing.line, line, strlen(line), &context,
				       &command, &reason);

	if (result < 0)
		return result;
	if (command.options.window == SPAN_DEFAULT)
		command.options.window = 0;
	if (command.options.stale == SPAN_DEFAULT)
		command.options.stale = NSEC_NEVER;
	command.options.hold = 0;
	command.options.lead = 0;
	command.seed = (uint32_t)bench->changes;
	result = engine_apply(&bench->engine, bench->alarm, &command, now);
	command_finish(&command);
	return result;
}

static inline void write_line(struct bench *bench, const char *line)
{
	if (try_line(bench, line) < 0)
		fail_msg("refused: %s", line);
}

static inline void wait_for(struct bench *bench, nsec_t span)
{
	pass(&bench->now, span, false);
	engine_refresh(&bench->engine, bench->alarm, bench->now.on[BASE_WALL]);
}

static inline void wait_until(struct bench *bench, const char *time)
{
	wait_for(bench, time_of(time) - bench->now.on[BASE_WALL]);
}

/* Collects the fire, if there is one, and returns its count. */
static inline uint64_t collect(struct bench *bench)
{
	wait_for(bench, 0);

	const uint64_t count = bench->alarm->timing.fire.count;

	if (count)
		engine_collect(&bench->engine, bench->alarm, bench->now.on[BASE_WALL]);
	return count;
}

#define assert_next(bench, time)                                                                   \
	assert_int_equal(timing_earliest(&(bench)->alarm->timing), time_of(time))
#define assert_state(bench, state) assert_int_equal(timing_state(&(bench)->alarm->timing), state)
#define assert_read_error(bench, error)                                                            \
	assert_int_equal(timing_read_error(&(bench)->alarm->timing), error)

#endif
