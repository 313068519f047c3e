#include "power/wake_source.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "os/clock.h"
#include "os/log.h"

#define SEARCH_PAUSE NSEC_PER_SEC

static bool is_off(const struct wake_source *wake_source)
{
	return strcmp(wake_source->config->rtc, "none") == 0;
}

static nsec_t find_range(struct wake_source *wake_source, const struct rtc *rtc)
{
	nsec_t range = RTC_RANGE_ASSUMED;

	if (wake_source->config->rtc_range != SPAN_AUTO)
		return wake_source->config->rtc_range;
	if (rtc_probe_range(rtc, &range) == -EBUSY)
		wake_source->range_is_sure = false;
	return range;
}

static void find_problem(struct wake_source *wake_source)
{
	const struct reason before = wake_source->problem;
	struct reason *problem = &wake_source->problem;

	problem->text[0] = '\0';
	if (is_off(wake_source))
		reason_set(problem, 0, "the config says rtc = none");
	else if (!wake_source->rtc.name[0] && strcmp(wake_source->config->rtc, "auto") != 0)
		reason_set(problem, 0, "%s is missing or has no alarm; set rtc = auto",
			   wake_source->config->rtc);
	else if (!wake_source->rtc.name[0])
		reason_set(problem, 0, "there is no RTC with an alarm in /sys/class/rtc");
	else if (!wake_source->scheduler->may_wake)
		reason_set(problem, 0, "the daemon lacks CAP_WAKE_ALARM; use the system mount");
	else if (rtc_wakeup_is_disabled(&wake_source->rtc))
		reason_set(problem, 0,
			   "the RTC may not wake; write enabled to "
			   "/sys/class/rtc/%s/device/power/wakeup",
			   wake_source->rtc.name);
	if (problem->text[0] && strcmp(problem->text, before.text) != 0)
		log_message(
			LOG_WARNING,
			"wakeup alarms cannot wake this machine, and fire only while it is awake: "
			"%s",
			problem->text);
}

static void search(struct wake_source *wake_source)
{
	struct rtc timer_rtc = {""};
	nsec_t timer_range = NSEC_NEVER;

	wake_source->searched = clock_read(BASE_MONOTONIC);
	wake_source->rtc.name[0] = '\0';
	wake_source->range = 0;
	wake_source->range_is_sure =
		is_off(wake_source) || rtc_find(&wake_source->rtc, wake_source->config->rtc);
	if (wake_source->rtc.name[0])
		wake_source->range = find_range(wake_source, &wake_source->rtc);
	/* The waking timers use the RTC that the kernel chose, whichever the config names. */
	if (!is_off(wake_source) && rtc_find(&timer_rtc, "auto"))
		timer_range = strcmp(timer_rtc.name, wake_source->rtc.name) == 0
				      ? wake_source->range
				      : find_range(wake_source, &timer_rtc);
	scheduler_set_range(wake_source->scheduler, timer_range);
}

int wake_source_configure(struct wake_source *wake_source)
{
	const int result = scheduler_set_waking(wake_source->scheduler, !is_off(wake_source));

	search(wake_source);
	find_problem(wake_source);
	return result;
}

void wake_source_search(struct wake_source *wake_source)
{
	if (clock_read(BASE_MONOTONIC) - wake_source->searched < SEARCH_PAUSE)
		return;
	if (!wake_source->range_is_sure)
		search(wake_source);
	wake_source->searched = clock_read(BASE_MONOTONIC);
	find_problem(wake_source);
}

nsec_t wake_source_set(struct wake_source *wake_source, nsec_t left)
{
	struct rtc_claim *claim = &wake_source->store->claim;
	const struct rtc_claim before = *claim;
	nsec_t held_for;

	if (!wake_source->rtc.name[0] || (left == NSEC_NEVER && !claim->ours))
		return NSEC_NEVER;

	const int result = rtc_claim(&wake_source->rtc, claim,
				     left == NSEC_NEVER ? left : nsec_min(left, wake_source->range),
				     &held_for);

	if (result < 0 && result != wake_source->last_error)
		log_message(LOG_ERR,
			    "cannot set the alarm of %s, so nothing will wake this machine from "
			    "hibernation or power-off: %s",
			    wake_source->rtc.name, strerror(-result));
	wake_source->last_error = result;
	if (claim->ours != before.ours || claim->displaced != before.displaced)
		store_save_claim(wake_source->store);
	/* The RTC holds one time. Once that has passed, it is free for the next. */
	return left == NSEC_NEVER ? NSEC_NEVER : nsec_add(held_for, NSEC_PER_SEC);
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
	rtc_time_t time = 0;
	rtc_time_t alarm = 0;

	if (wake_source->rtc.name[0]) {
		rtc_read_time(&wake_source->rtc, &time);
		rtc_read_alarm(&wake_source->rtc, &alarm);
	}
	fprintf(out, "can_wake=%s\nwake_problem=%s\nrtc=%s\n",
		wake_source->problem.text[0] ? "no" : "yes", wake_source->problem.text,
		wake_source->rtc.name[0] ? wake_source->rtc.name : "none");
	describe_seconds(out, "rtc_range", wake_source->range / NSEC_PER_SEC);
	describe_seconds(out, "rtc_time", time);
	describe_seconds(out, "rtc_alarm", alarm);
	fprintf(out, "rtc_alarm_owner=%s\nrtc_problem=%s\n",
		!alarm                                    ? ""
		: alarm == wake_source->store->claim.ours ? "alarmfs"
							  : "other",
		wake_source->last_error < 0 ? strerror(-wake_source->last_error) : "");
}
