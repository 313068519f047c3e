#include "power/power.h"

#include <errno.h>
#include <string.h>

#include "power/settime.h"

static void on_reads_interrupted(void *context)
{
	const struct power *power = context;

	power->reads_interrupted.run(power->reads_interrupted.context);
}

void power_guard_read(struct power *power, struct guarded_read *read)
{
	guard_add(&power->guard, read);
}

void power_unguard_read(struct power *power, struct guarded_read *read)
{
	guard_remove(&power->guard, read);
}

void power_on_reads_interrupted(struct power *power, struct callback interrupted)
{
	power->reads_interrupted = interrupted;
}

void power_note_request(struct power *power, nsec_t time)
{
	power->sleep.last_request = time;
}

void power_give_notice(struct power *power, enum sleep_kind kind, struct completion completion)
{
	sleep_give_notice(&power->sleep, kind, completion);
}

static void on_logind_notice(void *context, enum sleep_kind kind)
{
	sleep_follow_logind(context, kind);
}

static void on_logind_overdue(void *context)
{
	struct power *power = context;

	/* logind is not asked: elogind 255 denies preparing for sleep while its hooks run. */
	if (!logind_is_there(&power->logind))
		sleep_follow_logind(&power->sleep, SLEEP_NONE);
}

static void on_woken(void *context, const struct wake_cause *cause)
{
	struct power *power = context;

	lid_after_sleep(&power->lid);
	then_sleep_on_wake(&power->then_sleep, cause);
}

bool power_is_sleeping(const struct power *power)
{
	return sleep_is_noticed(&power->sleep);
}

const char *power_wake_problem(struct power *power)
{
	struct wake_source *wake_source = &power->wake_source;

	wake_source_search(wake_source);
	return wake_source->problem.text[0] ? wake_source->problem.text : NULL;
}

void power_set_time(struct power *power, nsec_t time, struct completion completion)
{
	const bool leave_rtc = strcmp(power->wake_source.config->rtc, "none") == 0;
	struct reason reason = {""};
	const int result = settime_clock(time, leave_rtc ? NULL : &power->wake_source.rtc,
					 power->sleep.zone, &reason);

	scheduler_check_clocks(power->sleep.scheduler);
	power->sleep.rtc_outdated = true;
	completion.done(completion.context, result, reason.text);
}

static void pack_zone_written(const handover_item_t *item, struct buffer *pack)
{
	(void)item;
	pack_number(pack, true);
}

static const struct handover_kind zone_written_kind = {HANDOVER_POWER, .pack = pack_zone_written};

static void restore_zone(struct power *power)
{
	struct handover_cursor cursor = {0};

	if (!handover_next(HANDOVER_POWER, &cursor))
		return;
	power->zone_written = cursor.item;
	zonedb_ignore_tz(power->zone_watch->zones);
	zone_watch_check(power->zone_watch);
}

static void on_timedated_reply(void *context, int result, const char *cause)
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
		handover_touch(&power->zone_written, &zone_written_kind);
		zone_watch_check(power->zone_watch);
	}
	power->zone_writer.done(power->zone_writer.context, result, cause);
}

/* One pending request is enough, since the kernel serialises the writes to a file. */
void power_set_zone(struct power *power, const struct zone *zone, struct completion completion)
{
	power->new_zone = zone;
	power->zone_writer = completion;
	logind_set_zone(&power->logind, zone_name(zone),
			(struct completion){on_timedated_reply, power});
}

void power_describe(struct power *power, uid_t reader, FILE *out)
{
	const char *guard_problem = power->guard.problem.text;

	wake_source_search(&power->wake_source);
	wake_source_describe(&power->wake_source, out);
	fprintf(out, "freeze_guard=%s\nfreeze_guard_problem=%s\nfreeze_guard_pid=",
		guard_problem[0] ? "no" : "yes", guard_problem);
	if (guard_pid(&power->guard))
		fprintf(out, "%ld", (long)guard_pid(&power->guard));
	fprintf(out, "\nlogind=%s\npower=%s\nholds=%zu\n",
		logind_is_there(&power->logind) ? "yes" : "no",
		power_is_sleeping(power) ? "sleeping" : "awake", power->holds.ends.count);
	fprintf(out, "then_sleep=%s\n", power->then_sleep.state == THEN_SLEEP_OFF ? "no" : "yes");
	history_describe(&power->sleep.history, reader, out);
}

static void before_wait(void *context)
{
	struct power *power = context;
	const bool ready = power->sleep.phase == PHASE_READY;

	holds_update(&power->holds);
	sleep_update_rtc(&power->sleep);
	/* Dropping the delay is what lets the machine sleep, so it comes after the RTC is set. */
	logind_inhibit(&power->logind, INHIBITOR_DELAY, !ready);
	logind_inhibit(&power->logind, INHIBITOR_BLOCK, power->holds.ends.count > 0);
	then_sleep_update(&power->then_sleep);
	lid_update(&power->lid,
		   power->holds.ends.count || power->then_sleep.state != THEN_SLEEP_OFF);
}

int power_init(struct power *power, const struct power_setup *setup)
{
	struct loop *loop = setup->scheduler->loop;

	*power = (struct power){
		.zone_watch = setup->zone_watch,
		.wake_source = {.scheduler = setup->scheduler,
				.store = setup->store,
				.config = setup->config},
		.sleep =
			{
				.scheduler = setup->scheduler,
				.wake_source = &power->wake_source,
				.holds = &power->holds,
				.config = setup->config,
				.zone = zonedb_source(setup->zone_watch->zones)->local,
				.woken = on_woken,
				.woken_context = power,
				.logind_overdue = {on_logind_overdue, power},
			},
		.then_sleep = {.sleep = &power->sleep,
			       .logind = &power->logind,
			       .lid = &power->lid},
	};
	guard_init(&power->guard, loop, setup->fuse_fd,
		   (struct callback){on_reads_interrupted, power});

	int result = power_reconfigure(power);

	if (result == 0)
		result = holds_init(&power->holds, setup->scheduler->engine, loop, setup->config);
	if (result == 0)
		result = sleep_init(&power->sleep);
	if (result == 0)
		result = lid_init(&power->lid, &power->logind, loop);
	if (result == 0)
		result = then_sleep_init(&power->then_sleep);
	if (result == 0)
		result = logind_init(&power->logind, loop, setup->config->logind, on_logind_notice,
				     &power->sleep);
	if (result < 0)
		return result;
	restore_zone(power);
	sleep_check_boot(&power->sleep);
	loop_add_hook(loop, &power->hook, (struct callback){before_wait, power});
	return 0;
}

int power_reconfigure(struct power *power)
{
	scheduler_set_spin(power->wake_source.scheduler, power->wake_source.config->spin);
	power->sleep.rtc_outdated = true;
	return wake_source_configure(&power->wake_source);
}

void power_finish(struct power *power)
{
	then_sleep_finish(&power->then_sleep);
	lid_finish(&power->lid);
	sleep_finish(&power->sleep);
	wake_source_finish(&power->wake_source);
	logind_finish(&power->logind);
	holds_finish(&power->holds);
	guard_finish(&power->guard);
}
