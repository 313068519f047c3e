#include "wake_source.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "core/plan.h"
#include "os/clock.h"
#include "os/log.h"

#define SEARCH_PAUSE NSEC_PER_SEC
/* The RTC's alarm is set at least this far ahead, or the RTC might tick past it as it is set. */
#define RTC_SOONEST (2 * NSEC_PER_SEC)
/* A wakeup alarm that seems to have moved by less has only been converted between clocks anew. */
#define MOVE_MIN (100 * NSEC_PER_MSEC)
/* inotify reports a device before the kernel has registered it, or has released it. */
#define RECHECK_FIRST NSEC_PER_SEC
/* A kernel whose clock NTP has stepped copies it to the RTC, unannounced, within 11 minutes. */
#define RECHECK_LAST (11 * NSEC_PER_MIN)

enum {
	EVENTS_SIZE = 4096
};

static const struct saved_field rtc_fields[] = {
	SAVED(struct rtc, name), /* empty for no RTC */
	SAVED(struct rtc, range),
	SAVED(struct rtc, resolution),
	SAVED(struct rtc, provisional),
	SAVED(struct rtc, error),
	SAVED_END,
};

/* With the RTCs saved, the next server need not probe them, which clears their alarms briefly. */
static const struct saved_field source_fields[] = {
	SAVED_STRUCT(struct wake_source, rtc, rtc_fields),
	SAVED_STRUCT(struct wake_source, timer_rtc, rtc_fields),
	SAVED(struct wake_source, claim.ours),
	SAVED(struct wake_source, claim.displaced),
	SAVED(struct wake_source, claim.at_range),
	SAVED_UNUSED,
	SAVED(struct wake_source, clock_stepped),
	SAVED(struct wake_source, ring_time),
	SAVED_UNUSED,
	SAVED_UNUSED,
	SAVED(struct wake_source, recheck_delay),
	SAVED_END,
};

static const struct handover_kind source_kind = {HANDOVER_WAKE_SOURCE,
						 .item_offset = offsetof(struct wake_source, item),
						 .fields = source_fields};

static void touch(struct wake_source *source)
{
	handover_touch(&source->item, &source_kind);
}

static bool is_off(const struct wake_source *source)
{
	return strcmp(source->config->rtc, "none") == 0;
}

static bool is_same(const struct rtc *a, const struct rtc *b)
{
	return strcmp(a->name, b->name) == 0;
}

static nsec_t range_of(const struct wake_source *source, const struct rtc *rtc)
{
	if (source->config->rtc_range != SPAN_AUTO)
		return source->config->rtc_range;
	return rtc->range ? rtc->range : RTC_RANGE_ASSUMED;
}

/* How far ahead our RTC may be set for that kind of sleep. */
static nsec_t range_for(const struct wake_source *source, enum sleep_kind kind)
{
	const nsec_t range = range_of(source, &source->rtc);
	const bool may_suspend = kind != SLEEP_HIBERNATE && kind != SLEEP_POWEROFF;

	return source->has_amd_limit && may_suspend && source->config->rtc_range == SPAN_AUTO
		       ? nsec_min(range, RTC_AMD_RANGE)
		       : range;
}

/* The config can only make the resolution coarser than the chip's. */
static nsec_t resolution_of(const struct wake_source *source, const struct rtc *rtc)
{
	const nsec_t configured = source->config->rtc_resolution;

	return nsec_max(rtc->resolution, configured == SPAN_AUTO ? NSEC_PER_SEC : configured);
}

/* Whether we must keep wakeup alarms in the RTC, since the waking timers cannot end a suspend. */
static bool bypasses_timers(const struct wake_source *source)
{
	return source->rtc.name[0] && source->scheduler->may_wake &&
	       (!is_same(&source->rtc, &source->timer_rtc) || source->scheduler->timer_lag ||
		source->has_amd_limit);
}

static void set_claim(struct wake_source *source, struct rtc_claim claim)
{
	source->claim = claim;
	if (store_set_rtc_claim(source->store, claim))
		touch(source);
}

