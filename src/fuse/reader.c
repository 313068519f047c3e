#include "fuse/reader.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "fuse/wait.h"
#include "os/clock.h"
#include "os/process.h"
#include "text/command.h"
#include "text/format.h"

enum {
	LINE_SIZE = COMMAND_LINE_MAX + 256
};

void reader_init(struct reader *reader)
{
	list_init(&reader->link);
}

static void drop_kept(struct reader *reader)
{
	free(reader->kept_text);
	reader->kept_text = NULL;
	reader->has_kept = false;
}

static void drop_rest(struct reader *reader)
{
	free(reader->rest);
	reader->rest = NULL;
	reader->rest_at = 0;
}

void reader_rewind(struct reader *reader)
{
	drop_kept(reader);
	drop_rest(reader);
	reader->notified = false;
	reader->eofs_owed = 0;
	reader->shared = false;
	reader->error = 0;
	reader->error_delivered = false;
	if (!wait_first(&reader->handle))
		list_remove(&reader->link);
}

void reader_rewind_handle(struct handle *handle)
{
	reader_rewind(container_of(handle, struct reader, handle));
}

void reader_leave(struct reader *reader)
{
	/* No read waits while a line is ready, but one that the guard answered may be on record. */
	for (struct wait *wait; (wait = wait_first(&reader->handle));)
		fuse_reply_err(wait_end(wait).request, EINTR);
	list_remove(&reader->link);
}

static size_t compose(char line[LINE_SIZE], const struct notification *notification)
{
	const struct fire *fire = &notification->fire;
	const char *space = notification->text ? " " : "";
	const char *text = notification->text ? notification->text : "";

	if (fire->count == 0)
		return (size_t)snprintf(line, LINE_SIZE, "%s%s%s\n",
					format_seconds_short(fire->due).text, space, text);

	const nsec_t late = nsec_max(0, nsec_sub(clock_read(notification->base), fire->due));

	return (size_t)snprintf(line, LINE_SIZE, "%s %" PRIu64 " %s%s%.*s\n",
				format_seconds(fire->due).text, fire->count,
				format_seconds(late).text, space, COMMAND_LINE_MAX, text);
}

bool reader_notify(struct reader *reader, const struct read *read,
		   const struct notification *notification)
{
	char line[LINE_SIZE];
	const size_t length = compose(line, notification);
	const size_t size = read->size < length ? read->size : length;
	char *rest = size < length ? strdup(line + size) : NULL;

	if (size < length && !rest) {
		fuse_reply_err(read->request, ENOMEM);
		return false;
	}
	if (!seek_reply(&reader->handle, read, line, size)) {
		free(rest);
		return false;
	}
	drop_rest(reader);
	reader->rest = rest;
	reader->notified = true;
	reader->shared = ++reader->eofs_owed > 1;
	return true;
}

static void reply_rest(struct reader *reader, const struct read *read)
{
	const char *rest = reader->rest + reader->rest_at;
	const size_t size = strnlen(rest, read->size);

	if (seek_reply(&reader->handle, read, rest, size))
		reader->rest_at += size;
	if (reader->rest[reader->rest_at] == '\0')
		drop_rest(reader);
}

bool reader_continue(struct reader *reader, const struct read *read)
{
	/*
	 * A second `cat` on a shared descriptor must not succeed on the first one's end of file,
	 * nor get what was kept for one that was killed.
	 */
	const bool spent =
		reader->notified && !reader->rest && (!reader->shared || reader->eofs_owed == 0);

	if ((spent || !list_is_empty(&reader->link) || reader->has_kept) &&
	    !process_same_thread_group(read->thread, reader->handle.last_reader))
		reader_rewind(reader);
	if (reader->rest) {
		reply_rest(reader, read);
	} else if (reader->notified) {
		if (fuse_reply_buf(read->request, NULL, 0) == 0 && reader->eofs_owed > 0)
			reader->eofs_owed--;
	} else if (reader->has_kept) {
		if (reader_notify(reader, read, &reader->kept)) {
			drop_kept(reader);
			reader_leave(reader);
		}
	} else if (reader->error) {
		reader->error_delivered |= fuse_reply_err(read->request, reader->error) == 0;
	} else {
		return false;
	}
	return true;
}

bool reader_wait(struct reader *reader, const struct read *read, struct list *readers)
{
	const bool returns = !list_is_empty(&reader->link);

	if (!wait_begin(&reader->handle, read, returns) || returns)
		return false;
	list_append(readers, &reader->link);
	return true;
}

bool readers_notify(struct list *readers, const struct notification *notification)
{
	bool reached = false;

	list_for_each (link, readers) {
		struct reader *reader = container_of(link, struct reader, link);

		for (struct wait *wait; (wait = wait_first(&reader->handle));) {
			const bool arrived = reader_notify(reader, &wait->read, notification);

			wait_end(wait);
			if (arrived)
				list_remove(link);
			reached |= arrived;
		}
	}
	return reached;
}

void readers_keep(struct list *readers, const struct notification *notification)
{
	list_for_each (link, readers) {
		struct reader *reader = container_of(link, struct reader, link);
		struct fire fire = notification->fire;

		if (reader->has_kept)
			fire_merge(&fire, reader->kept.fire);
		drop_kept(reader);
		reader->has_kept = true;
		reader->kept_text = notification->text ? strdup(notification->text) : NULL;
		reader->kept = (struct notification){fire, notification->base, reader->kept_text};
	}
}

void readers_fail(struct list *readers, int error)
{
	for (struct list *link; (link = list_pop(readers));) {
		struct reader *reader = container_of(link, struct reader, link);

		reader->error = error;
		reader->error_delivered = false;
		for (struct wait *wait; (wait = wait_first(&reader->handle));)
			reader->error_delivered |=
				fuse_reply_err(wait_end(wait).request, error) == 0;
	}
}
