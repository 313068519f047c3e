#include "fs/feed.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
	KEPT_BYTES = 256 * 1024
};

static bool is_same_audience(const struct caller *a, const struct caller *b)
{
	return a->uid == b->uid && a->gid == b->gid && a->group_count == b->group_count &&
	       (a->group_count == 0 ||
		memcmp(a->groups, b->groups, a->group_count * sizeof(gid_t)) == 0);
}

static struct feed *find(const struct fs *fs, const struct caller *audience, uint64_t id)
{
	list_for_each (link, &fs->feeds) {
		struct feed *feed = container_of(link, struct feed, link);

		if (id ? feed->id == id : audience && is_same_audience(&feed->audience, audience))
			return feed;
	}
	return NULL;
}

static struct feed *make(struct fs *fs, const struct caller *audience, uint64_t id)
{
	struct feed *feed = malloc(sizeof(*feed) + audience->group_count * sizeof(gid_t));

	if (!feed)
		return NULL;
	*feed = (struct feed){.id = id ? id : 1,
			      .audience = *audience,
			      .account = accounts_get(&fs->engine->accounts, audience->uid)};
	while (!id && find(fs, NULL, feed->id))
		feed->id++;
	if (audience->groups)
		feed->audience.groups =
			memcpy(feed + 1, audience->groups, audience->group_count * sizeof(gid_t));
	list_init(&feed->pages);
	list_init(&feed->waiting);
	list_append(&fs->feeds, &feed->link);
	return feed;
}

struct feed *feed_join(struct fs *fs, const struct caller *audience, uint64_t id)
{
	struct feed *feed = find(fs, audience, id);

	if (feed || (feed = make(fs, audience, id)))
		feed->readers++;
	return feed;
}

static struct feed_page *page_of(struct list *link)
{
	return container_of(link, struct feed_page, link);
}

static void drop_oldest(struct feed *feed)
{
	struct feed_page *page = page_of(list_pop(&feed->pages));

	caller_charge_memory(feed->account, -FEED_PAGE_SIZE);
	handover_forget(&page->item);
	free(page);
}

void feed_leave(struct feed *feed)
{
	if (--feed->readers > 0)
		return;
	while (!list_is_empty(&feed->pages))
		drop_oldest(feed);
	list_remove(&feed->link);
	free(feed);
}

/* It is charged even beyond the user's limit; the caller then makes room. */
static struct feed_page *new_page(struct feed *feed, struct feed_position start)
{
	struct feed_page *page = malloc(sizeof(*page));

	if (!page)
		return NULL;
	page->feed = feed;
	page->item = 0;
	page->start = start;
	page->length = 0;
	feed->account->buffered += FEED_PAGE_SIZE;
	return page;
}

static bool has_too_much(const struct feed *feed)
{
	struct list *second = feed->pages.next->next;

	return second != &feed->pages &&
	       (feed->end.bytes - page_of(second)->start.bytes >= KEPT_BYTES ||
		caller_is_over_memory_limit(feed->account));
}

static void pack_page(const handover_item_t *item, struct buffer *pack)
{
	const struct feed_page *page = const_container_of(item, struct feed_page, item);

	pack_number(pack, (int64_t)page->feed->id);
	pack_number(pack, (int64_t)page->start.bytes);
	pack_number(pack, (int64_t)page->start.events);
	pack_bytes(pack, page->text, page->length);
}

/* Without memory the line is only counted, and so shows as lost once there is a page again. */
void feed_append(struct feed *feed, const char *line)
{
	static const struct handover_kind kind = {HANDOVER_EVENTS, .pack = pack_page};
	const size_t length = strlen(line);
	const bool is_empty = list_is_empty(&feed->pages);
	struct feed_page *page = is_empty ? NULL : page_of(feed->pages.previous);

	if (is_empty || page->length + length > FEED_PAGE_SIZE ||
	    page->start.bytes + page->length != feed->end.bytes) {
		page = new_page(feed, feed->end);
		if (page)
			list_append(&feed->pages, &page->link);
	}
	feed->end.bytes += length;
	feed->end.events++;
	if (!page)
		return;
	memcpy(page->text + page->length, line, length);
	page->length += length;
	handover_touch(&page->item, &kind);
	while (has_too_much(feed))
		drop_oldest(feed);
}

const struct feed_page *feed_page_at(const struct feed *feed, uint64_t bytes)
{
	const struct feed_page *found = NULL;

	for (struct list *link = feed->pages.previous;
	     link != &feed->pages && page_of(link)->start.bytes + page_of(link)->length > bytes;
	     link = link->previous)
		found = page_of(link);
	return found;
}

static int restore_page(struct feed *feed, struct handover_cursor *cursor)
{
	struct feed_position position;
	struct list *next = feed->pages.next;

	position.bytes = (uint64_t)unpack_number(&cursor->unpack);
	position.events = (uint64_t)unpack_number(&cursor->unpack);

	struct feed_page *page = new_page(feed, position);

	if (!page)
		return -ENOMEM;

	const char *text = unpack_bytes(&cursor->unpack, &page->length);

	page->item = cursor->item;
	for (size_t i = 0; i < page->length; i++)
		position.events += (page->text[i] = text[i]) == '\n';
	position.bytes += page->length;
	if (position.bytes > feed->end.bytes)
		feed->end = position;
	while (next != &feed->pages && page_of(next)->start.bytes < page->start.bytes)
		next = next->next;
	list_append(next, &page->link);
	return 0;
}

int feeds_restore(struct fs *fs)
{
	int result = 0;

	for (struct handover_cursor cursor = {0};
	     result == 0 && handover_next(HANDOVER_EVENTS, &cursor);) {
		struct feed *feed = find(fs, NULL, (uint64_t)unpack_number(&cursor.unpack));

		if (feed)
			result = restore_page(feed, &cursor);
		else
			handover_forget(&cursor.item);
	}
	return result;
}
