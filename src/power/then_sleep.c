#include "power/then_sleep.h"

#include <errno.h>
#include <stdlib.h>

#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"

#define SUSPEND_COUNT "/sys/power/suspend_stats/success"

/* A reader gets this long after a fire to write `hold`, even with hold=0. */
#define READER_GRACE (500 * NSEC_PER_MSEC)
/* How long a fire is left for a reader to collect. After a boot, the reader has yet to start. */
#define COLLECT_GRACE (10 * NSEC_PER_SEC)
#define COLLECT_GRACE_AT_BOOT (2 * NSEC_PER_MIN)
/* An alarm that is nearer than this would abort a suspend, or end it at once. */
#define SUSPEND_MIN (5 * NSEC_PER_SEC)
/* Alarms that are due this close together have all woken the machine. */
#define SAME_WAKE (2 * NSEC_PER_SEC)
/* A suspend can fail, for example if the mount is in use as the kernel freezes processes. */
#define RETRY_PAUSE (2 * NSEC_PER_SEC)

enum {
	ATTEMPTS_MAX = 3,
	COUNT_TEXT_SIZE = 32
};

static void pack_plan(const handover_item_t *item, struct buffer *pack)
{
	const struct then_sleep *plan = const_container_of(item, struct then_sleep, item);

	pack_number(pack, plan->state);
	pack_number(pack, plan->kind);
	pack_number(pack, plan->alarm);
	pack_text(pack, plan->cause);
	pack_number(pack, plan->has_fired);
	pack_number(pack, plan->is_uncollected);
	pack_number(pack, plan->collect_by);
	pack_number(pack, plan->not_before);
	pack_number(pack, plan->attempts);
	pack_number(pack, plan->suspends);
	pack_number(pack, plan->presence.since);
	pack_number(pack, plan->presence.since_wall);
	pack_number(pack, plan->holders_until);
}

static const struct handover_kind plan_kind = {HANDOVER_THEN_SLEEP, .pack = pack_plan};

static void unpack_plan(struct then_sleep *plan, struct unpack *unpack)
{
	plan->state = (enum then_sleep_state)unpack_number(unpack);
	plan->kind = (enum sleep_kind)unpack_number(unpack);
	plan->alarm = unpack_number(unpack);

	const char *cause = unpack_text(unpack);

	snprintf(plan->cause, sizeof(plan->cause), "%s", cause ? cause : "");
	plan->has_fired = unpack_number(unpack);
	plan->is_uncollected = unpack_number(unpack);
	plan->collect_by = unpack_number(unpack);
	plan->not_before = unpack_number(unpack);
	plan->attempts = (unsigned int)unpack_number(unpack);
	plan->suspends = unpack_number(unpack);

	const nsec_t since = unpack_number(unpack);
	const nsec_t since_wall = unpack_number(unpack);

	plan->holders_until = unpack_number(unpack);
	if (plan->state != THEN_SLEEP_OFF)
		presence_watch(&plan->presence, since, since_wall);
	if (plan->state == THEN_SLEEP_CHECKING)
		plan->state = THEN_SLEEP_WAITING;
}

static void set_state(struct then_sleep *plan, enum then_sleep_state state)
{
	plan->state = state;
	handover_touch(&plan->item, &plan_kind);
	if (state == THEN_SLEEP_OFF)
		presence_stop(&plan->presence);
}

static void wait_at_least(struct then_sleep *plan, nsec_t span)
{
	plan->not_before = nsec_max(plan->not_before, clock_read(BASE_MONOTONIC) + span);
	handover_touch(&plan->item, &plan_kind);
}

static void call_off(struct then_sleep *plan, const char *why)
{
	log_message(LOG_INFO, "staying awake after %s: %s", plan->cause, why);
	set_state(plan, THEN_SLEEP_OFF);
}

static bool asks_for_sleep(const struct alarm *alarm)
{
	return alarm->timing.options.then & THEN_SLEEP;
}

static int64_t count_suspends(void)
{
	char text[COUNT_TEXT_SIZE];

	return file_read_line(SUSPEND_COUNT, text, sizeof(text)) < 0 ? -1 : strtoll(text, NULL, 10);
}

/*
 * logind does not say how the machine slept, but the kernel counts suspends and not hibernations.
 * It counts one only after processes have been thawed, so this cannot be asked at the resume.
 */
