/*
 * `list` and `stats`: a row for each alarm that the caller may see, soonest first.
 *
 * There may be a million, and no fire may wait behind them, so all work is cut into slices. The
 * first read gathers the alarms into a binary heap, and is postponed after each slice. Every read
 * then takes one page of rows off the heap.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "../open/stream.h"
#include "../request/queue.h"
#include "../tree/fields.h"
#include "../tree/node.h"
#include "../user/names.h"
#include "kinds.h"
#include "os/clock.h"
#include "text/format.h"
#include "text/sanitize.h"

enum {
	ALARMS_A_TURN = 256,
	PAGE_FULL = 4096,
	COUNTERS_SIZE = 192, /* the numbers in a row of `stats` */
};

/* An alarm's place in the order. The alarm itself may be gone by the time its row comes. */
struct entry {
	nsec_t due; /* wall */
	fuse_ino_t inode;
};

struct listing {
	struct handle handle;
	int failure; /* a negative errno that all reads get, or 0 */

	/* The next server gathers again, and leaves out the entries up to `last`. */
	struct moment start;  /* of the first read */
	enum alarm_type type; /* with `slot`, where gathering goes on; TYPE_COUNT once it is done */
	size_t slot;
	struct buffer heap; /* of struct entry */
	size_t charged;     /* bytes, to the user's limit */

	bool header_given;
	struct account *next_user; /* `stats` has rows for users first; NULL after those */
	struct entry last;         /* the last that was taken off the heap */
	struct buffer page;        /* the rows for the read so far */
};

enum row_outcome {
	MORE_ROWS,
	NO_MORE_ROWS,
	AWAITS_NAME, /* the next row needs a user's name that is being looked up */
};

/*
 * The heap. That of core/heap.h would leave equal times in any order, and the next server could
 * then not go on after `last`.
 */

static bool is_before(struct entry a, struct entry b)
{
	return a.due != b.due ? a.due < b.due : node_number(a.inode) < node_number(b.inode);
}

static struct entry *entries_of(const struct listing *listing)
{
	return (void *)listing->heap.bytes;
}

static size_t entry_count(const struct listing *listing)
{
	return listing->heap.length / sizeof(struct entry);
}

static int push_entry(struct listing *listing, struct entry entry)
{
	size_t place = entry_count(listing);
	/* The first entry also pays for the heap itself. */
	const size_t cost = sizeof(entry) + (place == 0 ? sizeof(listing->heap) : 0);

	listing->charged += cost;
	listing->handle.account->buffered += cost;
	if (limit_memory_is_exceeded(listing->handle.account))
		return -EDQUOT;
	buffer_append(&listing->heap, &entry, sizeof(entry));
	if (listing->heap.failed)
		return -ENOMEM;

	struct entry *entries = entries_of(listing);

	for (; place > 0 && is_before(entry, entries[(place - 1) / 2]); place = (place - 1) / 2)
		entries[place] = entries[(place - 1) / 2];
	entries[place] = entry;
	return 0;
}

static void free_heap(struct listing *listing)
{
	listing->handle.account->buffered -= listing->charged;
	listing->charged = 0;
	buffer_finish(&listing->heap);
}

/* Moves the first entry to `last`. */
static void pop_entry(struct listing *listing)
{
	struct entry *entries = entries_of(listing);
	const size_t count = entry_count(listing) - 1;
	size_t place = 0;

	listing->last = entries[0];
	for (size_t child; (child = 2 * place + 1) < count; place = child) {
		if (child + 1 < count && is_before(entries[child + 1], entries[child]))
			child++;
		if (!is_before(entries[child], entries[count]))
			break;
		entries[place] = entries[child];
	}
	entries[place] = entries[count];
	listing->heap.length -= sizeof(struct entry);
	if (count == 0)
		free_heap(listing);
}

/* Gives back the room that the heap has grown by and not used, since that is not charged. */
static void trim_heap(struct buffer *heap)
{
	uint8_t *bytes = heap->length > 0 ? realloc(heap->bytes, heap->length) : NULL;

	if (bytes)
		*heap = (struct buffer){bytes, heap->length, .capacity = heap->length};
}

/* Gathering. */

