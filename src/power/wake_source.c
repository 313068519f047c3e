#include "power/wake_source.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "core/plan.h"
#include "os/clock.h"
#include "os/log.h"
#include "power/settime.h"

#define SEARCH_PAUSE NSEC_PER_SEC
/* Any sooner, and the RTC may tick past its alarm as it is set. */
#define RTC_SOONEST (2 * NSEC_PER_SEC)
/* A wakeup alarm that seems to move by less was only converted between clocks anew. */
#define MOVE_MIN (100 * NSEC_PER_MSEC)
/* inotify reports a device before the kernel has registered it, or has released it. */
#define RECHECK_FIRST NSEC_PER_SEC
/* A kernel whose clock NTP has stepped copies it to the RTC, unannounced, within 11 minutes. */
#define RECHECK_LAST (11 * NSEC_PER_MIN)
/*
 * The RTC woke a machine that is up this near to its alarm. Firmware and reading an image are slow.
 */
#define WAKE_EARLY_MAX (2 * NSEC_PER_SEC)
#define WAKE_LATE_MAX (5 * NSEC_PER_MIN)

static bool is_off(const struct wake_source *wake_source)
{
	return strcmp(wake_source->config->rtc, "none") == 0;
}

static bool is_same(const struct rtc *a, const struct rtc *b)
{
	return strcmp(a->name, b->name) == 0;
}

static nsec_t range_of(const struct wake_source *wake_source, const struct rtc *rtc)
{
	if (wake_source->config->rtc_range != SPAN_AUTO)
		return wake_source->config->rtc_range;
	return rtc->range ? rtc->range : RTC_RANGE_ASSUMED;
}

/* The config can only make it coarser: the kernel rounds whatever the config says. */
static nsec_t resolution_of(const struct wake_source *wake_source, const struct rtc *rtc)
{
	const nsec_t configured = wake_source->config->rtc_resolution;

	return nsec_max(rtc->resolution, configured == SPAN_AUTO ? NSEC_PER_SEC : configured);
}

/* Whether the kernel's timers cannot be left to end a suspend. */
static bool keeps_wakeups(const struct wake_source *wake_source)
{
	return wake_source->rtc.name[0] && wake_source->scheduler->may_wake &&
	       (!is_same(&wake_source->rtc, &wake_source->timer_rtc) ||
		wake_source->scheduler->timer_lag);
}

static void pack_rtc(struct buffer *pack, const struct rtc *rtc)
{
	pack_text(pack, rtc->name);
	pack_number(pack, rtc->range);
	pack_number(pack, rtc->resolution);
	pack_number(pack, rtc->provisional);
	pack_number(pack, rtc->error);
}

static void unpack_rtc(struct unpack *unpack, struct rtc *rtc)
{
	const char *name = unpack_text(unpack);

	snprintf(rtc->name, sizeof(rtc->name), "%s", name ? name : "");
	rtc->range = unpack_number(unpack);
	rtc->resolution = unpack_number(unpack);
	rtc->provisional = unpack_number(unpack) != 0;
	rtc->error = (int)unpack_number(unpack);
}

static void pack_wake_source(const handover_item_t *item, struct buffer *pack)
{
	const struct wake_source *wake_source = const_container_of(item, struct wake_source, item);

	pack_rtc(pack, &wake_source->rtc);
	pack_rtc(pack, &wake_source->timer_rtc);
	pack_number(pack, wake_source->store->claim.ours);
	pack_number(pack, wake_source->store->claim.displaced);
	pack_number(pack, wake_source->store->claim.at_range);
	pack_number(pack, wake_source->started_machine);
	pack_number(pack, wake_source->clock_stepped);
	pack_number(pack, wake_source->ring_time);
	pack_number(pack, wake_source->boot_ring.time);
	pack_number(pack, wake_source->boot_ring.at_range);
	pack_number(pack, wake_source->recheck_delay);
}

static void hand_over(struct wake_source *wake_source)
{
	static const struct handover_kind kind = {HANDOVER_WAKE_SOURCE, .pack = pack_wake_source};

	handover_touch(&wake_source->item, &kind);
}

static void set_claim(struct wake_source *wake_source, struct rtc_claim claim)
{
	struct store *store = wake_source->store;

	if (claim.ours == store->claim.ours && claim.displaced == store->claim.displaced &&
	    claim.at_range == store->claim.at_range)
		return;
	store->claim = claim;
	store_save_claim(store);
	hand_over(wake_source);
}