static enum sleep_kind find_kind(const struct then_sleep *plan)
{
	if (plan->kind != SLEEP_EITHER)
		return plan->kind;
	return plan->suspends >= 0 && count_suspends() == plan->suspends ? SLEEP_HIBERNATE
									 : SLEEP_SUSPEND;
}

/* Returns when the next wakeup alarm is due if it is too near to sleep for, and otherwise 0. */
static nsec_t near_alarm_time(const struct then_sleep *plan, const struct moment *now)
{
	struct engine *engine = plan->sleep->scheduler->engine;
	const struct alarm *power_on = plan_power_on(engine, now).alarm;
	const nsec_t least = plan->kind == SLEEP_SUSPEND || plan->kind == SLEEP_EITHER
				     ? SUSPEND_MIN
				     : nsec_max(SUSPEND_MIN, plan->sleep->config->power_down_time);
	/* A chip without seconds cannot ring within the current minute. */
	const nsec_t resolution = nsec_max(plan->sleep->wake_source->rtc.resolution,
					   plan->sleep->config->rtc_resolution);
	const nsec_t lag = resolution > NSEC_PER_SEC ? resolution : 0;
	const nsec_t left = plan_wake(engine, now).left;
	const nsec_t time = now->on[BASE_MONOTONIC];

	if (left <= least + lag)
		return time + nsec_max(left, 0) + READER_GRACE;
	if (!power_on)
		return 0;

	const nsec_t due_in = nsec_sub(timing_earliest(&power_on->timing), now->on[BASE_WALL]);

	return nsec_sub(due_in, power_on->timing.options.lead) <= least + lag
		       ? time + nsec_max(due_in, 0) + READER_GRACE
		       : 0;
}

static bool has_way_down(const struct then_sleep *plan)
{
	return plan->kind != SLEEP_POWEROFF || logind_is_there(plan->logind) ||
	       plan->sleep->config->poweroff_command[0];
}

static bool is_held_awake(const struct then_sleep *plan)
{
	return plan->sleep->holds->ends.count || plan->sleep->holds->unbounded_count;
}

/*
 * Any user can hold an alarm that does not wake, and hold it anew when max_hold is over. So once
 * nothing else is waited for, all such holders together get max_hold.
 */
static void limit_holders(struct then_sleep *plan)
{
	if (plan->state == THEN_SLEEP_OFF || plan->holders_until || !plan->has_fired ||
	    is_held_awake(plan) || !plan->sleep->holds->delays.count)
		return;
	plan->holders_until = nsec_add(clock_read(BASE_MONOTONIC), plan->sleep->config->max_hold);
	handover_touch(&plan->item, &plan_kind);
}

static bool holders_have_time(const struct then_sleep *plan)
{
	return !plan->holders_until || clock_read(BASE_MONOTONIC) < plan->holders_until;
}

static bool waits_for_holders(const struct then_sleep *plan)
{
	return plan->sleep->holds->delays.count && holders_have_time(plan);
}

/* The monotonic time until which something needs the machine, as things stand. */
static nsec_t needed_until(const struct then_sleep *plan)
{
	if (!plan->has_fired || is_held_awake(plan))
		return NSEC_NEVER;
	if (waits_for_holders(plan))
		return plan->holders_until ? plan->holders_until : NSEC_NEVER;

	const struct moment now = clock_moment();
	/* At boot, logind may be starting too. */
	const bool is_starting = plan->is_uncollected || !has_way_down(plan);

	return nsec_max(nsec_max(plan->not_before, is_starting ? plan->collect_by : 0),
			near_alarm_time(plan, &now));
}

static void on_failure(struct then_sleep *plan, const char *why)
{
	struct reason reason;

	reason_set(&reason, 0, "cannot %s: %s",
		   plan->kind == SLEEP_POWEROFF ? "power off" : sleep_kind_name(plan->kind), why);
	if (plan->attempts >= ATTEMPTS_MAX) {
		call_off(plan, reason.text);
		return;
	}
	log_message(LOG_WARNING, "%s; trying again", reason.text);
	wait_at_least(plan, RETRY_PAUSE);
	set_state(plan, THEN_SLEEP_WAITING);
}

