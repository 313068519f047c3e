#include "power/history.h"

#include "os/log.h"
#include "text/format.h"

static struct mention mention_alarm(const struct alarm *alarm, nsec_t time)
{
	struct mention mention = {.time = time, .owner = alarm->owner.uid, .is_alarm = true};

	snprintf(mention.text, sizeof(mention.text), "%s/%s", type_table[alarm->type].name,
		 alarm->name);
	return mention;
}

void history_sleep(struct history *history, const char *how, struct wake wake,
		   const struct moment *now, const struct zone *zone)
{
	struct mention *mention = &history->slept_for;

	if (!wake.alarm) {
		*mention = (struct mention){0};
		log_say(LOG_INFO, "%s: no alarm is set to wake the machine", how);
		return;
	}
	*mention = mention_alarm(wake.alarm,
				 moment_convert(now, timing_shown_due(&wake.alarm->timing),
						type_table[wake.alarm->type].base, BASE_WALL));
	log_say(LOG_INFO, "%s: sleeping for %s, due %s", how, mention->text,
		format_local(mention->time, zone).text);
}

void history_wake(struct history *history, struct alarm *alarm, bool at_range, nsec_t slept,
		  const struct moment *now)
{
	struct mention *mention = &history->woken_by;
	const char *cause = mention->text;

	if (alarm) {
		*mention = mention_alarm(alarm, now->on[BASE_WALL]);
		engine_count_wakeup(alarm);
	} else if (at_range) {
		*mention = (struct mention){"rtc_range", .time = now->on[BASE_WALL]};
		cause = "the RTC at the end of its range";
	} else {
		*mention = (struct mention){"other", .time = now->on[BASE_WALL]};
		cause = "something else";
	}
	log_say(LOG_INFO, "resumed after %s: woken by %s",
		format_span(slept - slept % NSEC_PER_MSEC).text, cause);
}

static void describe(const struct mention *mention, const char *key, const char *time_key,
		     uid_t reader, FILE *out)
{
	const bool hidden = mention->is_alarm && reader != 0 && reader != mention->owner;

	fprintf(out, "%s=%s\n%s=%s\n", key, hidden ? "alarm" : mention->text, time_key,
		mention->time
			? format_seconds_short(mention->time - mention->time % NSEC_PER_SEC).text
			: "");
}

void history_describe(const struct history *history, uid_t reader, FILE *out)
{
	describe(&history->slept_for, "slept_for", "slept_for_due", reader, out);
	describe(&history->woken_by, "last_wake", "last_wake_time", reader, out);
}
