#include "fs/fields.h"

#include <errno.h>
#include <pwd.h>
#include <string.h>

#include "fs/node.h"
#include "os/clock.h"
#include "text/format.h"

#define PREFIX "user.alarm."

const char *const field_names[FIELD_COUNT] = {
	"type", "name", "state", "due", "next", "repeat", "waiters", "owner", "label",
};

static const char *const state_names[] = {
	[STATE_IDLE] = "idle",       [STATE_ARMED] = "armed",   [STATE_PENDING] = "pending",
	[STATE_SNOOZED] = "snoozed", [STATE_MISSED] = "missed",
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

/* With a size of 0 the caller asks how much room it needs. */
static void answer(fuse_req_t request, const char *bytes, size_t length, size_t size)
{
	if (size == 0)
		fuse_reply_xattr(request, length);
	else if (size < length)
		fuse_reply_err(request, ERANGE);
	else
		fuse_reply_buf(request, bytes, length);
}

/* The kernel lets only those who may read a file ask for its "user." attributes. */
void field_op_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t size)
{
	const struct fs *fs = fs_of(request);
	struct alarm *alarm =
		strncmp(name, PREFIX, strlen(PREFIX)) == 0 ? node_alarm(fs, inode) : NULL;
	char text[FIELD_SIZE];

	for (enum field field = 0; alarm && field < FIELD_COUNT; field++) {
		if (strcmp(name + strlen(PREFIX), field_names[field]) != 0)
			continue;

		const struct moment now = clock_moment();

		engine_refresh(fs->engine, alarm, now.on[type_table[alarm->type].base]);
		answer(request, text, field_format(text, field, alarm, fs->zones->local, &now),
		       size);
		return;
	}
	fuse_reply_err(request, ENODATA);
}

void field_op_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size)
{
	char names[FIELD_SIZE] = "";
	size_t length = 0;

	for (enum field field = 0; inode >= INODE_ALARMS && field < FIELD_COUNT; field++)
		length += 1 + (size_t)snprintf(names + length, sizeof(names) - length, PREFIX "%s",
					       field_names[field]);
	answer(request, names, length, size);
}