static void on_requested(void *context, int result, const char *cause)
{
	struct then_sleep *plan = context;

	if (plan->state != THEN_SLEEP_GOING)
		return;
	if (result < 0)
		on_failure(plan, cause);
	else if (plan->kind == SLEEP_POWEROFF)
		set_state(plan, THEN_SLEEP_OFF);
	else
		wait_at_least(plan, RETRY_PAUSE);
}

static void on_command_done(void *context, int result, const char *cause)
{
	struct then_sleep *plan = context;

	/* After a sleep the resume has ended the notice, and another wake may be in hand. */
	if (plan->state != THEN_SLEEP_GOING)
		return;
	if (result < 0 || plan->kind != SLEEP_POWEROFF)
		sleep_give_notice(plan->sleep, SLEEP_NONE, (struct completion){0});
	on_requested(plan, result, cause);
}

static void on_notice_served(void *context, int result, const char *cause)
{
	struct then_sleep *plan = context;
	/* The write returns only after the resume, so the server must not make it itself. */
	const char *command = plan->kind == SLEEP_SUSPEND ? "echo mem >/sys/power/state"
			      : plan->kind == SLEEP_HIBERNATE
				      ? "echo disk >/sys/power/state"
				      : plan->sleep->config->poweroff_command;

	if (plan->state != THEN_SLEEP_GOING)
		return;
	if (result < 0) {
		call_off(plan, cause);
	} else if (is_held_awake(plan) || waits_for_holders(plan)) {
		plan->attempts = 0;
		set_state(plan, THEN_SLEEP_WAITING);
		sleep_give_notice(plan->sleep, SLEEP_NONE, (struct completion){0});
	} else {
		shell_run(&plan->shell, plan->sleep->scheduler->loop, command,
			  (struct completion){on_command_done, plan});
	}
}

static void go_to_sleep(struct then_sleep *plan)
{
	static const char *const verbs[SLEEP_KIND_COUNT] = {[SLEEP_SUSPEND] = "suspending",
							    [SLEEP_HIBERNATE] = "hibernating",
							    [SLEEP_POWEROFF] = "powering off"};

	log_message(LOG_INFO, "%s again after %s", verbs[plan->kind], plan->cause);
	plan->attempts++;
	wait_at_least(plan, RETRY_PAUSE);
	set_state(plan, THEN_SLEEP_GOING);
	if (logind_is_there(plan->logind))
		logind_request_sleep(plan->logind, &plan->call, plan->kind,
				     (struct completion){on_requested, plan});
	else
		sleep_give_notice(plan->sleep, plan->kind,
				  (struct completion){on_notice_served, plan});
}

static void begin_check(struct then_sleep *plan)
{
	struct wake_source *wake_source = plan->sleep->wake_source;

	plan->kind = find_kind(plan);
	wake_source_search(wake_source);
	if (wake_source->problem.text[0] || wake_source->last_error < 0) {
		call_off(plan, "nothing could wake this machine again");
	} else if (!has_way_down(plan)) {
		call_off(plan, "there is no logind, and the config names no poweroff_command");
	} else {
		set_state(plan, THEN_SLEEP_CHECKING);
		lid_look(plan->lid);
		presence_check(&plan->presence, plan->kind == SLEEP_POWEROFF);
	}
}

/* The monotonic time at which the next step is due. */
static nsec_t step_time(const struct then_sleep *plan)
{
	if (plan->state == THEN_SLEEP_OFF || plan->sleep->phase != PHASE_AWAKE)
		return NSEC_NEVER;
	if (plan->state == THEN_SLEEP_GOING)
		return plan->call.slot || plan->shell.pid ? NSEC_NEVER : plan->not_before;
	if (plan->state == THEN_SLEEP_CHECKING && plan->presence.calls_pending)
		return NSEC_NEVER;
	return needed_until(plan);
}

static void yield_to_person(struct then_sleep *plan)
{
	if (plan->state == THEN_SLEEP_OFF || plan->state == THEN_SLEEP_GOING)
		return;
	if (plan->presence.sign.text[0])
		call_off(plan, plan->presence.sign.text);
	else if (plan->lid->was_opened)
		call_off(plan, "the lid was opened");
}

