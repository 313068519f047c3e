/*
 * `events`: a line for each change that the reader may see.
 *
 * The latest lines for one audience, which is a user with a set of groups, are held in a *feed*.
 * All open `events` files of that audience read the same feed, each from a position of its own. So
 * an event costs the same however many are open. A reader that falls behind loses the oldest
 * events, is told so, and delays nobody.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "../open/stream.h"
#include "../open/wait.h"
#include "../tree/node.h"
#include "kinds.h"
#include "os/clock.h"
#include "text/format.h"
#include "text/sanitize.h"

enum {
	FEED_PAGE_SIZE = 4096,
	FEED_HISTORY = 256 * 1024, /* how many bytes of the latest lines a feed holds */
	DETAILS_SIZE = 160,
	WORD_SIZE = 4 * sizeof(struct node_path), /* a path with each byte escaped */
	EVENT_SIZE = WORD_SIZE + 2 * DETAILS_SIZE,
	DEFERRED_AT_OPEN = 1024,
	FILES_A_TURN = 16,
};

_Static_assert((int)EVENT_SIZE <= (int)FEED_PAGE_SIZE, "a line must fit in a page");

/* How much of a feed lies before some line. */
struct feed_position {
	uint64_t bytes;
	uint64_t events;
};

/* It holds only whole lines. */
struct feed_page {
	struct list link;
	handover_item_t item;
	uint64_t feed_id;
	struct feed_position start;
	size_t length;
	char text[FEED_PAGE_SIZE];
};

struct feed {
	struct list link;
	uint64_t id; /* by which the next server matches open files and pages to it; never 0 */
	struct caller audience;
	struct account *account;
	size_t readers;
	struct list pages; /* oldest first */
	struct feed_position end;
	struct list waiting; /* the open files that have read it all, and wait */
};

struct events_file {
	struct handle handle;
	struct feed *feed; /* NULL if there was no memory for it */
	uint64_t feed_id;  /* its `id`, or 0 */
	struct feed_position position;
	struct list link; /* while it waits: in its feed's `waiting`, and then in `ready` */
	bool has_waited;
};

struct events {
	struct list feeds;
	struct list ready; /* the open files that wait, and have events to read */
	struct hook hook;
};

/* Feeds. */

static bool is_same_audience(const struct caller *a, const struct caller *b)
{
	return a->uid == b->uid && a->gid == b->gid && a->group_count == b->group_count &&
	       (a->group_count == 0 ||
		memcmp(a->groups, b->groups, a->group_count * sizeof(gid_t)) == 0);
}

/* By `id`, or if that is 0 by `audience`. */
static struct feed *find_feed(const struct fs *fs, const struct caller *audience, uint64_t id)
{
	list_for_each (link, &fs->events->feeds) {
		struct feed *feed = container_of(link, struct feed, link);

		if (id ? feed->id == id : audience && is_same_audience(&feed->audience, audience))
			return feed;
	}
	return NULL;
}

/* With an `id` of 0 it gets a free one. NULL without memory. */
static struct feed *make_feed(struct fs *fs, const struct caller *audience, uint64_t id)
{
	struct feed *feed = malloc(sizeof(*feed) + audience->group_count * sizeof(gid_t));

	if (!feed)
		return NULL;
	*feed = (struct feed){.id = id ? id : 1,
			      .audience = *audience,
			      .account = accounts_get(&fs->engine->accounts, audience->uid)};
	while (!id && find_feed(fs, NULL, feed->id))
		feed->id++;
	if (audience->groups)
		feed->audience.groups =
			memcpy(feed + 1, audience->groups, audience->group_count * sizeof(gid_t));
	list_init(&feed->pages);
	list_init(&feed->waiting);
	list_append(&fs->events->feeds, &feed->link);
	return feed;
}

static struct feed_page *page_of(struct list *link)
{
	return container_of(link, struct feed_page, link);
}

static void drop_oldest(struct feed *feed)
{
	struct feed_page *page = page_of(list_pop(&feed->pages));

	feed->account->buffered -= FEED_PAGE_SIZE;
	handover_forget(&page->item);
	free(page);
}

static void pack_page_text(const void *object, struct buffer *out)
{
	const struct feed_page *page = object;

	pack_bytes(out, page->text, page->length);
}

static void unpack_page_text(void *object, struct unpack *in)
{
	struct feed_page *page = object;
	const char *text = unpack_bytes(in, &page->length);

	if (text)
		memcpy(page->text, text, page->length);
}

static const struct saved_field page_fields[] = {
	SAVED(struct feed_page, feed_id),
	SAVED(struct feed_page, start.bytes),
	SAVED(struct feed_page, start.events),
	SAVED_CUSTOM(pack_page_text, unpack_page_text),
	SAVED_END,
};

