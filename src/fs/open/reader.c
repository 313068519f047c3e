#include "reader.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "os/clock.h"
#include "os/process.h"
#include "stream.h"
#include "text/command.h"
#include "text/format.h"
#include "wait.h"

enum {
	LINE_SIZE = COMMAND_LINE_MAX + 256
};

/* No machine runs through all process ids in less. */
#define PID_REUSE_MIN NSEC_PER_SEC

struct recipient {
	nsec_t since;   /* boot clock */
	uint64_t owner; /* as in struct read */
	pid_t thread;
};

static void drop_saved(struct reader *reader)
{
	free(reader->saved_text);
	reader->saved_text = NULL;
	reader->has_saved = false;
}

static void drop_recipients(struct reader *reader)
{
	free(reader->recipients);
	reader->recipients = NULL;
	reader->recipient_count = 0;
}

/* Forgets the line or the error that was meant for a process that has been waiting. */
static void forget_wait(struct reader *reader)
{
	drop_saved(reader);
	reader->error = 0;
	reader->error_delivered = false;
	if (!wait_is_under_way(&reader->handle))
		list_remove(&reader->link);
}

void reader_rewind(struct reader *reader)
{
	forget_wait(reader);
	drop_recipients(reader);
	buffer_finish(&reader->handle.unread);
	handle_touch(&reader->handle);
}

static bool is_from(const struct recipient *recipient, const struct read *read)
{
	if (read->thread == 0 || recipient->thread == 0)
		return read->thread == recipient->thread && read->owner == recipient->owner;
	return process_same_thread_group(read->thread, recipient->thread) &&
	       (clock_read(BASE_BOOT) - recipient->since < PID_REUSE_MIN ||
		!process_started_after(recipient->thread, recipient->since));
}

static bool is_recipient(const struct reader *reader, const struct read *read)
{
	/* From the end, where a process that reads a byte at a time finds itself first. */
	for (size_t i = reader->recipient_count; i > 0; i--)
		if (is_from(&reader->recipients[i - 1], read))
			return true;
	return false;
}

static void append_recipient(struct reader *reader, struct recipient recipient)
{
	struct recipient *grown =
		reallocarray(reader->recipients, reader->recipient_count + 1, sizeof(*grown));

	if (!grown)
		return;
	reader->recipients = grown;
	grown[reader->recipient_count++] = recipient;
}

static struct recipient recipient_of(const struct read *read)
{
	return (struct recipient){clock_read(BASE_BOOT), read->owner, read->thread};
}

void reader_replace_recipient(struct reader *reader, const struct read *read)
{
	if (reader->recipient_count > 0)
		reader->recipient_count--;
	append_recipient(reader, recipient_of(read));
}