/* With what the last server found, this one need not probe the chip, which clears its alarm. */
static void take_over(struct wake_source *wake_source)
{
	struct handover_cursor cursor = {0};
	struct unpack *unpack = &cursor.unpack;
	struct rtc_claim claim = {0};

	if (!handover_next(HANDOVER_WAKE_SOURCE, &cursor))
		return;
	wake_source->item = cursor.item;
	unpack_rtc(unpack, &wake_source->rtc);
	unpack_rtc(unpack, &wake_source->timer_rtc);
	claim.ours = unpack_number(unpack);
	claim.displaced = unpack_number(unpack);
	claim.at_range = unpack_number(unpack) != 0;
	wake_source->started_machine = unpack_number(unpack) != 0;
	wake_source->clock_stepped = unpack_number(unpack) != 0;
	wake_source->ring_time = unpack_number(unpack);
	wake_source->boot_ring.time = unpack_number(unpack);
	wake_source->boot_ring.at_range = unpack_number(unpack) != 0;
	wake_source->recheck_delay = unpack_number(unpack);
	set_claim(wake_source, claim);
	if (wake_source->recheck_delay)
		timer_arm_after(&wake_source->recheck, RECHECK_FIRST);
}

static void find_problem(struct wake_source *wake_source)
{
	const struct reason before = wake_source->problem;
	const struct rtc *rtc = &wake_source->rtc;
	struct reason *problem = &wake_source->problem;

	problem->text[0] = '\0';
	if (is_off(wake_source))
		reason_set(problem, 0, "the config says rtc = none");
	else if (!rtc->name[0] && strcmp(wake_source->config->rtc, "auto") != 0)
		reason_set(problem, 0, "%s is missing or has no alarm; set rtc = auto",
			   wake_source->config->rtc);
	else if (!rtc->name[0])
		reason_set(problem, 0, "there is no RTC with an alarm in /sys/class/rtc");
	else if (!wake_source->scheduler->may_wake)
		reason_set(problem, 0, "the daemon lacks CAP_WAKE_ALARM; use the system mount");
	else if (rtc->error && !rtc->resolution)
		reason_set(problem, 0,
			   "the time of %s cannot be read (%s); check its battery, and run "
			   "hwclock --systohc --rtc /dev/%s",
			   rtc->name, strerror(-rtc->error), rtc->name);
	else if (rtc->error)
		reason_set(problem, 0, "%s refuses to take an alarm: %s", rtc->name,
			   strerror(-rtc->error));
	else if (rtc_wakeup_is_disabled(rtc))
		reason_set(problem, 0,
			   "the RTC may not wake; write enabled to "
			   "/sys/class/rtc/%s/device/power/wakeup",
			   rtc->name);
	else if (wake_source->last_error < 0 && keeps_wakeups(wake_source))
		reason_set(problem, 0, "the alarm of %s cannot be set: %s", rtc->name,
			   strerror(-wake_source->last_error));
	if (problem->text[0] && strcmp(problem->text, before.text) != 0)
		log_message(
			LOG_WARNING,
			"wakeup alarms cannot wake this machine, and fire only while it is awake: "
			"%s",
			problem->text);
}

static int fit_scheduler(struct wake_source *wake_source)
{
	const struct rtc *rtc = &wake_source->timer_rtc;

	if (!rtc->name[0])
		return scheduler_fit_to_rtc(wake_source->scheduler, NSEC_NEVER, NSEC_PER_SEC);
	return scheduler_fit_to_rtc(wake_source->scheduler, range_of(wake_source, rtc),
				    resolution_of(wake_source, rtc));
}

/* Completes `found` with what is known of that chip already, and probes for the rest. */
static void examine(struct wake_source *wake_source, struct rtc *found)
{
	if (!found->name[0])
		return;
	if (is_same(found, &wake_source->rtc))
		*found = wake_source->rtc;
	else if (is_same(found, &wake_source->timer_rtc))
		*found = wake_source->timer_rtc;
	rtc_watch_use(&wake_source->watch, found->name);
	if (rtc_probe(found, wake_source->config->rtc_range == SPAN_AUTO) == -EAGAIN)
		timer_arm_after(&wake_source->recheck, RECHECK_FIRST);
}

/* Takes our alarm out of an RTC that is no longer the one in use. */
static void withdraw_from_others(struct wake_source *wake_source, const struct rtc *chosen)
{
	const struct rtc_request none = {.left = NSEC_NEVER};
	struct rtc_claim claim = wake_source->store->claim;
	struct rtc_outcome outcome;
	struct rtc holder;

	if (!claim.ours || !rtc_find_holding(&holder, claim.ours) || is_same(&holder, chosen))
		return;
	rtc_claim(&holder, &claim, &none, &outcome);
	set_claim(wake_source, claim);
}

