#include "state/record.h"

#include <errno.h>

#include "core/correction.h"
#include "os/log.h"
#include "state/record_columns.h"
#include "text/calendar/calendar.h"

void record_bind(const struct record *record, sqlite3_stmt *put)
{
	for (int i = 0; i < COLUMN_COUNT; i++) {
		if (record->lacks_past && i >= FORMAT_1_COLUMNS)
			sqlite3_bind_null(put, i + 1);
		else if (record_columns[i].size)
			sqlite3_bind_int64(put, i + 1,
					   column_get_number(record, &record_columns[i]));
		else
			sqlite3_bind_text(put, i + 1, column_get_text(record, &record_columns[i]),
					  -1, SQLITE_STATIC);
	}
}

int record_init_from_row(struct record *record, sqlite3_stmt *select)
{
	const int present = sqlite3_column_count(select);

	*record = (struct record){
		.lacks_past = present <= COLUMN_SET_AT ||
			      sqlite3_column_type(select, COLUMN_SET_AT) == SQLITE_NULL,
	};
	for (int i = 0; i < COLUMN_COUNT; i++) {
		const struct column *column = &record_columns[i];

		if (i >= FORMAT_1_COLUMNS && record->lacks_past) {
			if (column->size)
				column_set_number(record, column, column->usual);
		} else if (!column->size) {
			const char *text = (const char *)sqlite3_column_text(select, i);

			if (column_set_text(record, column, text, TEXT_MAX + 1) < 0)
				return -ENOMEM;
		} else if (sqlite3_column_type(select, i) != SQLITE_INTEGER ||
			   !column_set_number(record, column, sqlite3_column_int64(select, i))) {
			return -EBADMSG;
		}
	}
	return record_is_sound(record) ? 0 : -EBADMSG;
}

static const struct zone *find_or_local(void *context, const char *name)
{
	const struct zone_source *zones = context;
	const struct zone *zone = zones->find(zones->context, name);

	return zone ? zone : zones->local;
}

/* A zone that has left the zone database must not take its alarms with it. */
static int read_calendar(const struct record *record, struct zone_source zones,
			 struct calendar **calendar)
{
	const struct zone_source lenient = {zones.local, find_or_local, &zones};
	int (*const parse)(const char *, const struct zone_source *, struct calendar **,
			   struct reason *) =
		record->lacks_past ? calendar_parse_format_1 : calendar_parse;
	struct reason why;
	int result = parse(record->calendar, &zones, calendar, &why);

	if (result == -EINVAL) {
		log_message(LOG_WARNING, "%s/%s: %s; trying the local zone",
			    type_table[record->type].name, record->name, why.text);
		result = parse(record->calendar, &lenient, calendar, &why);
	}
	return result == 0 || result == -ENOMEM ? result : -EBADMSG;
}

int record_take_timing(struct record *record, const struct zone_source *zones, nsec_t wall_now,
		       struct timing *timing)
{
	struct calendar *calendar = NULL;
	const int result = record->calendar ? read_calendar(record, *zones, &calendar) : 0;

	if (result < 0)
		return result;
	*timing = record->timing;
	timing->calendar = calendar;
	timing->line = record->line;
	record->timing.label = NULL;
	record->line = NULL;
	if (record->lacks_past)
		correction_infer_past(timing, wall_now);
	timing_rezone(timing, zones->local, wall_now);
	return 0;
}
