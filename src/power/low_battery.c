#include "low_battery.h"

#include "os/battery.h"
#include "os/clock.h"
#include "os/log.h"

#define READING_STEP (10 * NSEC_PER_SEC)
/* A machine that has no battery may yet get a UPS. */
#define READING_STEP_WITHOUT_BATTERY NSEC_PER_HOUR

static void read_battery(void *context)
{
	struct low_battery *battery = context;
	const struct battery reading = battery_read();
	const bool is_known = reading.percent != BATTERY_UNKNOWN;
	const bool is_low = is_known && reading.is_discharging &&
			    reading.percent <= battery->config->min_battery;

	if (is_low && !battery->is_low)
		log_message(LOG_WARNING, "the battery is at %d%%, so no hold keeps the machine up",
			    reading.percent);
	battery->is_low = is_low;
	battery->read_at =
		clock_read(BASE_BOOT) + (is_known ? READING_STEP : READING_STEP_WITHOUT_BATTERY);
}

int low_battery_init(struct low_battery *battery, struct loop *loop, const struct config *config)
{
	*battery = (struct low_battery){.config = config};
	if (config->min_battery)
		read_battery(battery);
	return timer_init(&battery->timer, loop, BASE_BOOT, TIMER_PLAIN,
			  (struct callback){read_battery, battery});
}

void low_battery_finish(struct low_battery *battery)
{
	timer_finish(&battery->timer);
}

void low_battery_update(struct low_battery *battery, bool matters)
{
	const bool is_on = battery->config->min_battery > 0;

	battery->is_low &= is_on;
	timer_arm(&battery->timer, is_on && matters ? battery->read_at : NSEC_NEVER);
}