/* The stored claim is from before this boot if the RTC rang for it before the boot began. */
static void check_boot(struct wake_source *wake_source)
{
	const rtc_time_t ours = wake_source->store->claim.ours;
	rtc_time_t now;

	if (!ours || rtc_read_time(&wake_source->rtc, &now) < 0)
		return;

	const int64_t before_boot = now - clock_read(BASE_BOOT) / NSEC_PER_SEC - ours;

	if (before_boot < -WAKE_EARLY_MAX / NSEC_PER_SEC ||
	    before_boot > WAKE_LATE_MAX / NSEC_PER_SEC)
		return;
	wake_source->started_machine = true;
	wake_source->boot_ring =
		(struct ring){-before_boot * NSEC_PER_SEC, wake_source->store->claim.at_range};
}

static bool differs(const struct rtc *a, const struct rtc *b)
{
	return !is_same(a, b) || a->range != b->range || a->resolution != b->resolution ||
	       a->provisional != b->provisional || a->error != b->error;
}

static int search(struct wake_source *wake_source)
{
	struct rtc rtc = {0};
	struct rtc timer_rtc = {0};

	if (!is_off(wake_source)) {
		rtc_find(&rtc, wake_source->config->rtc);
		rtc_find_for_timers(&timer_rtc);
	}
	examine(wake_source, &rtc);
	if (is_same(&timer_rtc, &rtc))
		timer_rtc = rtc;
	else
		examine(wake_source, &timer_rtc);
	if (!is_same(&rtc, &wake_source->rtc)) {
		/*
		 * A chip that is named but has yet to appear leaves the old alarm as the best hope.
		 */
		if (rtc.name[0] || (is_off(wake_source) && wake_source->rtc.name[0]))
			withdraw_from_others(wake_source, &rtc);
		wake_source->claim_checked = false;
		wake_source->last_error = 0;
	}
	if (differs(&rtc, &wake_source->rtc) || differs(&timer_rtc, &wake_source->timer_rtc)) {
		wake_source->rtc = rtc;
		wake_source->timer_rtc = timer_rtc;
		wake_source->outdated = true;
		hand_over(wake_source);
	}
	if (rtc.name[0] && !wake_source->claim_checked)
		check_boot(wake_source);

	const int result = fit_scheduler(wake_source);

	find_problem(wake_source);
	wake_source->searched = clock_read(BASE_MONOTONIC);
	return result;
}

void wake_source_search(struct wake_source *wake_source)
{
	if (clock_read(BASE_MONOTONIC) - wake_source->searched >= SEARCH_PAUSE)
		search(wake_source);
}

/* Makes the next search probe the chip again. */
static void forget_probe(struct rtc *rtc)
{
	rtc->range = 0;
	rtc->resolution = 0;
}

/* The search waits, so that our probe is not in the way of a script that goes on using the RTC. */
static void on_rtc_changed(void *context, const char *replaced)
{
	struct wake_source *wake_source = context;

	if (replaced && strcmp(replaced, wake_source->rtc.name) == 0)
		wake_source->rtc = (struct rtc){0};
	if (replaced && strcmp(replaced, wake_source->timer_rtc.name) == 0)
		wake_source->timer_rtc = (struct rtc){0};
	wake_source->outdated = true;
	wake_source->searched = -SEARCH_PAUSE;
	timer_arm_after(&wake_source->recheck, RECHECK_FIRST);
}

static void on_recheck(void *context)
{
	struct wake_source *wake_source = context;

	if (wake_source->recheck_delay) {
		const bool goes_on =
			wake_source->recheck_delay < RECHECK_LAST && wake_source->store->claim.ours;

		wake_source->recheck_delay = goes_on ? 2 * wake_source->recheck_delay : 0;
		timer_arm_after(&wake_source->recheck,
				goes_on ? wake_source->recheck_delay : NSEC_NEVER);
		hand_over(wake_source);
	}
	search(wake_source);
	wake_source->outdated = true;
}

static void on_change(void *context, const struct change *change)
{
	struct wake_source *wake_source = context;

	if (change->kind != CHANGE_CLOCK)
		return;
	wake_source->clock_stepped = true;
	if (wake_source->rtc.name[0] && wake_source->scheduler->may_wake) {
		wake_source->recheck_delay = RECHECK_FIRST;
		timer_arm_after(&wake_source->recheck, RECHECK_FIRST);
	}
	hand_over(wake_source);
}

