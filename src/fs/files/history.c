/* `history`: the past sleeps, oldest first, a page for each read. */
#include <errno.h>

#include "../open/stream.h"
#include "kinds.h"

struct history {
	struct handle handle;
	int64_t position; /* see power_read_history() */
};

static void read_history(struct handle *handle, const struct read *read)
{
	struct history *history = container_of(handle, struct history, handle);
	int64_t position = history->position;
	struct buffer page = {0};

	if (stream_reply_unread(handle, read))
		return;
	power_read_history(handle->fs->power, handle->caller.uid, &position, &page);
	if (page.failed) {
		reply_error(read->request, ENOMEM);
	} else {
		history->position = position;
		handle_touch(handle);
		stream_reply(handle, read, page.bytes ? (char *)page.bytes : "", page.length);
	}
	buffer_finish(&page);
}

static const struct saved_field history_fields[] = {
	SAVED(struct history, position),
	SAVED_END,
};

const struct file_kind history_kind = {
	.size = sizeof(struct history),
	.read = read_history,
	.fields = history_fields,
};
