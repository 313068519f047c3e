#include "fs/listing.h"

#include <inttypes.h>
#include <string.h>

#include "fs/alarm_fields.h"
#include "fs/alarm_scan.h"
#include "fs/names.h"
#include "fs/node.h"
#include "fs/request.h"
#include "fs/stream.h"
#include "text/format.h"
#include "text/sanitize.h"

/* A read gets about one page of rows, which is all that a fire can be kept waiting for. */
enum {
	PAGE_FULL = 4096,
	ROW_MAX = 4096 + FIELD_SIZE,
	PAGE_SIZE_MAX = PAGE_FULL + ROW_MAX
};

struct listing {
	struct handle handle;
	struct alarm_scan scan; /* begun by the first read */
	int failure;
	bool header_given;
	struct account *next_user;  /* of `stats` */
	struct buffer started_page; /* the rows before one that waits for a name */
};

struct page {
	size_t length;
	bool awaits_name;
	char text[PAGE_SIZE_MAX];
};

static void add_header(struct listing *listing, struct page *page)
{
	char *at = page->text;

	if (listing->handle.inode == INODE_STATS) {
		at = stpcpy(at, "kind\tname\tfires\twakeups\tmisses\tlate_mean\tlate_max\n");
		listing->next_user = accounts_next(&listing->handle.fs->engine->accounts, NULL);
	}
	for (enum field field = 0; listing->handle.inode == INODE_LIST && field < FIELD_COUNT;
	     field++)
		at = stpcpy(stpcpy(at, field_names[field]), field == FIELD_COUNT - 1 ? "\n" : "\t");
	page->length = (size_t)(at - page->text);
	listing->header_given = true;
}

static void add_fields(const struct listing *listing, struct page *page, const struct alarm *alarm)
{
	for (enum field field = 0; field < FIELD_COUNT; field++) {
		char *text = page->text + page->length;

		page->length += field_format(text, field, alarm, listing->handle.fs->zones->local,
					     &listing->scan.start);
		sanitize_text(text);
		page->text[page->length++] = field == FIELD_COUNT - 1 ? '\n' : '\t';
	}
}

static void add_counters(struct page *page, const char *kind, const char *name,
			 const struct counters *counters)
{
	const nsec_t mean = counters->deliveries ? counters->late_sum / counters->deliveries : 0;
	struct node_path shown;

	snprintf(shown.text, sizeof(shown.text), "%s", name);
	sanitize_text(shown.text);
	page->length += (size_t)snprintf(page->text + page->length, ROW_MAX,
					 "%s\t%s\t%" PRIu64 "\t%" PRIu32 "\t%" PRIu64 "\t%s\t%s\n",
					 kind, shown.text, counters->fires, counters->wakeups,
					 counters->misses, format_seconds(mean).text,
					 format_seconds(counters->late_max).text);
}

static bool has_name(const struct listing *listing, struct page *page, struct account *user)
{
	page->awaits_name = !user_name_is_known(listing->handle.fs, user);
	return !page->awaits_name;
}

static bool add_user_row(struct listing *listing, struct page *page)
{
	const struct handle *handle = &listing->handle;
	struct account *user = listing->next_user;
	const bool has_used = user->alarms || user->counters.fires || user->counters.misses;

	if (user == handle->account || (handle->caller.uid == 0 && has_used)) {
		if (!has_name(listing, page, user))
			return false;
		add_counters(page, "user", field_user(user), &user->counters);
	}
	listing->next_user = accounts_next(&handle->fs->engine->accounts, user);
	return true;
}

/* Returns false after the last row, and at one that must wait for a user's name. */
static bool add_row(struct listing *listing, struct page *page)
{
	if (listing->next_user)
		return add_user_row(listing, page);

	const struct handle *handle = &listing->handle;
	const struct alarm *alarm = alarm_scan_peek(&listing->scan);

	if (!alarm || (handle->inode == INODE_LIST && !has_name(listing, page, alarm->account)))
		return false;
	if (handle->inode == INODE_LIST)
		add_fields(listing, page, alarm);
	else
		add_counters(page, "alarm", node_path(handle->fs, node_inode(alarm), NULL).text,
			     &alarm->counters);
	alarm_scan_pass(&listing->scan);
	return true;
}

