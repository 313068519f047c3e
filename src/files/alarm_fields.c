#include "files/alarm_fields.h"

#include <pwd.h>
#include <string.h>

#include "text/format.h"

const char *const field_names[FIELD_COUNT] = {
	"type", "name", "state", "due", "next", "repeat", "waiters", "owner", "label",
};

static const char *const state_names[] = {
	[STATE_IDLE] = "idle",       [STATE_ARMED] = "armed",   [STATE_PENDING] = "pending",
	[STATE_SNOOZED] = "snoozed", [STATE_MISSED] = "missed", [STATE_PAUSED] = "paused",
};

const char *field_user(struct account *account)
{
	if (account->name)
		return account->name;

	const struct passwd *user = getpwuid(account->uid);

	if (user)
		account->name = strdup(user->pw_name);
	else if (asprintf(&account->name, "%lu", (unsigned long)account->uid) < 0)
		account->name = NULL;
	return account->name ? account->name : "-";
}

static size_t put(char text[FIELD_SIZE], const char *value)
{
	const size_t length = strnlen(value, FIELD_SIZE - 1);

	memcpy(text, value, length);
	text[length] = '\0';
	return length;
}

size_t field_format(char text[FIELD_SIZE], enum field field, const struct alarm *alarm,
		    const struct zone *zone, const struct moment *now)
{
	const struct timing *timing = &alarm->timing;
	nsec_t time;

	switch (field) {
	case FIELD_TYPE:
		return put(text, type_table[alarm->type].name);
	case FIELD_NAME:
		return put(text, alarm->name);
	case FIELD_STATE:
		return put(text, state_names[timing_state(timing)]);
	case FIELD_DUE:
		time = timing_shown_due(timing);
		return put(text, time == NSEC_NEVER ? "-" : format_seconds(time).text);
	case FIELD_NEXT:
		time = moment_convert(now, timing_earliest(timing), type_table[alarm->type].base,
				      BASE_WALL);
		return put(text, time >= NSEC_LIMIT ? "-" : format_local(time, zone).text);
	case FIELD_REPEAT:
		if (timing->calendar)
			return put(text, calendar_text(timing->calendar));
		return put(text, timing->period ? format_span(timing->period).text : "-");
	case FIELD_WAITERS:
		return (size_t)snprintf(text, FIELD_SIZE, "%lu", (unsigned long)alarm->waiters);
	case FIELD_OWNER:
		return put(text, field_user(alarm->account));
	case FIELD_LABEL:
	case FIELD_COUNT:
		break;
	}
	return put(text, timing->label ? timing->label : "");
}
