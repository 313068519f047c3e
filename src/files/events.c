#include "files/events.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "fuse/node.h"
#include "fuse/wait.h"
#include "os/clock.h"
#include "text/format.h"
#include "text/sanitize.h"

enum {
	QUEUE_FIRST_SIZE = 4096,
	QUEUE_MAX_SIZE = 256 * 1024,
	REPLY_MAX = 8192, /* a copy is kept, to seek back in */
	DETAILS_SIZE = 160,
	WORD_SIZE = 4 * sizeof(struct node_path),
	EVENT_SIZE = WORD_SIZE + 2 * DETAILS_SIZE,
	DEFERRED_AT_OPEN = 1024,
};

struct stream {
	struct handle handle;
	struct list link;
	char *queue;
	size_t size;
	size_t start; /* the bytes from here to `end` are unread */
	size_t end;
	uint64_t lost; /* since the last of them */
	bool has_waited;
};

static const char *const event_names[CHANGE_KIND_COUNT] = {
	[CHANGE_SET] = "set",
	[CHANGE_SNOOZED] = "snoozed",
	[CHANGE_DISMISSED] = "dismissed",
	[CHANGE_CANCELLED] = "cancelled",
	[CHANGE_REMOVED] = "removed",
	[CHANGE_RENAMING] = "removed",
	[CHANGE_RENAMED] = "set",
	[CHANGE_FIRED] = "fired",
	[CHANGE_MISSED] = "missed",
	[CHANGE_CLOCK] = "time_changed",
	[CHANGE_ZONE] = "time_changed",
	[CHANGE_SUSPEND] = "suspend",
	[CHANGE_RESUME] = "resume",
};

static void describe(char details[DETAILS_SIZE], const struct change *change)
{
	const enum change_kind kind = change->kind;
	const struct alarm *alarm = change->alarm;
	nsec_t due = NSEC_NEVER;

	if (alarm && (kind == CHANGE_SET || kind == CHANGE_RENAMED))
		due = timing_earliest(&alarm->timing);
	else if (alarm && kind == CHANGE_SNOOZED)
		due = alarm->timing.snooze;
	details[0] = '\0';
	if (due != NSEC_NEVER)
		snprintf(details, DETAILS_SIZE, " due=%s", format_seconds(due).text);
	else if (kind == CHANGE_FIRED || kind == CHANGE_MISSED)
		snprintf(details, DETAILS_SIZE, " due=%s count=%" PRIu64,
			 format_seconds(change->fire.due).text, change->fire.count);
	else if (kind == CHANGE_CLOCK || kind == CHANGE_ZONE)
		snprintf(details, DETAILS_SIZE, " cause=%s",
			 kind == CHANGE_CLOCK ? "clock" : "zone");
	else if (kind == CHANGE_SUSPEND)
		snprintf(details, DETAILS_SIZE, " kind=%s", change->sleep_kind);
	else if (kind == CHANGE_RESUME)
		snprintf(details, DETAILS_SIZE, " slept=%s", format_seconds(change->slept).text);
}

static void compose(char line[EVENT_SIZE], const char *event, const char *subject,
		    const char *details)
{
	snprintf(line, EVENT_SIZE, "%s %s %s%s\n", format_seconds(clock_read(BASE_WALL)).text,
		 event, subject, details);
}

static bool grow(struct stream *stream)
{
	const size_t size = stream->size ? 2 * stream->size : QUEUE_FIRST_SIZE;
	const ptrdiff_t growth = (ptrdiff_t)(size - stream->size);

	/* The first allocation is free of charge: there must be room for a `lost` event. */
	if (size > QUEUE_MAX_SIZE ||
	    (stream->size && !handle_charge_memory(&stream->handle, growth)))
		return false;

	char *queue = realloc(stream->queue, size);

	if (!queue) {
		handle_charge_memory(&stream->handle, stream->size ? -growth : 0);
		return false;
	}
	stream->queue = queue;
	stream->size = size;
	return true;
}