static void reply_page(struct listing *listing, const struct read *read)
{
	struct page page;

	page.length = listing->started_page.length;
	page.awaits_name = false;
	if (page.length > 0)
		memcpy(page.text, listing->started_page.bytes, page.length);
	buffer_finish(&listing->started_page);
	if (!listing->header_given)
		add_header(listing, &page);
	while (page.length < PAGE_FULL && add_row(listing, &page))
		continue;
	/* A short read passes for the end with some programs, so the page waits to be completed. */
	if (page.awaits_name) {
		buffer_append(&listing->started_page, page.text, page.length);
		names_await(read->request);
		return;
	}
	stream_reply(&listing->handle, read, page.text, page.length);
}

static void read_listing(struct handle *handle, const struct read *read)
{
	struct listing *listing = container_of(handle, struct listing, handle);
	struct alarm_scan *scan = &listing->scan;

	if (stream_reply_unread(handle, read))
		return;
	if (!scan->handle)
		alarm_scan_init(scan, handle);
	if (listing->failure == 0 && !alarm_scan_is_gathered(scan))
		listing->failure = alarm_scan_gather(scan);
	if (listing->failure < 0) {
		alarm_scan_finish(scan);
		caller_refuse(read->request, handle->inode, NULL, listing->failure,
			      "your unread listings and events take too much memory; close some");
	} else if (!alarm_scan_is_gathered(scan)) {
		request_postpone(read->request);
	} else {
		reply_page(listing, read);
	}
}

static void open_listing(struct handle *handle)
{
	caller_learn_groups(&handle->caller);
}

static void release_listing(struct handle *handle)
{
	struct listing *listing = container_of(handle, struct listing, handle);

	alarm_scan_finish(&listing->scan);
	buffer_finish(&listing->started_page);
}

/* The next server scans again, and goes on after the last alarm that was listed. */
static void pack_listing(const struct handle *handle, struct buffer *pack)
{
	const struct listing *listing = const_container_of(handle, struct listing, handle);

	pack_number(pack, listing->header_given);
	pack_number(pack, listing->next_user ? (int64_t)listing->next_user->uid : -1);
	pack_bytes(pack, listing->started_page.bytes, listing->started_page.length);
	pack_number(pack, listing->scan.last.due);
	pack_number(pack, (int64_t)listing->scan.last.inode);
	for (enum time_base base = 0; base < BASE_COUNT; base++)
		pack_number(pack, listing->scan.start.on[base]);
}

static void unpack_listing(struct handle *handle, struct unpack *unpack)
{
	struct listing *listing = container_of(handle, struct listing, handle);
	size_t length;

	listing->header_given = unpack_number(unpack);
	if (!listing->header_given)
		return;

	const int64_t next_user = unpack_number(unpack);
	const void *page = unpack_bytes(unpack, &length);

	if (next_user >= 0)
		listing->next_user = accounts_get(&handle->fs->engine->accounts, (uid_t)next_user);
	buffer_append(&listing->started_page, page, length);
	alarm_scan_init(&listing->scan, handle);
	listing->scan.last.due = unpack_number(unpack);
	listing->scan.last.inode = (fuse_ino_t)unpack_number(unpack);
	for (enum time_base base = 0; base < BASE_COUNT; base++)
		listing->scan.start.on[base] = unpack_number(unpack);
}

const struct file_kind listing_kind = {
	.size = sizeof(struct listing),
	.open = open_listing,
	.read = read_listing,
	.release = release_listing,
	.pack = pack_listing,
	.unpack = unpack_listing,
};
