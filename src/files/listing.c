#include "files/listing.h"

#include <inttypes.h>
#include <string.h>

#include "files/alarm_fields.h"
#include "files/alarm_scan.h"
#include "fuse/node.h"
#include "fuse/wait.h"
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
	struct alarm_scan alarm_scan; /* begun by the first read */
	struct list scan;             /* in the file system's list while it is being gathered */
	int failure;
	bool header_given;
	struct account *next_user; /* of `stats` */
	size_t start;              /* the bytes from here to `end` are unread */
	size_t end;
	char page[PAGE_SIZE_MAX];
};

static void add_header(struct listing *listing)
{
	char *at = listing->page;

	if (listing->handle.inode == INODE_STATS) {
		at = stpcpy(at, "kind\tname\tfires\twakeups\tmisses\tlate_mean\tlate_max\n");
		listing->next_user = accounts_next(&listing->handle.fs->engine->accounts, NULL);
	}
	for (enum field field = 0; listing->handle.inode == INODE_LIST && field < FIELD_COUNT;
	     field++)
		at = stpcpy(stpcpy(at, field_names[field]), field == FIELD_COUNT - 1 ? "\n" : "\t");
	listing->end = (size_t)(at - listing->page);
	listing->header_given = true;
}

static void add_fields(struct listing *listing, const struct alarm *alarm)
{
	for (enum field field = 0; field < FIELD_COUNT; field++) {
		char *text = listing->page + listing->end;

		listing->end += field_format(text, field, alarm, listing->handle.fs->zones->local,
					     &listing->alarm_scan.start);
		if (field == FIELD_LABEL)
			sanitize_text(text);
		listing->page[listing->end++] = field == FIELD_COUNT - 1 ? '\n' : '\t';
	}
}

static void add_counters(struct listing *listing, const char *kind, const char *name,
			 const struct counters *counters)
{
	const nsec_t mean = counters->deliveries ? counters->late_sum / counters->deliveries : 0;

	listing->end += (size_t)snprintf(listing->page + listing->end, ROW_MAX,
					 "%s\t%s\t%" PRIu64 "\t%" PRIu32 "\t%" PRIu64 "\t%s\t%s\n",
					 kind, name, counters->fires, counters->wakeups,
					 counters->misses, format_seconds(mean).text,
					 format_seconds(counters->late_max).text);
}

static bool add_row(struct listing *listing)
{
	const struct handle *handle = &listing->handle;
	struct account *user = listing->next_user;

	if (user) {
		const bool has_used = user->alarms || user->counters.fires || user->counters.misses;

		if (user == handle->account || (handle->caller.uid == 0 && has_used))
			add_counters(listing, "user", field_user(user), &user->counters);
		listing->next_user = accounts_next(&handle->fs->engine->accounts, user);
		return true;
	}

	const struct alarm *alarm = alarm_scan_next(&listing->alarm_scan);

	if (alarm && handle->inode == INODE_LIST)
		add_fields(listing, alarm);
	else if (alarm)
		add_counters(listing, "alarm", node_path(handle->fs, node_inode(alarm), NULL).text,
			     &alarm->counters);
	return alarm != NULL;
}

static void answer_read(struct listing *listing, const struct read *read)
{
	if (listing->failure < 0) {
		caller_refuse(read->request, listing->handle.inode, NULL, listing->failure,
			      "your unread listings and events take too much memory; close some");
		return;
	}
	if (listing->start == listing->end) {
		listing->start = 0;
		listing->end = 0;
		if (!listing->header_given)
			add_header(listing);
		while (listing->end < PAGE_FULL && add_row(listing))
			continue;
	}

	const size_t unread = listing->end - listing->start;
	const size_t size = unread < read->size ? unread : read->size;

	if (fuse_reply_buf(read->request, listing->page + listing->start, size) == 0)
		listing->start += size;
}

/* Returns whether there is more to gather. */
static bool gather(struct listing *listing)
{
	if (listing->failure == 0)
		listing->failure = alarm_scan_gather(&listing->alarm_scan);
	if (listing->failure < 0)
		alarm_scan_finish(&listing->alarm_scan);
	else if (!alarm_scan_is_gathered(&listing->alarm_scan))
		list_append(&listing->handle.fs->scans, &listing->scan);
	return !list_is_empty(&listing->scan);
}

void listings_scan_slice(struct fs *fs)
{
	struct list *link = list_pop(&fs->scans);

	if (!link)
		return;
	loop_skip_wait(fs->loop);

	struct listing *listing = container_of(link, struct listing, scan);

	if (gather(listing))
		return;
	for (struct wait *wait; (wait = wait_first(&listing->handle));) {
		const struct read read = wait_end(wait);

		answer_read(listing, &read);
	}
}

static void read_listing(struct handle *handle, const struct read *read)
{
	struct listing *listing = container_of(handle, struct listing, handle);
	struct read patient = *read;

	if (!listing->alarm_scan.handle) {
		alarm_scan_init(&listing->alarm_scan, handle);
		gather(listing);
	}
	/*
	 * This read waits for the scan, not for an alarm. That is short, so O_NONBLOCK and the
	 * limit on waiting reads do not apply.
	 */
	patient.nonblocking = false;
	if (list_is_empty(&listing->scan))
		answer_read(listing, read);
	else
		wait_begin(handle, &patient, true);
}

static void open_listing(struct handle *handle, fuse_req_t request)
{
	caller_learn_groups(&handle->caller, request);
	list_init(&container_of(handle, struct listing, handle)->scan);
}

static void release_listing(struct handle *handle)
{
	struct listing *listing = container_of(handle, struct listing, handle);

	list_remove(&listing->scan);
	alarm_scan_finish(&listing->alarm_scan);
}

const struct file_kind listing_kind = {
	.size = sizeof(struct listing),
	.open = open_listing,
	.read = read_listing,
	.release = release_listing,
};