static int start(struct wake_source *wake_source)
{
	const int result =
		timer_init(&wake_source->recheck, wake_source->scheduler->loop, BASE_MONOTONIC,
			   TIMER_PLAIN, (struct callback){on_recheck, wake_source});

	wake_source->wakeup_time = NSEC_NEVER;
	wake_source->ring_time = NSEC_NEVER;
	wake_source->boot_ring.time = NSEC_NEVER;
	wake_source->listener = (struct listener){.on_change = on_change, .context = wake_source};
	engine_listen(wake_source->scheduler->engine, &wake_source->listener);
	take_over(wake_source);
	hand_over(wake_source); /* a takeover does not load the stored claim */
	return result;
}

int wake_source_configure(struct wake_source *wake_source)
{
	struct scheduler *scheduler = wake_source->scheduler;
	int result = wake_source->listener.on_change ? 0 : start(wake_source);

	if (result == 0)
		result = scheduler_set_waking(scheduler, !is_off(wake_source));
	if (scheduler->may_wake && !wake_source->watch.loop)
		rtc_watch_init(&wake_source->watch, scheduler->loop, on_rtc_changed, wake_source);
	if (wake_source->rtc.error)
		forget_probe(&wake_source->rtc);
	wake_source->outdated = true;
	return result < 0 ? result : search(wake_source);
}

void wake_source_finish(struct wake_source *wake_source)
{
	rtc_watch_finish(&wake_source->watch);
	timer_finish(&wake_source->recheck);
}

/* When the next wakeup alarm needs the machine, since boot, if we must add it to the RTC. */
static nsec_t find_wakeup_time(const struct wake_source *wake_source)
{
	if (wake_source->kind != SLEEP_NONE || !keeps_wakeups(wake_source))
		return NSEC_NEVER;

	const struct moment now = clock_moment();

	return nsec_add(plan_wake(wake_source->scheduler->engine, &now).left, now.on[BASE_BOOT]);
}

bool wake_source_is_outdated(const struct wake_source *wake_source)
{
	const nsec_t time = find_wakeup_time(wake_source);
	const nsec_t armed = wake_source->wakeup_time;

	return wake_source->outdated ||
	       (time != armed && nsec_sub(nsec_max(time, armed), nsec_min(time, armed)) > MOVE_MIN);
}

static struct rtc_request make_request(const struct wake_source *wake_source, nsec_t left)
{
	const bool powers_down =
		wake_source->kind != SLEEP_NONE && wake_source->kind != SLEEP_SUSPEND;

	return (struct rtc_request){
		.left = left,
		/* An alarm that rings while the machine is still on its way down wakes nothing. */
		.soonest = nsec_max(RTC_SOONEST,
				    powers_down ? wake_source->config->power_down_time : 0),
		.range = range_of(wake_source, &wake_source->rtc),
		.resolution = resolution_of(wake_source, &wake_source->rtc),
	};
}

static void note_result(struct wake_source *wake_source, int result)
{
	if (result == wake_source->last_error)
		return;
	if (result < 0)
		log_message(LOG_ERR,
			    "cannot set the alarm of %s, so nothing will wake this machine from "
			    "hibernation or power-off: %s",
			    wake_source->rtc.name, strerror(-result));
	wake_source->last_error = result;
	find_problem(wake_source);
}

/* Returns the time until the alarm that the chip then holds. */
static nsec_t write_chip(struct wake_source *wake_source, nsec_t left)
{
	struct rtc *rtc = &wake_source->rtc;
	struct rtc_claim claim = wake_source->store->claim;
	struct rtc_request request = make_request(wake_source, left);
	struct rtc_outcome outcome;

	if (!wake_source->claim_checked)
		rtc_recover_claim(rtc, &claim, &request);

	int result = rtc_claim(rtc, &claim, &request, &outcome);

	/* The probe was put off, and this chip turns out to have no seconds. */
	if (outcome.rounded) {
		rtc->resolution = NSEC_PER_MIN;
		request = make_request(wake_source, left);
		result = rtc_claim(rtc, &claim, &request, &outcome);
		timer_arm_after(&wake_source->recheck, RECHECK_FIRST);
	}
	note_result(wake_source, result);
	set_claim(wake_source, claim);
	wake_source->claim_checked |= result == 0;
	wake_source->ring_time =
		claim.ours ? nsec_add(outcome.held_for, clock_read(BASE_BOOT)) : NSEC_NEVER;
	hand_over(wake_source);
	return outcome.held_for;
}