static bool is_visible(const struct listing *listing, const struct alarm *alarm)
{
	return alarm && alarm->named && caller_may_see(&listing->handle.caller, alarm);
}

static int gather_alarm(struct listing *listing, struct alarm *alarm, const struct moment *now)
{
	const enum time_base base = type_table[alarm->type].base;

	engine_refresh(listing->handle.fs->engine, alarm, now->on[base]);

	const nsec_t due =
		moment_convert(&listing->start, timing_shown_due(&alarm->timing), base, BASE_WALL);
	const struct entry entry = {nsec_min(due, NSEC_NEVER - 1), node_inode(alarm)};

	return is_before(listing->last, entry) ? push_entry(listing, entry) : 0;
}

/* Fails with -EDQUOT or -ENOMEM. */
static int gather_slice(struct listing *listing)
{
	const struct engine *engine = listing->handle.fs->engine;
	const struct moment now = clock_moment();
	int result = 0;

	for (size_t cost = 0; result == 0 && cost < ALARMS_A_TURN && listing->type < TYPE_COUNT;) {
		const struct table *table = &engine->tables[listing->type];
		struct alarm *alarm = table_at(table, listing->slot);

		if (++listing->slot >= table->slot_count) {
			listing->type++;
			listing->slot = 0;
		}
		if (is_visible(listing, alarm)) {
			result = gather_alarm(listing, alarm, &now);
			cost += engine_cost(alarm);
		} else {
			cost++;
		}
	}
	if (listing->type == TYPE_COUNT)
		trim_heap(&listing->heap);
	return result;
}

/* Rows. */

/* Sanitizes the text, so that it cannot end the cell or the row. */
static void add_cell(struct listing *listing, const char *text, char end)
{
	struct buffer *page = &listing->page;
	const size_t start = page->length;

	buffer_append(page, text, strlen(text) + 1);
	if (page->failed)
		return;
	sanitize_text((char *)page->bytes + start);
	page->bytes[page->length - 1] = (uint8_t)end;
}

/* A row of `list`, or its header if `alarm` is NULL. */
static void add_fields(struct listing *listing, const struct alarm *alarm)
{
	char text[FIELD_SIZE];

	for (enum field field = 0; field < COLUMN_COUNT; field++) {
		if (alarm)
			field_format(text, field, alarm, listing->handle.fs->zones->local,
				     &listing->start);
		add_cell(listing, alarm ? text : field_names[field],
			 field == COLUMN_COUNT - 1 ? '\n' : '\t');
	}
}

static void add_header(struct listing *listing)
{
	static const char stats[] = "kind\tname\tfires\twakeups\tmisses\tlate_mean\tlate_max\n";

	if (listing->handle.inode == INODE_STATS) {
		buffer_append(&listing->page, stats, strlen(stats));
		listing->next_user = accounts_next(&listing->handle.fs->engine->accounts, NULL);
	} else {
		add_fields(listing, NULL);
	}
	listing->header_given = true;
}

static void add_counters(struct listing *listing, const char *kind, const char *name,
			 const struct counters *counters)
{
	const nsec_t mean = counters->deliveries ? counters->late_sum / counters->deliveries : 0;
	char text[COUNTERS_SIZE];

	snprintf(text, sizeof(text), "%" PRIu64 "\t%" PRIu32 "\t%" PRIu64 "\t%s\t%s\n",
		 counters->fires, counters->wakeups, counters->misses, format_seconds(mean).text,
		 format_seconds(counters->late_max).text);
	add_cell(listing, kind, '\t');
	add_cell(listing, name, '\t');
	buffer_append(&listing->page, text, strlen(text));
}

/* A user sees their own row. Root also sees that of every user who has had an alarm. */
static enum row_outcome add_user_row(struct listing *listing)
{
	const struct handle *handle = &listing->handle;
	struct account *user = listing->next_user;
	const bool has_used = user->alarms || user->counters.fires || user->counters.misses;

	if (user == handle->account || (handle->caller.uid == 0 && has_used)) {
		if (!user_name_is_known(handle->fs, user))
			return AWAITS_NAME;
		add_counters(listing, "user", user_name(user), &user->counters);
	}
	listing->next_user = accounts_next(&handle->fs->engine->accounts, user);
	return MORE_ROWS;
}