static void on_timer(void *context)
{
	struct then_sleep *plan = context;

	yield_to_person(plan);
	if (step_time(plan) > clock_read(BASE_MONOTONIC))
		return;
	if (plan->state == THEN_SLEEP_WAITING)
		begin_check(plan);
	else if (plan->state == THEN_SLEEP_CHECKING)
		go_to_sleep(plan);
	else if (count_suspends() > plan->suspends)
		set_state(plan, THEN_SLEEP_OFF); /* a sleep too short for the clocks to show it */
	else
		on_failure(plan, "the machine did not go down");
}

/* The steps are taken from the timer, because a notice runs the loop's hooks itself. */
void then_sleep_update(struct then_sleep *plan)
{
	yield_to_person(plan);
	limit_holders(plan);
	presence_update(&plan->presence);
	/* What was checked is out of date once there is more to wait for. */
	if (plan->state == THEN_SLEEP_CHECKING &&
	    (plan->sleep->phase != PHASE_AWAKE || needed_until(plan) > clock_read(BASE_MONOTONIC)))
		set_state(plan, THEN_SLEEP_WAITING);
	timer_arm(&plan->timer, step_time(plan));
}

/* Of the alarms that woke the machine together, one with then=sleep, or NULL. */
static const struct alarm *find_asker(const struct engine *engine, const struct wake_cause *cause)
{
	const struct moment now = clock_moment();

	if (asks_for_sleep(cause->alarm))
		return cause->alarm;
	if (type_table[cause->alarm->type].powers_on || cause->has_fired)
		return NULL;
	for (enum alarm_type type = 0; type < TYPE_COUNT; type++) {
		const struct heap *heap = &engine->queues[type][QUEUE_EARLIEST];
		const nsec_t time = now.on[type_table[type].base] + cause->left;

		for (size_t place = 1; place <= heap->count && type_table[type].wakes; place++) {
			const struct heap_entry *entry = &heap->entries[place];
			const struct alarm *alarm =
				container_of(entry->node, struct alarm, queued[QUEUE_EARLIEST]);

			if (entry->key >= time - SAME_WAKE && entry->key <= time + SAME_WAKE &&
			    asks_for_sleep(alarm))
				return alarm;
		}
	}
	return NULL;
}

void then_sleep_on_wake(struct then_sleep *plan, const struct wake_cause *cause)
{
	const struct moment now = clock_moment();
	const bool booted = cause->kind == SLEEP_POWEROFF;
	const nsec_t grace = booted ? COLLECT_GRACE_AT_BOOT : COLLECT_GRACE;
	const struct alarm *alarm =
		cause->alarm ? find_asker(plan->sleep->scheduler->engine, cause) : NULL;

	set_state(plan, THEN_SLEEP_OFF);
	plan->last_unwoken = 0;
	/* Suspend-then-hibernate sleeps twice under one notice, and the first was a suspend. */
	if (cause->is_repeat && plan->suspends >= 0)
		plan->suspends++;
	if (!alarm && !(cause->at_range && plan->sleep->config->sleep_after_range_wake))
		return;
	plan->kind = cause->kind == SLEEP_NONE && !(alarm && type_table[alarm->type].powers_on)
			     ? SLEEP_SUSPEND
		     : booted || (cause->kind == SLEEP_HIBERNATE && plan->suspends < 0)
			     ? cause->kind
			     : SLEEP_EITHER;
	plan->alarm = alarm ? alarm->id : 0;
	if (alarm)
		snprintf(plan->cause, sizeof(plan->cause), "%s/%s", type_table[alarm->type].name,
			 alarm->name);
	else
		snprintf(plan->cause, sizeof(plan->cause),
			 "the wake at the end of the RTC's range");
	plan->has_fired = !alarm || cause->has_fired;
	plan->is_uncollected = alarm && alarm->timing.fire.count;
	plan->collect_by = now.on[BASE_MONOTONIC] + grace;
	/* With no alarm to explain the wake, a person gets time to show that it was theirs. */
	plan->not_before = now.on[BASE_MONOTONIC] + (alarm ? READER_GRACE : grace);
	plan->attempts = 0;
	plan->holders_until = 0;
	presence_watch(&plan->presence, booted ? 0 : now.on[BASE_MONOTONIC], now.on[BASE_WALL]);
	set_state(plan, THEN_SLEEP_WAITING);
}