const char *wake_source_problem(const struct wake_source *source)
{
	return source->problem.text[0] ? source->problem.text : NULL;
}

nsec_t wake_source_resolution(const struct wake_source *source)
{
	return resolution_of(source, &source->rtc);
}

static void find_problem(struct wake_source *source)
{
	const struct reason before = source->problem;
	const struct rtc *rtc = &source->rtc;
	struct reason *problem = &source->problem;

	problem->text[0] = '\0';
	if (is_off(source))
		reason_set(problem, 0, "the config says rtc = none");
	else if (!rtc->name[0] && strcmp(source->config->rtc, "auto") != 0)
		reason_set(problem, 0, "%s is missing or has no alarm; set rtc = auto",
			   source->config->rtc);
	else if (!rtc->name[0])
		reason_set(problem, 0, "there is no RTC with an alarm in /sys/class/rtc");
	else if (!source->scheduler->may_wake)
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
	else if (source->last_error < 0 && bypasses_timers(source))
		reason_set(problem, 0, "the alarm of %s cannot be set: %s", rtc->name,
			   strerror(-source->last_error));
	if (problem->text[0] && strcmp(problem->text, before.text) != 0)
		log_message(
			LOG_WARNING,
			"wakeup alarms cannot wake this machine, and fire only while it is awake: "
			"%s",
			problem->text);
}

static int fit_scheduler(struct wake_source *source)
{
	const struct rtc *rtc = &source->timer_rtc;

	if (!rtc->name[0])
		return scheduler_fit_to_rtc(source->scheduler, NSEC_NEVER, NSEC_PER_SEC);
	return scheduler_fit_to_rtc(source->scheduler, range_of(source, rtc),
				    resolution_of(source, rtc));
}

/* Completes `found` with what is known of that chip already, and probes for the rest. */
static void examine(struct wake_source *source, struct rtc *found)
{
	char path[PATH_MAX];

	if (!found->name[0])
		return;
	if (is_same(found, &source->rtc))
		*found = source->rtc;
	else if (is_same(found, &source->timer_rtc))
		*found = source->timer_rtc;
	/* Has inotify report each close of the RTC's device, for as long as that exists. */
	snprintf(path, sizeof(path), "/dev/%s", found->name);
	if (source->devices.fd >= 0)
		inotify_add_watch(source->devices.fd, path, IN_CLOSE);
	if (rtc_probe(found, source->config->rtc_range == SPAN_AUTO) == -EAGAIN)
		timer_arm_after(&source->recheck, RECHECK_FIRST);
}

/* Takes our alarm out of any RTC but `chosen`. */
static void withdraw_from_others(struct wake_source *source, const struct rtc *chosen)
{
	const struct rtc_request none = {.left = NSEC_NEVER};
	struct rtc_claim claim = source->claim;
	struct rtc_outcome outcome;
	struct rtc holder;

	if (!claim.ours || !rtc_find_holding(&holder, claim.ours) || is_same(&holder, chosen))
		return;
	rtc_claim(&holder, &claim, &none, &outcome);
	set_claim(source, claim);
}

static bool differs(const struct rtc *a, const struct rtc *b)
{
	return !is_same(a, b) || a->range != b->range || a->resolution != b->resolution ||
	       a->provisional != b->provisional || a->error != b->error;
}

static int search(struct wake_source *source)
{
	struct rtc rtc = {0};
	struct rtc timer_rtc = {0};

	if (!is_off(source)) {
		rtc_find(&rtc, source->config->rtc);
		rtc_find_for_timers(&timer_rtc);
		source->has_amd_limit = rtc_has_amd_limit();
	}
	examine(source, &rtc);
	if (is_same(&timer_rtc, &rtc))
		timer_rtc = rtc;
	else
		examine(source, &timer_rtc);
	if (!is_same(&rtc, &source->rtc)) {
		/* Until a chip that the config names appears, the old one's alarm is left set. */
		if (rtc.name[0] || (is_off(source) && source->rtc.name[0]))
			withdraw_from_others(source, &rtc);
		source->claim_checked = false;
		source->last_error = 0;
	}
	if (differs(&rtc, &source->rtc) || differs(&timer_rtc, &source->timer_rtc)) {
		source->rtc = rtc;
		source->timer_rtc = timer_rtc;
		source->outdated = true;
		touch(source);
	}

	const int result = fit_scheduler(source);

	find_problem(source);
	source->searched = clock_read(BASE_MONOTONIC);
	return result;
}

