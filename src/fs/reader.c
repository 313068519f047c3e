#include "fs/reader.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "fs/stream.h"
#include "fs/wait.h"
#include "os/clock.h"
#include "os/process.h"
#include "text/command.h"
#include "text/format.h"

enum {
	LINE_SIZE = COMMAND_LINE_MAX + 256
};

/* No machine runs through all process ids in less. */
#define PID_REUSE_MIN NSEC_PER_SEC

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

static void drop_recipients(struct reader *reader)
{
	free(reader->recipients);
	reader->recipients = NULL;
	reader->recipient_count = 0;
}

/* Forgets what was meant for a process that has been waiting. */
static void forget_wait(struct reader *reader)
{
	drop_kept(reader);
	reader->error = 0;
	reader->error_delivered = false;
	if (!wait_is_under_way(&reader->handle))
		list_remove(&reader->link);
}

void reader_rewind(struct reader *reader)
{
	forget_wait(reader);
	drop_recipients(reader);
	stream_drop_unread(&reader->handle);
	handle_touch(&reader->handle);
}

void reader_rewind_handle(struct handle *handle)
{
	reader_rewind(container_of(handle, struct reader, handle));
}

void reader_leave(struct reader *reader)
{
	/* No read waits while a line is ready, but one that the guard answered may be on record. */
	for (struct read read; wait_take(&reader->handle, &read);)
		reply_error(read.request, EINTR);
	wait_set_polling(&reader->handle, false);
	list_remove(&reader->link);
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

/* Whoever goes on with a line takes the place of the one that began it. */
void reader_add_recipient(struct handle *handle, const struct read *read)
{
	struct reader *reader = container_of(handle, struct reader, handle);

	if (reader->recipient_count > 0)
		reader->recipient_count--;
	append_recipient(reader, recipient_of(read));
}

void reader_forget_recipient(struct handle *handle, uint64_t owner)
{
	struct reader *reader = container_of(handle, struct reader, handle);

	for (size_t i = reader->recipient_count; i > 0; i--)
		if (reader->recipients[i - 1].thread == 0 &&
		    reader->recipients[i - 1].owner == owner) {
			reader->recipients[i - 1] = reader->recipients[--reader->recipient_count];
			handle_touch(handle);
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

void reader_notify(struct reader *reader, const struct read *read,
		   const struct notification *notification)
{
	drop_recipients(reader);
	send_line(reader, read, notification);
}

bool reader_continue(struct reader *reader, const struct read *read)
{
	struct handle *handle = &reader->handle;

	if (stream_reply_unread(handle, read)) {
		reader_add_recipient(handle, read);
		return true;
	}
	/*
	 * Processes can share a descriptor. End of file passes for success, so it is only for one
	 * that has had the line. If several had it at once, the others may still be coming for
	 * theirs.
	 */
	if (is_recipient(reader, read)) {
		reply_bytes(read->request, NULL, 0);
		return true;
	}
	if (reader->recipient_count == 1)
		drop_recipients(reader);
	/* Nor does a process get what was kept for one that has been killed. */
	if ((!list_is_empty(&reader->link) || reader->has_kept) &&
	    !process_same_thread_group(read->thread, handle->last_reader))
		forget_wait(reader);
	if (reader->has_kept) {
		reader_notify(reader, read, &reader->kept);
		drop_kept(reader);
		reader_leave(reader);
		return true;
	}
	if (reader->error) {
		reply_error(read->request, reader->error);
		reader->error_delivered = true;
	}
	return reader->error != 0;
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
		struct read read;

		wait_wake_poller(&reader->handle);
		if (!wait_take(&reader->handle, &read))
			continue;
		reader_notify(reader, &read, notification);
		while (wait_take(&reader->handle, &read))
			send_line(reader, &read, notification);
		list_remove(link);
		reached = true;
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

void reader_pack(const struct handle *handle, struct buffer *pack)
{
	const struct reader *reader = const_container_of(handle, struct reader, handle);

	pack_number(pack, !list_is_empty(&reader->link));
	pack_number(pack, reader->has_kept);
	pack_number(pack, reader->kept.fire.due);
	pack_number(pack, (int64_t)reader->kept.fire.count);
	pack_number(pack, reader->kept.base);
	pack_text(pack, reader->kept_text);
	pack_number(pack, reader->error);
	pack_number(pack, reader->error_delivered);
	pack_number(pack, (int64_t)reader->recipient_count);
	for (size_t i = 0; i < reader->recipient_count; i++) {
		pack_number(pack, reader->recipients[i].since);
		pack_number(pack, (int64_t)reader->recipients[i].owner);
		pack_number(pack, reader->recipients[i].thread);
	}
}

void reader_unpack(struct reader *reader, struct unpack *unpack, struct list *readers)
{
	reader_init(reader);
	if (unpack_number(unpack))
		list_append(readers, &reader->link);
	reader->has_kept = unpack_number(unpack);
	reader->kept.fire.due = unpack_number(unpack);
	reader->kept.fire.count = (uint64_t)unpack_number(unpack);
	reader->kept.base = (enum time_base)unpack_number(unpack);
	reader->kept.text = reader->kept_text = unpack_copy(unpack, NULL);
	reader->error = (int)unpack_number(unpack);
	reader->error_delivered = unpack_number(unpack);
	for (int64_t count = unpack_number(unpack); count > 0; count--) {
		struct recipient recipient;

		recipient.since = unpack_number(unpack);
		recipient.owner = (uint64_t)unpack_number(unpack);
		recipient.thread = (pid_t)unpack_number(unpack);
		append_recipient(reader, recipient);
	}
}