nsec_t wake_source_arm(struct wake_source *wake_source, enum sleep_kind kind, nsec_t left)
{
	wake_source->kind = kind;
	wake_source->outdated = false;
	wake_source->wakeup_time = find_wakeup_time(wake_source);
	left = nsec_min(left, nsec_sub(wake_source->wakeup_time, clock_read(BASE_BOOT)));
	if (!wake_source->rtc.name[0])
		return NSEC_NEVER;
	if (left == NSEC_NEVER && !wake_source->store->claim.ours) {
		wake_source->claim_checked = true;
		wake_source->ring_time = NSEC_NEVER;
		return NSEC_NEVER;
	}

	const nsec_t held_for = write_chip(wake_source, left);

	/* The RTC holds one time. Once that has passed, it is free for the next. */
	return left == NSEC_NEVER ? NSEC_NEVER : nsec_add(held_for, NSEC_PER_SEC);
}

void wake_source_prepare_stop(struct wake_source *wake_source, const struct zone *local)
{
	const struct moment now = clock_moment();
	const struct rtc *rtc = &wake_source->rtc;

	wake_source_search(wake_source);
	/* Only then is the system's clock known to be the newer of the two. */
	if (rtc->name[0] && (wake_source->clock_stepped || rtc_gave_system_time(rtc)) &&
	    plan_lead(wake_source->scheduler->engine, &now).alarm)
		settime_correct_rtc(rtc, local);
}

static bool has_just_passed(nsec_t time, const struct moment *now)
{
	const nsec_t left = nsec_sub(time, now->on[BASE_BOOT]);

	return left <= WAKE_EARLY_MAX && left >= -WAKE_LATE_MAX;
}

enum early_wake wake_source_early_wake(const struct wake_source *wake_source, nsec_t left)
{
	const struct moment now = clock_moment();
	const bool has_slept = now.on[BASE_BOOT] - now.on[BASE_MONOTONIC] > NSEC_PER_MSEC;
	const nsec_t resolution = resolution_of(wake_source, &wake_source->rtc);
	const struct ring ring = has_slept ? (struct ring){wake_source->ring_time,
							   wake_source->store->claim.at_range}
					   : wake_source->boot_ring;
	const bool chip_rang = has_just_passed(ring.time, &now);

	if (left <= WAKE_EARLY_MAX || left == NSEC_NEVER || wake_source->problem.text[0])
		return EARLY_WAKE_NONE;
	if (chip_rang && resolution > NSEC_PER_SEC && left <= resolution + WAKE_EARLY_MAX)
		return EARLY_WAKE_RESOLUTION;
	if (chip_rang && ring.at_range)
		return EARLY_WAKE_RANGE;
	return has_slept && has_just_passed(wake_source->scheduler->range_time, &now)
		       ? EARLY_WAKE_RANGE
		       : EARLY_WAKE_NONE;
}

static void describe_seconds(FILE *out, const char *key, int64_t seconds)
{
	if (seconds)
		fprintf(out, "%s=%" PRId64 "\n", key, seconds);
	else
		fprintf(out, "%s=\n", key);
}

void wake_source_describe(const struct wake_source *wake_source, FILE *out)
{
	const struct rtc *rtc = &wake_source->rtc;
	const bool can_wake = !wake_source->problem.text[0];
	char driver[CONFIG_WORD_SIZE] = "";
	nsec_t range = 0;
	nsec_t resolution = 0;
	rtc_time_t time = 0;
	rtc_time_t alarm = 0;

	if (rtc->name[0]) {
		range = range_of(wake_source, rtc);
		resolution = resolution_of(wake_source, rtc);
		rtc_read_driver(rtc, driver);
		rtc_read_time(rtc, &time);
		rtc_read_alarm(rtc, &alarm);
	}
	fprintf(out, "can_wake=%s\nwake_problem=%s\nrtc=%s\n", can_wake ? "yes" : "no",
		wake_source->problem.text, rtc->name[0] ? rtc->name : "none");
	describe_seconds(out, "rtc_range", range / NSEC_PER_SEC);
	describe_seconds(out, "rtc_time", time);
	describe_seconds(out, "rtc_alarm", alarm);
	fprintf(out, "rtc_alarm_owner=%s\nrtc_problem=%s\nrtc_driver=%s\n",
		!alarm                                    ? ""
		: alarm == wake_source->store->claim.ours ? "alarmfs"
							  : "other",
		wake_source->last_error < 0 ? strerror(-wake_source->last_error) : "", driver);
	describe_seconds(out, "rtc_resolution", nsec_ceil(resolution, NSEC_PER_SEC));
	fprintf(out, "wake_method=%s\n",
		!can_wake                    ? ""
		: keeps_wakeups(wake_source) ? "rtc"
					     : "timers");
}