/* A change to the alarm that woke the machine. */
static void follow_alarm(struct then_sleep *plan, const struct change *change)
{
	const struct timing *timing = &change->alarm->timing;

	if (change->kind == CHANGE_FIRED && !plan->has_fired) {
		plan->has_fired = true;
		plan->collect_by =
			nsec_max(plan->collect_by, clock_read(BASE_MONOTONIC) + COLLECT_GRACE);
	}
	plan->is_uncollected = timing->fire.count > 0;
	handover_touch(&plan->item, &plan_kind);
	if (plan->has_fired)
		return;

	const nsec_t left = nsec_sub(timing_earliest(timing), clock_read_type(change->alarm->type));

	/* The machine is up early, because of lead= or an RTC without seconds. */
	if (!asks_for_sleep(change->alarm) || change->kind == CHANGE_PAUSED ||
	    left > nsec_add(timing->options.lead, 2 * NSEC_PER_MIN))
		call_off(plan, "the alarm was changed before it fired");
}

/* A change to any wakeup alarm, while we wait. */
static void follow_wakeups(struct then_sleep *plan, const struct change *change)
{
	const struct alarm *alarm = change->alarm;
	struct reason reason;

	if (change->kind == CHANGE_FIRED || change->kind == CHANGE_COLLECTED)
		wait_at_least(plan, READER_GRACE);
	/* The kernel refuses to suspend just before an alarm, so such tries do not count. */
	if (change->kind == CHANGE_FIRED)
		plan->attempts = 0;
	/* power_on says that the machine is to be on, and a range wake was made for this alarm. */
	if (change->kind == CHANGE_FIRED && !asks_for_sleep(alarm) &&
	    (type_table[alarm->type].powers_on || !plan->alarm)) {
		reason_set(&reason, 0, "%s/%s has fired, and has no then=sleep",
			   type_table[alarm->type].name, alarm->name);
		call_off(plan, reason.text);
	}
}

static void log_unwoken(struct then_sleep *plan, const struct alarm *alarm)
{
	if (plan->last_unwoken != alarm->id && log_is_allowed(alarm->account))
		log_message(LOG_INFO, "staying awake after %s/%s: it did not wake the machine",
			    type_table[alarm->type].name, alarm->name);
	plan->last_unwoken = alarm->id;
}

static void on_change(void *context, const struct change *change)
{
	struct then_sleep *plan = context;
	const struct alarm *alarm = change->alarm;

	if (change->kind == CHANGE_SUSPEND) {
		plan->kind = find_kind(plan);
		plan->suspends = count_suspends();
		handover_touch(&plan->item, &plan_kind);
		lid_before_sleep(plan->lid);
	}
	if (!alarm)
		return;
	if (plan->state == THEN_SLEEP_OFF) {
		if (change->kind == CHANGE_FIRED && asks_for_sleep(alarm) &&
		    plan->sleep->phase == PHASE_AWAKE)
			log_unwoken(plan, alarm);
		return;
	}
	/* A job whose alarm fired again during its run is about to run once more. */
	if (change->kind == CHANGE_RELEASED && alarm->timing.fire.count &&
	    (holders_have_time(plan) || alarm->owner.uid == 0))
		wait_at_least(plan, READER_GRACE);
	if (alarm->id == plan->alarm)
		follow_alarm(plan, change);
	if (type_table[alarm->type].wakes && plan->state != THEN_SLEEP_OFF)
		follow_wakeups(plan, change);
}

int then_sleep_init(struct then_sleep *plan)
{
	struct scheduler *scheduler = plan->sleep->scheduler;
	struct handover_cursor cursor = {0};

	plan->presence.logind = plan->logind;
	plan->suspends = count_suspends();
	if (handover_next(HANDOVER_THEN_SLEEP, &cursor)) {
		plan->item = cursor.item;
		unpack_plan(plan, &cursor.unpack);
	}
	plan->listener = (struct listener){.on_change = on_change, .context = plan};
	engine_listen(scheduler->engine, &plan->listener);
	return timer_init(&plan->timer, scheduler->loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){on_timer, plan});
}

void then_sleep_finish(struct then_sleep *plan)
{
	plan->state = THEN_SLEEP_OFF;
	presence_stop(&plan->presence);
	logind_cancel(&plan->call);
	shell_finish(&plan->shell);
	timer_finish(&plan->timer);
}
