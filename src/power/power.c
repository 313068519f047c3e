#include "power/power.h"

#include <errno.h>
#include <string.h>

#include "power/settime.h"

static struct power *power_of(struct machine *machine)
{
	return container_of(machine, struct power, machine);
}

static void guard_read(struct machine *machine, struct parked_read *read)
{
	guard_add(&power_of(machine)->guard, read);
}

static void unguard_read(struct machine *machine, struct parked_read *read)
{
	guard_remove(&power_of(machine)->guard, read);
}

static void on_reads_interrupted(void *context)
{
	const struct machine *machine = context;

	machine->reads_interrupted(machine->reads_context);
}

static void give_notice(struct machine *machine, enum sleep_kind kind, struct completion completion)
{
	sleep_give_notice(&power_of(machine)->sleep, kind, completion);
}

static void on_logind_notice(void *context, enum sleep_kind kind)
{
	sleep_give_notice(context, kind, (struct completion){0});
}

static bool is_sleeping(const struct machine *machine)
{
	return sleep_is_noticed(&const_container_of(machine, struct power, machine)->sleep);
}

static const char *wake_problem(struct machine *machine)
{
	struct waker *waker = &power_of(machine)->waker;

	waker_search(waker);
	return waker->problem.text[0] ? waker->problem.text : NULL;
}

static void set_time(struct machine *machine, nsec_t time, struct completion completion)
{
	struct power *power = power_of(machine);
	const bool leave_rtc = strcmp(power->waker.config->rtc, "none") == 0;
	struct reason reason = {""};
	const int result = settime_clock(time, leave_rtc ? NULL : &power->waker.rtc,
					 power->sleep.zone, &reason);

	scheduler_look(power->sleep.scheduler);
	power->sleep.rtc_outdated = true;
	completion.done(completion.context, result, reason.text);
}

static void on_zone_asked(void *context, int result, const char *cause)
{
	struct power *power = context;
	struct zonedb *zones = power->zone_watch->zones;
	struct reason reason = {""};
	char path[PATH_MAX];

	if (result == -ENOSYS) {
		result = zonedb_path(zones, power->new_zone, path, sizeof(path));
		if (result < 0)
			reason_set(&reason, -result, "the zone database has no file for that zone");
		else
			result = settime_zone_files(zone_name(power->new_zone), path, &reason);
		cause = reason.text;
	}
	if (result == 0) {
		settime_kernel_zone(power->new_zone);
		zonedb_ignore_tz(zones);
		zone_watch_check(power->zone_watch);
	}
	power->zone_writer.done(power->zone_writer.context, result, cause);
}

/* The kernel lets one write to a file be under way at a time. */
static void set_zone(struct machine *machine, const struct zone *zone, struct completion completion)
{
	struct power *power = power_of(machine);

	power->new_zone = zone;
	power->zone_writer = completion;
	logind_set_zone(&power->logind, zone_name(zone), (struct completion){on_zone_asked, power});
}

static void describe(struct machine *machine, uid_t reader, FILE *out)
{
	struct power *power = power_of(machine);
	const char *guard_problem = power->guard.problem.text;

	waker_search(&power->waker);
	waker_describe(&power->waker, out);
	fprintf(out, "freeze_guard=%s\nfreeze_guard_problem=%s\nfreeze_guard_pid=",
		guard_problem[0] ? "no" : "yes", guard_problem);
	if (guard_pid(&power->guard))
		fprintf(out, "%ld", (long)guard_pid(&power->guard));
	fprintf(out, "\nlogind=%s\npower=%s\nholds=%zu\n",
		logind_is_there(&power->logind) ? "yes" : "no",
		is_sleeping(machine) ? "sleeping" : "awake", power->holds.ends.count);
	history_describe(&power->sleep.history, reader, out);
}

static void settle(void *context)
{
	struct power *power = context;
	const bool ready = power->sleep.phase == PHASE_READY;

	holds_settle(&power->holds);
	sleep_settle(&power->sleep);
	/* Dropping the delay is what lets the machine sleep, so it comes after the RTC is set. */
	logind_inhibit(&power->logind, INHIBITOR_DELAY, !ready);
	logind_inhibit(&power->logind, INHIBITOR_BLOCK, power->holds.ends.count > 0);
}

int power_init(struct power *power, const struct power_setup *setup)
{
	struct loop *loop = setup->scheduler->loop;

	*power = (struct power){
		.machine =
			{
				.guard_read = guard_read,
				.unguard_read = unguard_read,
				.give_notice = give_notice,
				.is_sleeping = is_sleeping,
				.wake_problem = wake_problem,
				.set_time = set_time,
				.set_zone = set_zone,
				.describe = describe,
			},
		.zone_watch = setup->zone_watch,
		.waker = {.scheduler = setup->scheduler,
			  .keeper = setup->keeper,
			  .config = setup->config},
		.sleep =
			{
				.scheduler = setup->scheduler,
				.waker = &power->waker,
				.holds = &power->holds,
				.machine = &power->machine,
				.config = setup->config,
				.zone = zonedb_source(setup->zone_watch->zones)->local,
			},
	};
	guard_init(&power->guard, loop, setup->fuse_fd,
		   (struct callback){on_reads_interrupted, &power->machine});

	int result = power_reconfigure(power);

	if (result == 0)
		result = holds_init(&power->holds, setup->scheduler->engine, loop);
	if (result == 0)
		result = sleep_init(&power->sleep);
	if (result == 0 && setup->config->logind)
		result = logind_init(&power->logind, loop, on_logind_notice, &power->sleep);
	if (result == 0)
		loop_add_hook(loop, &power->hook, (struct callback){settle, power});
	return result;
}

int power_reconfigure(struct power *power)
{
	scheduler_set_spin(power->waker.scheduler, power->waker.config->spin);
	power->sleep.rtc_outdated = true;
	return waker_configure(&power->waker);
}

void power_finish(struct power *power)
{
	sleep_finish(&power->sleep);
	logind_finish(&power->logind);
	holds_finish(&power->holds);
	guard_finish(&power->guard);
}