static const struct handover_kind page_kind = {HANDOVER_EVENTS, offsetof(struct feed_page, item),
					       .fields = page_fields};

/* The last page if the line fits and none was lost since, or a new page. NULL without memory. */
static struct feed_page *page_for_line(struct feed *feed, size_t length)
{
	if (!list_is_empty(&feed->pages)) {
		struct feed_page *last = page_of(feed->pages.previous);

		if (last->length + length <= FEED_PAGE_SIZE &&
		    last->start.bytes + last->length == feed->end.bytes)
			return last;
	}

	struct feed_page *page = malloc(sizeof(*page));

	if (!page)
		return NULL;
	*page = (struct feed_page){.feed_id = feed->id, .start = feed->end};
	list_append(&feed->pages, &page->link);
	feed->account->buffered += FEED_PAGE_SIZE;
	return page;
}

/* Whether the oldest page is to go. The newest never is, even beyond the user's limit. */
static bool has_too_much(const struct feed *feed)
{
	struct list *second = feed->pages.next->next;

	return second != &feed->pages &&
	       (feed->end.bytes - page_of(second)->start.bytes >= FEED_HISTORY ||
		limit_memory_is_exceeded(feed->account));
}

/* Without memory the line is only counted, and so shows as lost once there is a page again. */
static void feed_append(struct feed *feed, const char *line)
{
	const size_t length = strlen(line);
	struct feed_page *page = page_for_line(feed, length);

	feed->end.bytes += length;
	feed->end.events++;
	if (!page)
		return;
	memcpy(page->text + page->length, line, length);
	page->length += length;
	handover_touch(&page->item, &page_kind);
	while (has_too_much(feed))
		drop_oldest(feed);
}

/* The page with the file's next line, or if that was dropped the next there is. NULL at the end. */
static const struct feed_page *next_page(const struct events_file *file)
{
	const struct feed *feed = file->feed;
	const uint64_t bytes = file->position.bytes;
	const struct feed_page *found = NULL;

	for (struct list *link = feed->pages.previous;
	     link != &feed->pages && page_of(link)->start.bytes + page_of(link)->length > bytes;
	     link = link->previous)
		found = page_of(link);
	return found;
}

/* Pages are restored in any order. */
static void insert_restored(struct feed *feed, struct feed_page *page)
{
	struct feed_position end = {page->start.bytes + page->length, page->start.events};
	struct list *next = feed->pages.next;

	for (size_t i = 0; i < page->length; i++)
		end.events += page->text[i] == '\n';
	if (end.bytes > feed->end.bytes)
		feed->end = end;
	while (next != &feed->pages && page_of(next)->start.bytes < page->start.bytes)
		next = next->next;
	list_append(next, &page->link);
	feed->account->buffered += FEED_PAGE_SIZE;
}

int events_restore_pages(struct fs *fs)
{
	for (struct handover_cursor cursor = {0}; handover_next(HANDOVER_EVENTS, &cursor);) {
		struct feed_page *page = calloc(1, sizeof(*page));

		if (!page)
			return -ENOMEM;
		handover_restore_at(&cursor, &page->item, &page_kind);

		struct feed *feed = find_feed(fs, NULL, page->feed_id);

		if (feed) {
			insert_restored(feed, page);
		} else {
			handover_forget(&page->item);
			free(page);
		}
	}
	return 0;
}

/* From a change to its line. */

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

static void compose_details(char details[DETAILS_SIZE], const struct change *change)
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

static void compose_line(char line[EVENT_SIZE], const struct fs *fs, const struct change *change)
{
	char subject[WORD_SIZE] = "-";
	char details[DETAILS_SIZE];

	if (change->alarm)
		sanitize_word(subject, sizeof(subject),
			      node_path(fs, node_inode(change->alarm), NULL).text);
	compose_details(details, change);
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
	list_for_each (link, &fs->events->feeds) {
		struct feed *feed = container_of(link, struct feed, link);

		if (change->alarm && !caller_may_see(&feed->audience, change->alarm))
			continue;
		if (!line[0])
			compose_line(line, fs, change);
		feed_append(feed, line);
		for (struct list *waiting; (waiting = list_pop(&feed->waiting));)
			list_append(&fs->events->ready, waiting);
	}
}

/* Reading. */

/* The line `lost` bears the time of the first event after the gap, so that times stay in order. */
static void reply_loss(struct events_file *file, const struct read *read,
		       const struct feed_page *page)
{
	const char *blank = memchr(page->text, ' ', page->length);
	char line[DETAILS_SIZE];
	const int length = snprintf(line, sizeof(line), "%.*s lost - count=%" PRIu64 "\n",
				    (int)(blank - page->text), page->text,
				    page->start.events - file->position.events);

	file->position = page->start;
	stream_reply(&file->handle, read, line, (size_t)length);
}

