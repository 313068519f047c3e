#include "state/writer.h"

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/privilege.h"
#include "os/stall.h"
#include "state/load.h"

enum {
	/* A journal that holds more than this is flushed, even if a reboot would discard it. */
	JOURNAL_SIZE_MAX = 32 << 20,
	/* Room on the disk for what the loop may add to the journal before it next asks. */
	UNCHECKED_SIZE_MAX = 16 << 10,
};

static bool is_failing(const struct writer *writer)
{
	return writer->health.problem.text[0] != '\0';
}

static int note_outcome(struct writer *writer, int result, const struct reason *reason)
{
	struct store_health *health = &writer->health;

	if (result < 0)
		health->problem = *reason;
	else
		health->problem.text[0] = '\0';
	health->damaged = writer->database->damaged;
	memcpy(health->aside, writer->database->aside, sizeof(health->aside));
	return result;
}

static void link_journal(struct writer *writer)
{
	/* A link with no database beside it would tell the next start that one has been lost. */
	if (writer->database->connection || writer->database->damaged)
		writer->health.journal_is_linked = journal_link(writer->journal);
}

static bool any_lasts(const struct entry_index *index)
{
	for (size_t i = 0; i < index->count; i++)
		if (index->entries[i]->lasts)
			return true;
	return false;
}

enum flush_mode {
	FLUSH_ALL,
	FLUSH_IF_ANY_LASTS,
	FLUSH_AND_KEEP, /* the journal stays as it is */
};

static int fail_to_read(int result, struct reason *reason)
{
	return reason_set(reason, -result, "cannot read the journal: %s", strerror(-result));
}

/* Writes the journal and then `more`, which may be NULL, to the database. */
static int flush(struct writer *writer, const struct buffer *more, enum flush_mode mode,
		 struct reason *reason)
{
	struct buffer entries = {0};
	struct entry_index index = {0};
	uint32_t mark = 0;
	int result = journal_read(writer->journal, &entries, &mark);

	if (more) {
		buffer_append(&entries, more->bytes, more->length);
		entries.failed |= more->failed;
	}
	if (result == 0)
		result = entry_index_init(&index, &entries);
	if (result < 0)
		fail_to_read(result, reason);
	/* An empty transaction writes nothing, unless the format or the boot has changed. */
	if (mode == FLUSH_IF_ANY_LASTS && !any_lasts(&index))
		index.count = 0;
	if (result == 0)
		result = database_write(writer->database, &index, reason);
	if (result == 0 && index.count && mode != FLUSH_AND_KEEP)
		journal_clear(writer->journal, mark);
	entry_index_finish(&index);
	buffer_finish(&entries);
	return result;
}

/* Deletes the rows that the journal has no entry for. A damaged database is made anew instead. */
static int remove_strays(struct writer *writer, struct reason *reason)
{
	struct database *database = writer->database;
	struct buffer entries = {0};
	struct buffer strays = {0};
	struct entry_index index = {0};
	uint32_t mark;
	int result = journal_read(writer->journal, &entries, &mark);

	if (result == 0)
		result = entry_index_init(&index, &entries);
	result = result == 0 ? load_strays(writer->journal, &index, &strays, reason)
			     : fail_to_read(result, reason);
	entry_index_finish(&index);
	if (result == -EBADMSG) {
		database->damaged = true;
		result = entry_add_latest(&entries, false, &database->rescued);
		if (result < 0)
			fail_to_read(result, reason);
	}
	if (result == 0)
		result = entry_index_init(&index, &strays) == 0
				 ? database_write(database, &index, reason)
				 : fail_to_read(-ENOMEM, reason);
	entry_index_finish(&index);
	buffer_finish(&entries);
	buffer_finish(&strays);
	return result;
}

/*
 * Does for a server that has taken over what store_init() does for the first one. The journal has
 * every alarm, so nothing is loaded, and nothing is lost if the database cannot be read.
 */
static int catch_up(struct writer *writer, struct reason *reason)
{
	struct database *database = writer->database;

	journal_await_lock(writer->journal);

	int result = state_directory_open(database->directory, reason);

	if (result < 0)
		return -EIO;
	result = state_directory_resume_install(database->directory, database->aside);
	if (result >= 0)
		result = journal_check_link(writer->journal);
	result = result == 0 ? remove_strays(writer, reason)
			     : reason_set(reason, -result, "%s: %s", database->directory->database,
					  strerror(-result));
	/* The last server's journal may go only once this one is linked, or else is flushed. */
	if (result == 0 && !journal_link(writer->journal)) {
		result = flush(writer, NULL, FLUSH_ALL, reason);
		if (result == 0)
			journal_drop_obsolete(writer->journal);
	}
	if (result < 0) {
		database_finish(database);
		return result == -ENOSPC ? result : -EIO;
	}
	writer->is_behind = false;
	privilege_keep(PRIVILEGE_SERVER);
	return 0;
}