void wake_source_refresh(struct wake_source *source)
{
	if (clock_read(BASE_MONOTONIC) - source->searched >= SEARCH_PAUSE)
		search(source);
}

/* The search waits, so that our probe is not in the way of a script that goes on using the RTC. */
static void recheck_soon(struct wake_source *source)
{
	source->outdated = true;
	source->searched = -SEARCH_PAUSE;
	timer_arm_after(&source->recheck, RECHECK_FIRST);
}

/* The device `name` has come or gone, so what we know under that name is of another chip. */
static void forget_device(struct wake_source *source, const char *name)
{
	if (strcmp(name, source->rtc.name) == 0)
		source->rtc = (struct rtc){0};
	if (strcmp(name, source->timer_rtc.name) == 0)
		source->timer_rtc = (struct rtc){0};
}

static void on_device_events(void *context)
{
	struct wake_source *source = context;
	_Alignas(struct inotify_event) char events[EVENTS_SIZE];
	const ssize_t size = read(source->devices.fd, events, sizeof(events));

	for (ssize_t at = 0; at < size;) {
		const struct inotify_event *event = (const void *)(events + at);

		if (event->len == 0) {
			/* A program has used an RTC. IN_IGNORED comes just ahead of IN_DELETE. */
			if (!(event->mask & IN_IGNORED))
				recheck_soon(source);
		} else if (strncmp(event->name, "rtc", strlen("rtc")) == 0) {
			if (event->mask & IN_DELETE)
				rtc_await_removal(event->name);
			forget_device(source, event->name);
			recheck_soon(source);
		}
		at += (ssize_t)(sizeof(*event) + event->len);
	}
}

static void watch_devices(struct wake_source *source)
{
	const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	source->watches_devices = true;
	if (fd >= 0 && inotify_add_watch(fd, "/dev", IN_CREATE | IN_DELETE) >= 0 &&
	    loop_watch(source->scheduler->loop, &source->devices, fd, EPOLLIN) == 0)
		return;
	log_message(LOG_WARNING,
		    "cannot watch /dev (%s); send SIGHUP after adding an RTC or setting its time",
		    strerror(errno));
	if (fd >= 0)
		close(fd);
}

/* After a step of the clock, the checks go on at growing intervals while our alarm is set. */
static void on_recheck(void *context)
{
	struct wake_source *source = context;

	if (source->recheck_delay) {
		const bool goes_on = source->recheck_delay < RECHECK_LAST && source->claim.ours;

		source->recheck_delay = goes_on ? 2 * source->recheck_delay : 0;
		timer_arm_after(&source->recheck, goes_on ? source->recheck_delay : NSEC_NEVER);
		touch(source);
	}
	search(source);
	source->outdated = true;
}

static void on_change(void *context, const struct change *change)
{
	struct wake_source *source = context;

	if (change->kind != CHANGE_CLOCK)
		return;
	source->clock_stepped = true;
	if (source->rtc.name[0] && source->scheduler->may_wake) {
		source->recheck_delay = RECHECK_FIRST;
		timer_arm_after(&source->recheck, RECHECK_FIRST);
	}
	touch(source);
}