/* As many whole lines as fit. If none does, the rest of the first stays unread. */
static void reply_lines(struct events_file *file, const struct read *read,
			const struct feed_page *page)
{
	const char *start = page->text + (file->position.bytes - page->start.bytes);
	const char *end = page->text + page->length;
	const char *taken = start;

	while (taken < end) {
		const char *next = (const char *)memchr(taken, '\n', (size_t)(end - taken)) + 1;

		if (taken > start && (size_t)(next - start) > read->size)
			break;
		taken = next;
		file->position.events++;
	}
	file->position.bytes += (size_t)(taken - start);
	stream_reply(&file->handle, read, start, (size_t)(taken - start));
}

static void await_events(struct events_file *file)
{
	if (list_is_empty(&file->link))
		list_append(&file->feed->waiting, &file->link);
}

/* Returns false if there is nothing to read. */
static bool reply_events(struct events_file *file, const struct read *read)
{
	const struct feed_page *page = next_page(file);

	if (stream_reply_unread(&file->handle, read))
		return true;
	if (page && page->start.bytes > file->position.bytes)
		reply_loss(file, read, page);
	else if (page)
		reply_lines(file, read, page);
	return page != NULL;
}

bool events_answer_reads(struct fs *fs)
{
	struct list *link;

	for (unsigned int i = 0; i < FILES_A_TURN && (link = list_pop(&fs->events->ready)); i++) {
		struct events_file *file = container_of(link, struct events_file, link);

		if (next_page(file))
			wait_wake_poller(&file->handle);
		for (struct read read; next_page(file) && wait_take(&file->handle, &read);)
			reply_events(file, &read);
		if (wait_is_under_way(&file->handle))
			await_events(file);
	}
	return !list_is_empty(&fs->events->ready);
}

static void read_events(struct handle *handle, const struct read *read)
{
	struct events_file *file = container_of(handle, struct events_file, handle);

	if (!file->feed) {
		reply_error(read->request, ENOMEM);
	} else if (!reply_events(file, read) && wait_begin(handle, read, file->has_waited)) {
		file->has_waited = true;
		await_events(file);
	}
}

static void join(struct events_file *file)
{
	struct fs *fs = file->handle.fs;

	list_init(&file->link);
	engine_watch(fs->engine, true);
	file->feed = find_feed(fs, &file->handle.caller, file->feed_id);
	if (!file->feed)
		file->feed = make_feed(fs, &file->handle.caller, file->feed_id);
	file->feed_id = file->feed ? file->feed->id : 0;
	if (file->feed)
		file->feed->readers++;
}

static void open_events(struct handle *handle)
{
	struct events_file *file = container_of(handle, struct events_file, handle);
	const struct moment now = clock_moment();

	caller_learn_groups(&handle->caller);
	/* Updates that were deferred while nobody watched are from before the open. */
	if (!handle->fs->engine->watchers)
		engine_run_deferred(handle->fs->engine, &now, DEFERRED_AT_OPEN);
	join(file);
	if (file->feed)
		file->position = file->feed->end;
}

static void release_events(struct handle *handle)
{
	struct events_file *file = container_of(handle, struct events_file, handle);

	engine_watch(handle->fs->engine, false);
	list_remove(&file->link);
	if (!file->feed || --file->feed->readers > 0)
		return;
	while (!list_is_empty(&file->feed->pages))
		drop_oldest(file->feed);
	list_remove(&file->feed->link);
	free(file->feed);
}

static const struct saved_field events_file_fields[] = {
	SAVED(struct events_file, feed_id),
	SAVED(struct events_file, position.bytes),
	SAVED(struct events_file, position.events),
	SAVED(struct events_file, has_waited),
	SAVED_END,
};

/* Whether the file waits, and has events to read, shows only once its requests are back. */
static void restored_events(struct handle *handle)
{
	struct events_file *file = container_of(handle, struct events_file, handle);

	join(file);
	if (file->feed)
		list_append(&handle->fs->events->ready, &file->link);
}

const struct file_kind events_kind = {
	.size = sizeof(struct events_file),
	.seeking = SEEKS_BACK,
	.open = open_events,
	.read = read_events,
	.release = release_events,
	.fields = events_file_fields,
	.restored = restored_events,
};

/* Reads are answered from a hook, so that all events of one callback go in one reply. */
static void on_hook(void *context)
{
	struct fs *fs = context;

	if (events_answer_reads(fs))
		loop_skip_wait(fs->loop);
}

int events_init(struct fs *fs)
{
	struct events *events = fs->events = malloc(sizeof(*events));

	if (!events)
		return -ENOMEM;
	list_init(&events->feeds);
	list_init(&events->ready);
	loop_add_hook(fs->loop, &events->hook, (struct callback){on_hook, fs});
	return 0;
}

void events_finish(struct fs *fs)
{
	list_remove(&fs->events->hook.link);
	free(fs->events);
}
