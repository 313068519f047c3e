#include "power/waker.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "os/clock.h"
#include "os/log.h"

#define SEARCH_PAUSE NSEC_PER_SEC

static bool is_off(const struct waker *waker)
{
	return strcmp(waker->config->rtc, "none") == 0;
}

static nsec_t find_range(struct waker *waker, const struct rtc *rtc)
{
	nsec_t range = RTC_RANGE_ASSUMED;

	if (waker->config->rtc_range != SPAN_AUTO)
		return waker->config->rtc_range;
	if (rtc_probe_range(rtc, &range) == -EBUSY)
		waker->range_is_sure = false;
	return range;
}

static void find_problem(struct waker *waker)
{
	const struct reason before = waker->problem;
	struct reason *problem = &waker->problem;

	problem->text[0] = '\0';
	if (is_off(waker))
		reason_set(problem, 0, "the config says rtc = none");
	else if (!waker->rtc.name[0] && strcmp(waker->config->rtc, "auto") != 0)
		reason_set(problem, 0, "%s is missing or has no alarm; set rtc = auto",
			   waker->config->rtc);
	else if (!waker->rtc.name[0])
		reason_set(problem, 0, "there is no RTC with an alarm in /sys/class/rtc");
	else if (!waker->scheduler->may_wake)
		reason_set(problem, 0, "the daemon lacks CAP_WAKE_ALARM; use the system mount");
	else if (rtc_wakeup_is_disabled(&waker->rtc))
		reason_set(problem, 0,
			   "the RTC may not wake; write enabled to "
			   "/sys/class/rtc/%s/device/power/wakeup",
			   waker->rtc.name);
	if (problem->text[0] && strcmp(problem->text, before.text) != 0)
		log_say(LOG_WARNING,
			"wakeup alarms cannot wake this machine, and fire only while it is awake: "
			"%s",
			problem->text);
}

static void search(struct waker *waker)
{
	struct rtc kernels = {""};
	nsec_t timer_range = NSEC_NEVER;

	waker->searched = clock_read(BASE_MONOTONIC);
	waker->rtc.name[0] = '\0';
	waker->range = 0;
	waker->range_is_sure = is_off(waker) || rtc_find(&waker->rtc, waker->config->rtc);
	if (waker->rtc.name[0])
		waker->range = find_range(waker, &waker->rtc);
	/* The alarm clocks go to the kernel's choice of RTC, whichever is ours. */
	if (!is_off(waker) && rtc_find(&kernels, "auto"))
		timer_range = strcmp(kernels.name, waker->rtc.name) == 0
				      ? waker->range
				      : find_range(waker, &kernels);
	scheduler_set_range(waker->scheduler, timer_range);
}

int waker_configure(struct waker *waker)
{
	const int result = scheduler_set_waking(waker->scheduler, !is_off(waker));

	search(waker);
	find_problem(waker);
	return result;
}

void waker_search(struct waker *waker)
{
	if (clock_read(BASE_MONOTONIC) - waker->searched < SEARCH_PAUSE)
		return;
	if (!waker->range_is_sure)
		search(waker);
	waker->searched = clock_read(BASE_MONOTONIC);
	find_problem(waker);
}

nsec_t waker_set(struct waker *waker, nsec_t left)
{
	struct rtc_claim *claim = &waker->keeper->claim;
	const struct rtc_claim before = *claim;
	nsec_t held_for;

	if (!waker->rtc.name[0] || (left == NSEC_NEVER && !claim->ours))
		return NSEC_NEVER;

	const int result =
		rtc_claim(&waker->rtc, claim,
			  left == NSEC_NEVER ? left : nsec_min(left, waker->range), &held_for);

	if (result < 0 && result != waker->last_error)
		log_say(LOG_ERR,
			"cannot set the alarm of %s, so nothing will wake this machine from "
			"hibernation or power-off: %s",
			waker->rtc.name, strerror(-result));
	waker->last_error = result;
	if (claim->ours != before.ours || claim->displaced != before.displaced)
		waker->keeper->save_claim(waker->keeper);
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

void waker_describe(const struct waker *waker, FILE *out)
{
	rtc_time_t time = 0;
	rtc_time_t alarm = 0;

	if (waker->rtc.name[0]) {
		rtc_read_time(&waker->rtc, &time);
		rtc_read_alarm(&waker->rtc, &alarm);
	}
	fprintf(out, "can_wake=%s\nwake_problem=%s\nrtc=%s\n",
		waker->problem.text[0] ? "no" : "yes", waker->problem.text,
		waker->rtc.name[0] ? waker->rtc.name : "none");
	describe_seconds(out, "rtc_range", waker->range / NSEC_PER_SEC);
	describe_seconds(out, "rtc_time", time);
	describe_seconds(out, "rtc_alarm", alarm);
	fprintf(out, "rtc_alarm_owner=%s\nrtc_problem=%s\n",
		!alarm                               ? ""
		: alarm == waker->keeper->claim.ours ? "alarmfs"
						     : "other",
		waker->last_error < 0 ? strerror(-waker->last_error) : "");
}