int wake_source_init(struct wake_source *source)
{
	const int result = timer_init(&source->recheck, source->scheduler->loop, BASE_MONOTONIC,
				      TIMER_PLAIN, (struct callback){on_recheck, source});

	source->devices = (struct watch){.fd = -1, .ready = {on_device_events, source}};
	source->wakeup_time = NSEC_NEVER;
	source->ring_time = NSEC_NEVER;
	source->listener = (struct listener){.on_change = on_change, .context = source};
	engine_listen(source->scheduler->engine, &source->listener);
	/* The store has the claim only in the first server. Later ones must tell it. */
	source->claim = store_rtc_claim(source->store);
	if (handover_restore(&source->item, &source_kind))
		set_claim(source, source->claim);
	if (source->recheck_delay)
		timer_arm_after(&source->recheck, RECHECK_FIRST);
	touch(source);
	return result;
}

int wake_source_configure(struct wake_source *source)
{
	const int result = scheduler_set_waking(source->scheduler, !is_off(source));

	if (source->scheduler->may_wake && !source->watches_devices)
		watch_devices(source);
	/* A chip that has failed is probed again. */
	if (source->rtc.error)
		source->rtc.range = source->rtc.resolution = 0;
	source->outdated = true;
	return result < 0 ? result : search(source);
}

void wake_source_finish(struct wake_source *source)
{
	loop_close(source->scheduler->loop, &source->devices);
	timer_finish(&source->recheck);
	list_remove(&source->listener.link);
}

/* When the next wakeup alarm is, on the boot clock, if it must be in the RTC without a notice. */
static nsec_t find_wakeup_time(const struct wake_source *source)
{
	if (source->kind != SLEEP_NONE || !bypasses_timers(source))
		return NSEC_NEVER;

	const struct moment now = clock_moment();

	return nsec_add(plan_wake(source->scheduler->engine, &now).left, now.on[BASE_BOOT]);
}

bool wake_source_is_outdated(const struct wake_source *source)
{
	const nsec_t time = find_wakeup_time(source);
	const nsec_t armed = source->wakeup_time;

	return source->outdated ||
	       (time != armed && nsec_sub(nsec_max(time, armed), nsec_min(time, armed)) > MOVE_MIN);
}

static struct rtc_request make_request(const struct wake_source *source, nsec_t left)
{
	const bool powers_down = source->kind != SLEEP_NONE && source->kind != SLEEP_SUSPEND;

	return (struct rtc_request){
		.left = left,
		/* An alarm that rings while the machine is still on its way down wakes nothing. */
		.soonest = nsec_max(RTC_SOONEST, powers_down ? source->config->power_down_time : 0),
		.range = range_for(source, source->kind),
		.resolution = resolution_of(source, &source->rtc),
	};
}

static void note_result(struct wake_source *source, int result)
{
	if (result == source->last_error)
		return;
	if (result < 0)
		log_message(LOG_ERR,
			    "cannot set the alarm of %s, so nothing will wake this machine from "
			    "hibernation or power-off: %s",
			    source->rtc.name, strerror(-result));
	source->last_error = result;
	find_problem(source);
}

/* Returns the time until the chip's alarm rings, be that ours or another program's. */
static nsec_t write_chip(struct wake_source *source, nsec_t left)
{
	struct rtc *rtc = &source->rtc;
	struct rtc_claim claim = source->claim;
	struct rtc_request request = make_request(source, left);
	struct rtc_outcome outcome;

	if (!source->claim_checked)
		rtc_recover_claim(rtc, &claim, &request);

	int result = rtc_claim(rtc, &claim, &request, &outcome);

	/* The probe was put off, and this chip turns out to have no seconds. */
	if (outcome.rounded) {
		rtc->resolution = NSEC_PER_MIN;
		request = make_request(source, left);
		result = rtc_claim(rtc, &claim, &request, &outcome);
		timer_arm_after(&source->recheck, RECHECK_FIRST);
	}
	note_result(source, result);
	set_claim(source, claim);
	source->claim_checked |= result == 0;
	source->ring_time =
		claim.ours ? nsec_add(outcome.rings_in, clock_read(BASE_BOOT)) : NSEC_NEVER;
	touch(source);
	return outcome.rings_in;
}