void reader_forget_recipient(struct reader *reader, uint64_t owner)
{
	for (size_t i = reader->recipient_count; i > 0; i--)
		if (reader->recipients[i - 1].thread == 0 &&
		    reader->recipients[i - 1].owner == owner) {
			reader->recipients[i - 1] = reader->recipients[--reader->recipient_count];
			handle_touch(&reader->handle);
		}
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

static void send_line(struct reader *reader, const struct read *read,
		      const struct notification *notification)
{
	char line[LINE_SIZE];

	stream_reply(&reader->handle, read, line, compose(line, notification));
	append_recipient(reader, recipient_of(read));
}

void reader_reply_line(struct reader *reader, const struct read *read,
		       const struct notification *notification)
{
	drop_recipients(reader);
	send_line(reader, read, notification);
	/* No read waits while a line is ready, but one that the guard answered may be on record. */
	for (struct read earlier; wait_take(&reader->handle, &earlier);)
		reply_error(earlier.request, EINTR);
	wait_set_polling(&reader->handle, false);
	list_remove(&reader->link);
}

bool reader_reply_owed(struct reader *reader, const struct read *read)
{
	struct handle *handle = &reader->handle;

	if (stream_reply_unread(handle, read)) {
		reader_replace_recipient(reader, read);
		return true;
	}
	/*
	 * Processes can share a descriptor. End of file passes for success, so it is only for a
	 * process that has had the line. If several had the line at once, they stay on record,
	 * since each has yet to read its end of file.
	 */
	if (is_recipient(reader, read)) {
		reply_bytes(read->request, NULL, 0);
		return true;
	}
	if (reader->recipient_count == 1)
		drop_recipients(reader);
	/* Nor does a process get what was saved for one that has been killed. */
	if ((!list_is_empty(&reader->link) || reader->has_saved) &&
	    !process_same_thread_group(read->thread, handle->last_reader))
		forget_wait(reader);
	if (reader->has_saved) {
		const struct notification saved = {reader->saved_fire, reader->saved_base,
						   reader->saved_text};

		reader_reply_line(reader, read, &saved);
		drop_saved(reader);
		return true;
	}
	if (reader->error) {
		reply_error(read->request, reader->error);
		reader->error_delivered = true;
	}
	return reader->error != 0;
}

bool reader_wait(struct reader *reader, const struct read *read)
{
	struct handle *handle = &reader->handle;
	const bool is_retry = !list_is_empty(&reader->link);

	if (!wait_begin(handle, read, is_retry) || is_retry)
		return false;
	list_append(handle->kind->readers(handle), &reader->link);
	return true;
}

void reader_peek(struct reader *reader, const struct read *read,
		 const struct notification *uncollected, int error)
{
	struct handle *handle = &reader->handle;
	struct notification seen = *uncollected;
	char line[LINE_SIZE];

	reader->peeks = true;
	wait_set_polling(handle, handle->poll_id != 0);
	if (list_is_empty(&reader->link))
		list_append(handle->kind->readers(handle), &reader->link);
	if (reader->has_saved) {
		if (seen.fire.count == 0)
			seen.text = reader->saved_text;
		fire_merge(&seen.fire, reader->saved_fire);
	}

	const size_t length = compose(line, &seen);

	/* The line comes whole at offset 0, since a second piece could be of another fire. */
	if (read->offset > 0)
		reply_bytes(read->request, NULL, 0);
	else if (error || seen.fire.count == 0)
		reply_error(read->request, error ? error : EAGAIN);
	else if (length > read->size)
		reply_error(read->request, EINVAL);
	else
		reply_bytes(read->request, line, length);
}

void readers_wake_peekers(struct list *readers)
{
	list_for_each (link, readers) {
		struct reader *reader = container_of(link, struct reader, link);

		if (reader->peeks)
			wait_wake_poller(&reader->handle);
	}
}

void readers_drop_peeked(struct list *readers, nsec_t due)
{
	list_for_each (link, readers) {
		struct reader *reader = container_of(link, struct reader, link);

		if (reader->peeks && reader->has_saved && reader->saved_fire.due <= due) {
			drop_saved(reader);
			handle_touch(&reader->handle);
		}
	}
}

bool readers_notify(struct list *readers, const struct notification *notification)
{
	bool reached = false;

	list_for_each (link, readers) {
		struct reader *reader = container_of(link, struct reader, link);
		struct read read;

		wait_wake_poller(&reader->handle);
		if (!wait_take(&reader->handle, &read))
			continue;
		drop_recipients(reader);
		do
			send_line(reader, &read, notification);
		while (wait_take(&reader->handle, &read));
		list_remove(link);
		reached = true;
	}
	return reached;
}

void readers_save_line(struct list *readers, const struct notification *notification)
{
	list_for_each (link, readers) {
		struct reader *reader = container_of(link, struct reader, link);
		struct fire fire = notification->fire;

		if (reader->has_saved)
			fire_merge(&fire, reader->saved_fire);
		drop_saved(reader);
		reader->saved_text = notification->text ? strdup(notification->text) : NULL;
		reader->saved_fire = fire;
		reader->saved_base = notification->base;
		reader->has_saved = true;
		wait_wake_poller(&reader->handle);
		handle_touch(&reader->handle);
	}
}

void readers_fail(struct list *readers, int error)
{
	for (struct list *link; (link = list_pop(readers));) {
		struct reader *reader = container_of(link, struct reader, link);

		reader->error = error;
		reader->error_delivered = false;
		for (struct read read; wait_take(&reader->handle, &read);
		     reader->error_delivered = true)
			reply_error(read.request, error);
		wait_wake_poller(&reader->handle);
		handle_touch(&reader->handle);
	}
}

static void pack_link(const void *object, struct buffer *out)
{
	const struct reader *reader = object;

	pack_number(out, !list_is_empty(&reader->link));
}

static void unpack_link(void *object, struct unpack *in)
{
	struct reader *reader = object;

	list_init(&reader->link);
	if (unpack_number(in))
		list_append(reader->handle.kind->readers(&reader->handle), &reader->link);
}

static const struct saved_field recipient_fields[] = {
	SAVED(struct recipient, since),
	SAVED(struct recipient, owner),
	SAVED(struct recipient, thread),
	SAVED_END,
};

static void pack_recipients(const void *object, struct buffer *out)
{
	const struct reader *reader = object;

	pack_number(out, (int64_t)reader->recipient_count);
	for (size_t i = 0; i < reader->recipient_count; i++)
		pack_fields(out, recipient_fields, &reader->recipients[i]);
}

static void unpack_recipients(void *reader, struct unpack *in)
{
	for (int64_t count = unpack_number(in); count > 0; count--) {
		struct recipient recipient = {0};

		unpack_fields(in, recipient_fields, &recipient);
		append_recipient(reader, recipient);
	}
}

const struct saved_field reader_fields[] = {
	SAVED_CUSTOM(pack_link, unpack_link),
	SAVED(struct reader, has_saved),
	SAVED(struct reader, saved_fire.due),
	SAVED(struct reader, saved_fire.count),
	SAVED(struct reader, saved_base),
	SAVED(struct reader, saved_text),
	SAVED(struct reader, error),
	SAVED(struct reader, error_delivered),
	SAVED_CUSTOM(pack_recipients, unpack_recipients),
	SAVED_END,
};
