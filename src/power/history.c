#include "power/history.h"

#include "os/log.h"
#include "text/format.h"

static struct cause_record cause_from_alarm(const struct alarm *alarm, nsec_t time)
{
	struct cause_record record = {.time = time, .owner = alarm->owner.uid, .is_alarm = true};

	snprintf(record.text, sizeof(record.text), "%s/%s", type_table[alarm->type].name,
		 alarm->name);
	return record;
}

void history_sleep(struct history *history, const char *how, struct wake wake,
		   const struct moment *now, const struct zone *zone)
{
	struct cause_record *record = &history->slept_for;

	if (!wake.alarm) {
		*record = (struct cause_record){0};
		log_message(LOG_INFO, "%s: no alarm is set to wake the machine", how);
		return;
	}
	*record = cause_from_alarm(wake.alarm,
				   moment_convert(now, timing_shown_due(&wake.alarm->timing),
						  type_table[wake.alarm->type].base, BASE_WALL));
	log_message(LOG_INFO, "%s: sleeping for %s, due %s", how, record->text,
		    format_local(record->time, zone).text);
}

void history_wake(struct history *history, struct alarm *alarm, bool at_range, nsec_t slept,
		  const struct moment *now)
{
	struct cause_record *record = &history->woken_by;
	const char *cause = record->text;

	if (alarm) {
		*record = cause_from_alarm(alarm, now->on[BASE_WALL]);
		engine_count_wakeup(alarm);
	} else if (at_range) {
		*record = (struct cause_record){"rtc_range", .time = now->on[BASE_WALL]};
		cause = "the RTC at the end of its range";
	} else {
		*record = (struct cause_record){"other", .time = now->on[BASE_WALL]};
		cause = "something else";
	}
	if (slept == NSEC_NEVER)
		log_message(LOG_INFO, "powered on by %s", cause);
	else
		log_message(LOG_INFO, "resumed after %s: woken by %s",
			    format_span(slept - slept % NSEC_PER_MSEC).text, cause);
}

static void describe(const struct cause_record *record, const char *key, const char *time_key,
		     uid_t reader, FILE *out)
{
	const bool hidden = record->is_alarm && reader != 0 && reader != record->owner;

	fprintf(out, "%s=%s\n%s=%s\n", key, hidden ? "alarm" : record->text, time_key,
		record->time ? format_seconds_short(record->time - record->time % NSEC_PER_SEC).text
			     : "");
}

void history_describe(const struct history *history, uid_t reader, FILE *out)
{
	describe(&history->slept_for, "slept_for", "slept_for_due", reader, out);
	describe(&history->woken_by, "last_wake", "last_wake_time", reader, out);
}

static void pack_record(const struct cause_record *record, struct buffer *pack)
{
	pack_text(pack, record->text);
	pack_number(pack, record->time);
	pack_number(pack, record->owner);
	pack_number(pack, record->is_alarm);
}

static void unpack_record(struct cause_record *record, struct unpack *unpack)
{
	const char *text = unpack_text(unpack);

	snprintf(record->text, sizeof(record->text), "%s", text ? text : "");
	record->time = unpack_number(unpack);
	record->owner = (uid_t)unpack_number(unpack);
	record->is_alarm = unpack_number(unpack);
}

void history_pack(const struct history *history, struct buffer *pack)
{
	pack_record(&history->slept_for, pack);
	pack_record(&history->woken_by, pack);
}

void history_unpack(struct history *history, struct unpack *unpack)
{
	unpack_record(&history->slept_for, unpack);
	unpack_record(&history->woken_by, unpack);
}