nsec_t wake_source_arm(struct wake_source *source, enum sleep_kind kind, nsec_t left)
{
	source->kind = kind;
	source->outdated = false;
	source->wakeup_time = find_wakeup_time(source);
	left = nsec_min(left, nsec_sub(source->wakeup_time, clock_read(BASE_BOOT)));
	if (!source->rtc.name[0])
		return NSEC_NEVER;
	if (left == NSEC_NEVER && !source->claim.ours) {
		source->claim_checked = true;
		source->ring_time = NSEC_NEVER;
		return NSEC_NEVER;
	}

	const nsec_t rings_in = write_chip(source, left);

	/* The RTC holds one time. Once that has passed, it is free for the next. */
	return left == NSEC_NEVER ? NSEC_NEVER : nsec_add(rings_in, NSEC_PER_SEC);
}

void wake_source_prepare_stop(struct wake_source *source)
{
	const struct moment now = clock_moment();
	const struct rtc *rtc = &source->rtc;

	wake_source_refresh(source);
	/* The system's clock is the better one only if it was stepped, or came from this RTC. */
	if (rtc->name[0] && (source->clock_stepped || rtc_gave_system_time(rtc)) &&
	    plan_lead(source->scheduler->engine, &now).alarm)
		rtc_correct_time(rtc, source->zone);
}

int wake_source_set_clock(const struct wake_source *source, nsec_t time, struct reason *reason)
{
	const struct timespec setting = clock_timespec(time);
	/* Opened first, so that a busy RTC refuses the write before anything has changed. */
	const int fd = is_off(source) ? -ENOENT : rtc_open(&source->rtc);
	int result = 0;

	if (fd < 0 && fd != -ENOENT && fd != -ENODEV && fd != -ENXIO)
		return reason_set(reason, -fd, "cannot open the RTC: %s", strerror(-fd));
	if (clock_settime(CLOCK_REALTIME, &setting) < 0)
		result = reason_set(reason, errno, "the kernel will not set the clock to that: %s",
				    strerror(errno));
	if (result == 0 && fd >= 0) {
		const int outcome = rtc_set_time(fd, time, source->zone);

		if (outcome < 0)
			log_message(LOG_WARNING, "set the clock, but not the RTC: %s",
				    strerror(-outcome));
	}
	if (fd >= 0)
		close(fd);
	return result;
}

static void describe_seconds(FILE *out, const char *key, int64_t seconds)
{
	if (seconds)
		fprintf(out, "%s=%" PRId64 "\n", key, seconds);
	else
		fprintf(out, "%s=\n", key);
}

void wake_source_describe(const struct wake_source *source, FILE *out)
{
	const struct rtc *rtc = &source->rtc;
	const bool can_wake = !wake_source_problem(source);
	char driver[CONFIG_WORD_SIZE] = "";
	nsec_t range = 0;
	nsec_t resolution = 0;
	rtc_time_t time = 0;
	rtc_time_t alarm = 0;

	if (rtc->name[0]) {
		range = range_for(source, SLEEP_SUSPEND);
		resolution = resolution_of(source, rtc);
		rtc_read_driver(rtc, driver);
		rtc_read_time(rtc, &time);
		rtc_read_alarm(rtc, &alarm);
	}

	const char *owner = alarm == source->claim.ours ? "alarmfs" : "other";
	const char *method = bypasses_timers(source) ? "rtc" : "timers";

	fprintf(out, "can_wake=%s\nwake_problem=%s\nrtc=%s\n", can_wake ? "yes" : "no",
		source->problem.text, rtc->name[0] ? rtc->name : "none");
	describe_seconds(out, "rtc_range", range / NSEC_PER_SEC);
	describe_seconds(out, "rtc_time", time);
	describe_seconds(out, "rtc_alarm", alarm);
	fprintf(out, "rtc_alarm_owner=%s\nrtc_problem=%s\nrtc_driver=%s\n", alarm ? owner : "",
		source->last_error < 0 ? strerror(-source->last_error) : "", driver);
	describe_seconds(out, "rtc_resolution", nsec_ceil(resolution, NSEC_PER_SEC));
	fprintf(out, "wake_method=%s\n", can_wake ? method : "");
}
