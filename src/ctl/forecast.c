#include "forecast.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/client.h"
#include "core/plan.h"
#include "os/clock.h"
#include "text/calendar.h"

enum {
	FIRES_MAX = 100000
};

/* Takes an alarm's timing from its attribute `series`, and from its calendar in `list`. */
static bool read_timing(const struct alarm_path *path, const char *repeat,
			const struct zone_source *zones, struct timing *timing)
{
	char text[CLIENT_TEXT_SIZE];
	struct reason unused;

	if (client_attribute(path, "series", text) < 0)
		return false;
	timing_init(timing);
	timing->due = client_number(text, "due");
	timing->delay = client_number(text, "delay");
	timing->snooze = client_number(text, "snooze");
	timing->period = client_number(text, "period");
	timing->start = client_number(text, "start");
	timing->until = client_number(text, "until");
	timing->consumed = (uint32_t)client_number(text, "consumed");
	timing->seed = (uint32_t)client_number(text, "seed");
	timing->options.count = (uint32_t)client_number(text, "count");
	timing->options.window = client_number(text, "window");
	timing->options.lead = client_number(text, "lead");
	timing->options.random = client_number(text, "random");
	return timing->period || !repeat ||
	       calendar_parse(repeat, zones, &timing->calendar, &unused) == 0;
}

/* The other types are held back during a sleep, so they have no part in its batches. */
static int copy_alarms(struct engine *engine, const char *mount, const struct zone_source *zones)
{
	char *list = NULL;
	int result = client_read(mount, "list", &list);

	for (char *rest = list; rest && result == 0;) {
		const char *fields[LIST_FIELD_COUNT];
		const enum alarm_type type = client_split_row(strsep(&rest, "\n"), fields);
		struct alarm_path path;
		struct timing timing;

		if (type == TYPE_COUNT || !type_table[type].wakes || !fields[LIST_NEXT] ||
		    strcmp(fields[LIST_STATE], "paused") == 0 ||
		    alarm_path_init(&path, mount, type, fields[LIST_NAME]) < 0 ||
		    !read_timing(&path, fields[LIST_REPEAT], zones, &timing))
			continue;

		struct alarm *alarm =
			engine_create(engine, type, fields[LIST_NAME], (struct ownership){0}, 0);

		if (alarm)
			engine_restore(engine, alarm, &timing);
		else
			result = -ENOMEM;
	}
	free(list);
	return result;
}

static void on_change(void *context, const struct change *change)
{
	struct forecast *forecast = context;
	const struct alarm *alarm = change->alarm;

	if (change->kind != CHANGE_FIRED)
		return;

	struct planned_fire fire = {forecast->now.on[BASE_WALL], alarm};

	if (type_table[alarm->type].powers_on && alarm->timing.options.lead)
		fire.time = nsec_max(forecast->start.on[BASE_WALL],
				     change->fire.due - alarm->timing.options.lead);
	buffer_append(&forecast->planned, &fire, sizeof(fire));
}

/* Of other users' alarms, `next` tells the time of the first. */
static void add_hidden_alarm(struct forecast *forecast, const char *mount)
{
	char *next = NULL;

	if (client_read(mount, "next", &next) == 0 && next[0] && !strchr(next, ' '))
		buffer_append(&forecast->planned,
			      &(struct planned_fire){strtoll(next, NULL, 10) * NSEC_PER_SEC, NULL},
			      sizeof(struct planned_fire));
	free(next);
}

static int compare_fires(const void *a, const void *b)
{
	const struct planned_fire *first = a;
	const struct planned_fire *second = b;

	if (first->time != second->time)
		return first->time > second->time ? 1 : -1;
	return (int)((first->alarm ? first->alarm->id : 0) -
		     (second->alarm ? second->alarm->id : 0));
}

static void run_forward(struct forecast *forecast)
{
	struct engine *engine = &forecast->engine;
	struct moment *now = &forecast->now;

	for (;;) {
		const nsec_t left = nsec_max(0, plan_wake(engine, now).left);
		const nsec_t lead_left = plan_power_on(engine, now).left;

		if (nsec_add(nsec_min(left, lead_left), now->on[BASE_WALL]) > forecast->until ||
		    left == NSEC_NEVER)
			return;
		if (forecast->planned.length >= FIRES_MAX * sizeof(struct planned_fire)) {
			forecast->until = now->on[BASE_WALL];
			return;
		}
		for (enum time_base base = 0; base < BASE_COUNT; base++)
			now->on[base] += left;
		while (engine_expire(engine, now, FIRES_MAX))
			continue;
		if (forecast->until == FORECAST_FIRST_WAKE)
			forecast->until = now->on[BASE_WALL];
	}
}

int forecast_make(struct forecast *forecast, const char *mount, const struct zone_source *zones,
		  nsec_t until)
{
	struct listener listener = {.on_change = on_change, .context = forecast};

	*forecast = (struct forecast){.until = until, .start = clock_moment()};
	forecast->now = forecast->start;
	engine_init(&forecast->engine, (uint64_t)forecast->start.on[BASE_WALL]);

	const int result = copy_alarms(&forecast->engine, mount, zones);

	engine_listen(&forecast->engine, &listener);
	run_forward(forecast);
	list_remove(&listener.link);
	add_hidden_alarm(forecast, mount);
	forecast->fires = (void *)forecast->planned.bytes;
	forecast->count = forecast->planned.length / sizeof(*forecast->fires);
	if (forecast->count > 0)
		qsort(forecast->fires, forecast->count, sizeof(*forecast->fires), compare_fires);
	if (forecast->count > 0 && until == FORECAST_FIRST_WAKE)
		forecast->until = forecast->fires[0].time;
	while (forecast->count > 0 && forecast->fires[forecast->count - 1].time > forecast->until)
		forecast->count--;
	return forecast->planned.failed ? -ENOMEM : result;
}

void forecast_finish(struct forecast *forecast)
{
	engine_finish(&forecast->engine);
	buffer_finish(&forecast->planned);
}

const char *forecast_name(const struct planned_fire *fire)
{
	static char name[2 * NAME_MAX];

	if (!fire->alarm)
		return "alarm";
	snprintf(name, sizeof(name), "%s/%s", type_table[fire->alarm->type].name,
		 fire->alarm->name);
	return name;
}