static bool append(struct stream *stream, const char *line)
{
	const size_t length = strlen(line);

	if (stream->end + length > stream->size && stream->start > 0) {
		memmove(stream->queue, stream->queue + stream->start, stream->end - stream->start);
		stream->end -= stream->start;
		stream->start = 0;
	}
	if (stream->end + length > stream->size && !grow(stream))
		return false;
	memcpy(stream->queue + stream->end, line, length);
	stream->end += length;
	return true;
}

void events_on_change(struct fs *fs, const struct change *change)
{
	char subject[WORD_SIZE] = "-";
	char details[DETAILS_SIZE];
	char line[EVENT_SIZE];

	/* A withdrawn file was never set, and a refused write changes nothing. */
	if (list_is_empty(&fs->streams) || !event_names[change->kind] ||
	    (change->alarm && change->alarm->withdrawn))
		return;
	if (change->alarm)
		sanitize_word(subject, sizeof(subject),
			      node_path(fs, node_inode(change->alarm), NULL).text);
	describe(details, change);
	compose(line, event_names[change->kind], subject, details);
	list_for_each (link, &fs->streams) {
		struct stream *stream = container_of(link, struct stream, link);

		if (change->alarm && !caller_may_see(&stream->handle.caller, change->alarm))
			continue;
		if (stream->lost || !append(stream, line))
			stream->lost++;
	}
	fs->streams_have_events = true;
}

/* Once half of a full queue has been read, adds a `lost` event and accepts events again. */
static void report_loss(struct stream *stream)
{
	char details[DETAILS_SIZE];
	char line[EVENT_SIZE];

	if (!stream->lost || stream->end - stream->start > stream->size / 2)
		return;
	snprintf(details, sizeof(details), " count=%" PRIu64, stream->lost);
	compose(line, "lost", "-", details);
	if (append(stream, line))
		stream->lost = 0;
}

static void answer_read(struct stream *stream, const struct read *read)
{
	const char *unread = stream->queue + stream->start;
	const size_t room = read->size < REPLY_MAX ? read->size : REPLY_MAX;
	size_t size = stream->end - stream->start;

	if (size > room) {
		const char *newline = memrchr(unread, '\n', room);

		size = newline ? (size_t)(newline + 1 - unread) : room;
	}
	if (seek_reply(&stream->handle, read, unread, size))
		stream->start += size;
	report_loss(stream);
}

void events_answer_reads(struct fs *fs)
{
	if (!fs->streams_have_events)
		return;
	fs->streams_have_events = false;
	list_for_each (link, &fs->streams) {
		struct stream *stream = container_of(link, struct stream, link);

		for (struct wait *wait;
		     stream->start < stream->end && (wait = wait_first(&stream->handle));) {
			const struct read read = wait_end(wait);

			answer_read(stream, &read);
		}
	}
}

static void read_events(struct handle *handle, const struct read *read)
{
	struct stream *stream = container_of(handle, struct stream, handle);

	report_loss(stream);
	if (stream->start < stream->end)
		answer_read(stream, read);
	else
		stream->has_waited |= wait_begin(handle, read, stream->has_waited);
}

static void open_events(struct handle *handle, fuse_req_t request)
{
	const struct moment now = clock_moment();

	caller_learn_groups(&handle->caller, request);
	/* Deferred changes are from before the open, so they are made now and not reported. */
	engine_run_deferred(handle->fs->engine, &now, DEFERRED_AT_OPEN);
	engine_watch(handle->fs->engine, true);
	list_append(&handle->fs->streams, &container_of(handle, struct stream, handle)->link);
}

static void release_events(struct handle *handle)
{
	struct stream *stream = container_of(handle, struct stream, handle);

	engine_watch(handle->fs->engine, false);
	list_remove(&stream->link);
	if (stream->size)
		handle_charge_memory(handle, QUEUE_FIRST_SIZE - (ptrdiff_t)stream->size);
	free(stream->queue);
}

const struct file_kind events_kind = {
	.size = sizeof(struct stream),
	.seeking = SEEKS_BACK,
	.open = open_events,
	.read = read_events,
	.release = release_events,
};
