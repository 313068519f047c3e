#include "fs/events.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "fs/feed.h"
#include "fs/node.h"
#include "fs/stream.h"
#include "fs/wait.h"
#include "os/clock.h"
#include "text/format.h"
#include "text/sanitize.h"

enum {
	DETAILS_SIZE = 160,
	WORD_SIZE = 4 * sizeof(struct node_path),
	EVENT_SIZE = WORD_SIZE + 2 * DETAILS_SIZE,
	DEFERRED_AT_OPEN = 1024,
	STREAMS_A_TURN = 16,
};

_Static_assert((int)EVENT_SIZE <= (int)FEED_PAGE_SIZE, "a line must fit in a page");

struct stream {
	struct handle handle;
	struct feed *feed; /* NULL if there was no memory for it */
	struct feed_position position;
	struct list
		link; /* while it waits: in its feed's `waiting`, and then in `fs->ready_streams` */
	bool has_waited;
};

static const char *const event_names[CHANGE_KIND_COUNT] = {
	[CHANGE_SET] = "set",
	[CHANGE_SNOOZED] = "snoozed",
	[CHANGE_DISMISSED] = "dismissed",
	[CHANGE_PAUSED] = "paused",
	[CHANGE_UNPAUSED] = "resumed",
	[CHANGE_CANCELLED] = "cancelled",
	[CHANGE_REMOVED] = "removed",
	[CHANGE_RENAMING] = "removed",
	[CHANGE_RENAMED] = "set",
	[CHANGE_FIRED] = "fired",
	[CHANGE_WENT_STALE] = "missed",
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

	if (alarm && (kind == CHANGE_SET || kind == CHANGE_UNPAUSED || kind == CHANGE_RENAMED))
		due = timing_earliest(&alarm->timing);
	else if (alarm && kind == CHANGE_SNOOZED)
		due = alarm->timing.snooze;
	details[0] = '\0';
	if (due != NSEC_NEVER)
		snprintf(details, DETAILS_SIZE, " due=%s", format_seconds(due).text);
	else if (kind == CHANGE_FIRED || kind == CHANGE_WENT_STALE)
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

static void compose(char line[EVENT_SIZE], const struct fs *fs, const struct change *change)
{
	char subject[WORD_SIZE] = "-";
	char details[DETAILS_SIZE];

	if (change->alarm)
		sanitize_word(subject, sizeof(subject),
			      node_path(fs, node_inode(change->alarm), NULL).text);
	describe(details, change);
	snprintf(line, EVENT_SIZE, "%s %s %s%s\n", format_seconds(clock_read(BASE_WALL)).text,
		 event_names[change->kind], subject, details);
}

void events_on_change(struct fs *fs, const struct change *change)
{
	char line[EVENT_SIZE];

	/* A withdrawn file was never set, and a refused write changes nothing. */
	if (!event_names[change->kind] || (change->alarm && change->alarm->withdrawn))
		return;
	line[0] = '\0';
	list_for_each (link, &fs->feeds) {
		struct feed *feed = container_of(link, struct feed, link);

		if (change->alarm && !caller_may_see(&feed->audience, change->alarm))
			continue;
		if (!line[0])
			compose(line, fs, change);
		feed_append(feed, line);
		for (struct list *waiting; (waiting = list_pop(&feed->waiting));)
			list_append(&fs->ready_streams, waiting);
	}
}

/* It bears the time of the first event after the gap, so that the times stay in order. */
static void reply_loss(struct stream *stream, const struct read *read, const struct feed_page *page)
{
	const char *blank = memchr(page->text, ' ', page->length);
	char line[DETAILS_SIZE];
	const int length = snprintf(line, sizeof(line), "%.*s lost - count=%" PRIu64 "\n",
				    (int)(blank - page->text), page->text,
				    page->start.events - stream->position.events);

	stream->position = page->start;
	stream_reply(&stream->handle, read, line, (size_t)length);
}

/* As many whole lines as fit. If none does, the rest of the first is kept for the next read. */
static void reply_lines(struct stream *stream, const struct read *read,
			const struct feed_page *page)
{
	const char *start = page->text + (stream->position.bytes - page->start.bytes);
	const char *end = page->text + page->length;
	const char *taken = start;

	while (taken < end) {
		const char *next = (const char *)memchr(taken, '\n', (size_t)(end - taken)) + 1;

		if (taken > start && (size_t)(next - start) > read->size)
			break;
		taken = next;
		stream->position.events++;
	}
	stream->position.bytes += (size_t)(taken - start);
	stream_reply(&stream->handle, read, start, (size_t)(taken - start));
}

static const struct feed_page *next_page(const struct stream *stream)
{
	return feed_page_at(stream->feed, stream->position.bytes);
}

static void await_events(struct stream *stream)
{
	if (list_is_empty(&stream->link))
		list_append(&stream->feed->waiting, &stream->link);
}

/* Returns false if there is nothing to read. */
static bool reply_events(struct stream *stream, const struct read *read)
{
	const struct feed_page *page = next_page(stream);

	if (stream_reply_unread(&stream->handle, read))
		return true;
	if (page && page->start.bytes > stream->position.bytes)
		reply_loss(stream, read, page);
	else if (page)
		reply_lines(stream, read, page);
	return page != NULL;
}

bool events_answer_reads(struct fs *fs)
{
	struct list *link;

	for (unsigned int i = 0; i < STREAMS_A_TURN && (link = list_pop(&fs->ready_streams)); i++) {
		struct stream *stream = container_of(link, struct stream, link);

		if (next_page(stream))
			wait_wake_poller(&stream->handle);
		for (struct read read; next_page(stream) && wait_take(&stream->handle, &read);)
			reply_events(stream, &read);
		if (wait_is_under_way(&stream->handle))
			await_events(stream);
	}
	return !list_is_empty(&fs->ready_streams);
}

static void read_events(struct handle *handle, const struct read *read)
{
	struct stream *stream = container_of(handle, struct stream, handle);

	if (!stream->feed) {
		reply_error(read->request, ENOMEM);
	} else if (!reply_events(stream, read) && wait_begin(handle, read, stream->has_waited)) {
		stream->has_waited = true;
		await_events(stream);
	}
}

static void join(struct stream *stream, uint64_t feed_id)
{
	struct fs *fs = stream->handle.fs;

	list_init(&stream->link);
	engine_watch(fs->engine, true);
	stream->feed = feed_join(fs, &stream->handle.caller, feed_id);
}

static void open_events(struct handle *handle)
{
	struct stream *stream = container_of(handle, struct stream, handle);
	const struct moment now = clock_moment();

	caller_learn_groups(&handle->caller);
	/* What was deferred while nobody watched is from before the open, and is not reported. */
	if (!handle->fs->engine->watchers)
		engine_run_deferred(handle->fs->engine, &now, DEFERRED_AT_OPEN);
	join(stream, 0);
	if (stream->feed)
		stream->position = stream->feed->end;
}

static void release_events(struct handle *handle)
{
	struct stream *stream = container_of(handle, struct stream, handle);

	engine_watch(handle->fs->engine, false);
	list_remove(&stream->link);
	if (stream->feed)
		feed_leave(stream->feed);
}

static void pack_events(const struct handle *handle, struct buffer *pack)
{
	const struct stream *stream = const_container_of(handle, struct stream, handle);

	pack_number(pack, stream->feed ? (int64_t)stream->feed->id : 0);
	pack_number(pack, (int64_t)stream->position.bytes);
	pack_number(pack, (int64_t)stream->position.events);
	pack_number(pack, stream->has_waited);
}

static void unpack_events(struct handle *handle, struct unpack *unpack)
{
	struct stream *stream = container_of(handle, struct stream, handle);

	join(stream, (uint64_t)unpack_number(unpack));
	stream->position.bytes = (uint64_t)unpack_number(unpack);
	stream->position.events = (uint64_t)unpack_number(unpack);
	stream->has_waited = unpack_number(unpack);
	/* Whether it waits, and has events to read, shows once its requests are back. */
	if (stream->feed)
		list_append(&handle->fs->ready_streams, &stream->link);
}

const struct file_kind events_kind = {
	.size = sizeof(struct stream),
	.seeking = SEEKS_BACK,
	.open = open_events,
	.read = read_events,
	.release = release_events,
	.pack = pack_events,
	.unpack = unpack_events,
};