static int check(struct writer *writer, size_t *room, struct reason *reason)
{
	int result = writer->is_behind ? catch_up(writer, reason) : 0;

	*room = 0;
	if (result == 0)
		result = database_check(writer->database, room, reason);
	link_journal(writer);
	return result;
}

/* What was accepted is written even when nothing more would be. It may yet reach the right file. */
static int flush_accepted(struct writer *writer, const struct buffer *more, enum flush_mode mode)
{
	struct reason reason;
	struct reason unused;
	size_t room;
	int result = check(writer, &room, &reason);

	if (is_failing(writer) || !writer->health.journal_is_linked)
		mode = FLUSH_ALL;
	if (result == 0)
		result = flush(writer, more, mode, &reason);
	else if (writer->database->connection)
		flush(writer, more, FLUSH_AND_KEEP, &unused);
	return note_outcome(writer, result, &reason);
}

int writer_flush_all(struct writer *writer, const struct buffer *entries)
{
	return flush_accepted(writer, entries, FLUSH_ALL);
}

static bool fits(struct writer *writer, size_t more, size_t room)
{
	const size_t limit = room < JOURNAL_SIZE_MAX ? room : JOURNAL_SIZE_MAX;

	return journal_size(writer->journal) + more <= limit ||
	       (journal_compact(writer->journal) == 0 &&
		journal_size(writer->journal) + more <= limit - limit / 4);
}

static int spill(struct writer *writer)
{
	const int result = journal_spill(writer->journal, NULL);

	/* A disk that is failing is tried again at its own pace. */
	if (is_failing(writer) || (result == 0 && fits(writer, 0, SIZE_MAX)))
		return result;
	return flush_accepted(writer, NULL, FLUSH_ALL);
}

/* Stores a group of commits as if they were one. Its `result` is that of check() at first. */
static void commit(struct writer *writer, struct job *group, size_t room)
{
	struct reason *reason = &group->reason;
	int result = group->result;

	/* After a failure the disk is not trusted again until a flush has succeeded. */
	group->went_to_journal = result == 0 && group->kind == JOB_COMMIT && !is_failing(writer) &&
				 writer->health.journal_is_linked &&
				 fits(writer, group->entries.length + UNCHECKED_SIZE_MAX, room) &&
				 journal_spill(writer->journal, &group->entries) == 0;
	if (result == 0 && !group->went_to_journal) {
		/*
		 * After a crash between a flush and the clearing of the journal, the journal wins.
		 * It must not then undo only half of a commit.
		 */
		if (group->has_several && journal_size(writer->journal))
			result = flush(writer, NULL, FLUSH_ALL, reason);
		if (result == 0)
			result = flush(writer, &group->entries, FLUSH_ALL, reason);
	}
	group->result = note_outcome(writer, result, reason);
}

static void commit_all(struct writer *writer, const struct list *commits)
{
	struct job group = {.kind = JOB_COMMIT};
	size_t room;

	/* First, since this waits for a frozen disk, and commits may be abandoned meanwhile. */
	group.result = check(writer, &room, &group.reason);
	list_for_each (link, commits) {
		const struct job *job = container_of(link, struct job, link);

		if (job->is_abandoned)
			continue;
		buffer_append(&group.entries, job->entries.bytes, job->entries.length);
		group.has_several |= job->has_several;
		if (job->kind == JOB_DURABLE_COMMIT)
			group.kind = JOB_DURABLE_COMMIT;
	}
	commit(writer, &group, room);
	list_for_each (link, commits) {
		struct job *job = container_of(link, struct job, link);

		job->result = group.result;
		job->went_to_journal = group.went_to_journal;
		if (group.result < 0)
			job->reason = group.reason;
	}
	buffer_finish(&group.entries);
}

/* It takes the same time however long the lists are, so that the lock is never held for long. */
static void move_all(struct list *from, struct list *to)
{
	if (list_is_empty(from))
		return;
	from->next->previous = to->previous;
	to->previous->next = from->next;
	from->previous->next = to;
	to->previous = from->previous;
	list_init(from);
}

void writer_remind(const struct writer *writer)
{
	if (writer->watch.fd >= 0)
		eventfd_write(writer->watch.fd, 1);
}