/* Adds nothing for an alarm that has been removed or hidden since it was gathered. */
static enum row_outcome add_alarm_row(struct listing *listing)
{
	struct fs *fs = listing->handle.fs;

	if (entry_count(listing) == 0)
		return NO_MORE_ROWS;

	const struct alarm *alarm = node_alarm(fs, entries_of(listing)[0].inode);

	if (is_visible(listing, alarm)) {
		if (listing->handle.inode == INODE_STATS)
			add_counters(listing, "alarm", node_path(fs, node_inode(alarm), NULL).text,
				     &alarm->counters);
		else if (user_name_is_known(fs, alarm->account))
			add_fields(listing, alarm);
		else
			return AWAITS_NAME;
	}
	pop_entry(listing);
	return MORE_ROWS;
}

/* Fails with -ENOMEM, and has then not replied. */
static int reply_page(struct listing *listing, const struct read *read)
{
	struct buffer *page = &listing->page;
	enum row_outcome outcome = MORE_ROWS;

	if (!listing->header_given)
		add_header(listing);
	for (size_t i = 0; outcome == MORE_ROWS && page->length < PAGE_FULL && i < ALARMS_A_TURN;
	     i++)
		outcome = listing->next_user ? add_user_row(listing) : add_alarm_row(listing);
	if (page->failed)
		return -ENOMEM;
	/* Some programs take a short read for the end, so the read waits until the page is full. */
	if (outcome == AWAITS_NAME) {
		user_name_await(read->request);
	} else if (outcome == MORE_ROWS && page->length < PAGE_FULL) {
		request_postpone(read->request);
	} else {
		stream_reply(&listing->handle, read, page->bytes ? (char *)page->bytes : "",
			     page->length);
		buffer_finish(page);
	}
	return 0;
}

static void read_listing(struct handle *handle, const struct read *read)
{
	struct listing *listing = container_of(handle, struct listing, handle);

	if (stream_reply_unread(handle, read))
		return;
	/* The first read, to this server or to one that died before it gave anything. */
	if (!listing->header_given && listing->type == 0 && listing->slot == 0) {
		listing->start = clock_moment();
		listing->last = (struct entry){.due = INT64_MIN};
	}
	if (listing->failure == 0 && listing->type < TYPE_COUNT)
		listing->failure = gather_slice(listing);
	if (listing->failure == 0 && listing->type < TYPE_COUNT)
		request_postpone(read->request);
	else if (listing->failure == 0)
		listing->failure = reply_page(listing, read);
	if (listing->failure < 0) {
		free_heap(listing);
		refuse_request(read->request, handle->inode, NULL, listing->failure,
			       "your unread listings and events take too much memory; close some");
	}
}

static void open_listing(struct handle *handle)
{
	caller_learn_groups(&handle->caller);
}

static void release_listing(struct handle *handle)
{
	struct listing *listing = container_of(handle, struct listing, handle);

	free_heap(listing);
	buffer_finish(&listing->page);
}

static void pack_next_user(const void *object, struct buffer *out)
{
	const struct listing *listing = object;

	pack_number(out, listing->next_user ? (int64_t)listing->next_user->uid : -1);
}

static void unpack_next_user(void *object, struct unpack *in)
{
	struct listing *listing = object;
	struct engine *engine = listing->handle.fs->engine;
	const int64_t uid = unpack_number(in);

	if (uid >= 0)
		listing->next_user = accounts_get(&engine->accounts, (uid_t)uid);
}

static const struct saved_field listing_fields[] = {
	SAVED(struct listing, header_given),
	SAVED_CUSTOM(pack_next_user, unpack_next_user),
	SAVED(struct listing, page),
	SAVED(struct listing, last.due),
	SAVED(struct listing, last.inode),
	SAVED(struct listing, start.on[BASE_WALL]),
	SAVED(struct listing, start.on[BASE_BOOT]),
	SAVED(struct listing, start.on[BASE_MONOTONIC]),
	SAVED_END,
};

const struct file_kind listing_kind = {
	.size = sizeof(struct listing),
	.open = open_listing,
	.read = read_listing,
	.release = release_listing,
	.fields = listing_fields,
};