static void publish(struct writer *writer, struct list *jobs)
{
	pthread_mutex_lock(&writer->lock);
	move_all(jobs, &writer->finished);
	writer->published = writer->health;
	writer->busy_since = clock_read(BASE_MONOTONIC);
	pthread_mutex_unlock(&writer->lock);
	writer_remind(writer);
}

/* Commits go first, since users wait for them. */
static void do_jobs(struct writer *writer, struct list *jobs)
{
	struct list commits;

	list_init(&commits);
	list_for_each (link, jobs) {
		const struct job *job = container_of(link, struct job, link);

		if (job->kind == JOB_COMMIT || job->kind == JOB_DURABLE_COMMIT) {
			list_remove(link);
			list_append(&commits, link);
		}
	}
	if (!list_is_empty(&commits)) {
		commit_all(writer, &commits);
		publish(writer, &commits);
	}
	if (list_is_empty(jobs))
		return;
	list_for_each (link, jobs) {
		struct job *job = container_of(link, struct job, link);

		job->result = job->kind == JOB_SPILL
				      ? spill(writer)
				      : flush_accepted(writer, NULL, FLUSH_IF_ANY_LASTS);
	}
	publish(writer, jobs);
}

static void *run(void *context)
{
	struct writer *writer = context;
	struct list jobs;

	pthread_setname_np(pthread_self(), "alarmfs-store");
	list_init(&jobs);
	for (;;) {
		pthread_mutex_lock(&writer->lock);
		writer->busy_since = NSEC_NEVER;
		while (list_is_empty(&writer->waiting) && !writer->stopping)
			pthread_cond_wait(&writer->work, &writer->lock);
		move_all(&writer->waiting, &jobs);
		writer->batches++;
		writer->busy_since = clock_read(BASE_MONOTONIC);
		pthread_mutex_unlock(&writer->lock);
		if (list_is_empty(&jobs))
			return NULL;
		stall_timer_begin();
		do_jobs(writer, &jobs);
		stall_timer_end();
	}
}

void writer_init(struct writer *writer, struct database *database, struct journal *journal,
		 bool is_behind)
{
	struct reason reason;

	*writer = (struct writer){database,
				  journal,
				  .is_behind = is_behind,
				  .watch.fd = -1,
				  .busy_since = NSEC_NEVER,
				  .lock = PTHREAD_MUTEX_INITIALIZER,
				  .work = PTHREAD_COND_INITIALIZER};
	list_init(&writer->waiting);
	list_init(&writer->finished);
	writer->health.journal_is_linked = is_behind && journal->linked;
	if (!is_behind)
		note_outcome(writer, database_open(database, &reason), &reason);
	link_journal(writer);
	writer->published = writer->health;
}

int writer_start(struct writer *writer, struct loop *loop, struct callback finished)
{
	const int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	if (fd < 0)
		return -errno;
	writer->loop = loop;
	writer->watch.ready = finished;

	/* Edge-triggered, so that the counter need never be read. */
	int result = loop_watch(loop, &writer->watch, fd, EPOLLIN | EPOLLET);

	if (result < 0)
		close(fd);
	else
		result = -pthread_create(&writer->thread, NULL, run, writer);
	if (result < 0)
		loop_close(loop, &writer->watch);
	return result;
}

void writer_stop(struct writer *writer)
{
	pthread_mutex_lock(&writer->lock);
	writer->stopping = true;
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
	pthread_join(writer->thread, NULL);
	loop_close(writer->loop, &writer->watch);
}

void writer_submit(struct writer *writer, struct job *job)
{
	pthread_mutex_lock(&writer->lock);
	list_append(&writer->waiting, &job->link);
	job->batch = writer->batches;
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
}

bool writer_withdraw(struct writer *writer, struct job *job)
{
	pthread_mutex_lock(&writer->lock);

	const bool waits = job->batch == writer->batches;

	job->is_abandoned = true;
	if (waits)
		list_remove(&job->link);
	pthread_mutex_unlock(&writer->lock);
	return waits;
}

nsec_t writer_busy_since(struct writer *writer)
{
	pthread_mutex_lock(&writer->lock);

	const nsec_t since = writer->busy_since;

	pthread_mutex_unlock(&writer->lock);
	return since;
}

void writer_take(struct writer *writer, struct list *jobs, struct store_health *health)
{
	pthread_mutex_lock(&writer->lock);
	move_all(&writer->finished, jobs);
	*health = writer->published;
	pthread_mutex_unlock(&writer->lock);
}
