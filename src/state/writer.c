/* What the writer thread does for each kind of task, and then how it gets and returns tasks. */
#include "writer.h"

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "load.h"
#include "os/channel.h"
#include "os/clock.h"
#include "os/privilege.h"

/* A journal that holds more than this is flushed, even if a reboot would discard it. */
enum {
	JOURNAL_SIZE_MAX = 32 << 20
};

static bool is_failing(const struct writer *writer)
{
	return writer->health.problem.text[0] != '\0';
}

/* Records in `health` how a task has ended, and returns its `result`. */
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

static bool any_survives_reboot(const struct entry_index *index)
{
	for (size_t i = 0; i < index->count; i++)
		if (index->entries[i]->survives_reboot)
			return true;
	return false;
}

enum flush_mode {
	FLUSH_ALL,
	FLUSH_IF_ANY_SURVIVES,  /* all, unless a reboot would discard every entry */
	FLUSH_WITHOUT_CLEARING, /* all, and the entries stay in the journal too */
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

	if (more)
		entry_add_all(&entries, more);
	if (result == 0)
		result = entry_index_init(&index, &entries);
	if (result < 0)
		fail_to_read(result, reason);
	/* An empty transaction writes nothing, unless the format or the boot has changed. */
	if (mode == FLUSH_IF_ANY_SURVIVES && !any_survives_reboot(&index))
		index.count = 0;
	if (result == 0)
		result = database_write(writer->database, &index, reason);
	if (result == 0 && index.count && mode != FLUSH_WITHOUT_CLEARING)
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
		result = entry_add_latest(&database->rescued, &entries, false);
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
 * Does for a server that has taken over what store_open() does for the first one. The journal has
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
	if (result == 0)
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
	writer->must_catch_up = false;
	privilege_drop_to(PRIVILEGE_SERVER);
	return 0;
}

/* As database_check(). It first catches up, and links the journal, if those are still to do. */
static int check_disk(struct writer *writer, size_t *room, struct reason *reason)
{
	int result = writer->must_catch_up ? catch_up(writer, reason) : 0;

	if (result == 0)
		result = database_check(writer->database, room, reason);
	link_journal(writer);
	return result;
}

/*
 * Accepted changes are written even if the check fails: the file may only have been moved, and be
 * put back. Since it may not, they then stay in the journal too.
 */
static int check_and_flush(struct writer *writer, const struct buffer *more, enum flush_mode mode)
{
	struct reason reason;
	struct reason unused;
	size_t room;
	int result = check_disk(writer, &room, &reason);

	if (is_failing(writer) || !writer->health.journal_is_linked)
		mode = FLUSH_ALL;
	if (result == 0)
		result = flush(writer, more, mode, &reason);
	else if (writer->database->connection)
		flush(writer, more, FLUSH_WITHOUT_CLEARING, &unused);
	return note_outcome(writer, result, &reason);
}

int writer_flush_all(struct writer *writer, const struct buffer *entries)
{
	return check_and_flush(writer, entries, FLUSH_ALL);
}

/*
 * Whether the journal may grow by `more` bytes, if the disk has `room`. A compaction must leave a
 * quarter free, or the next commits would each need another.
 */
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

	/* The loop sets the pace at which a failing disk is tried again. */
	if (is_failing(writer) || (result == 0 && fits(writer, 0, SIZE_MAX)))
		return result;
	return check_and_flush(writer, NULL, FLUSH_ALL);
}

/* Stores a group of commits as if they were one. Its `result` is that of check_disk() at first. */
static void commit(struct writer *writer, struct task *group, size_t room)
{
	struct reason *reason = &group->reason;
	int result = group->result;

	/* After a failure the disk is not trusted again until a flush has succeeded. */
	group->went_to_journal = result == 0 && group->kind == TASK_COMMIT && !is_failing(writer) &&
				 writer->health.journal_is_linked &&
				 fits(writer, group->entries.length, room) &&
				 journal_spill(writer->journal, &group->entries) == 0;
	if (result == 0 && !group->went_to_journal) {
		/*
		 * After a crash between a flush and journal_clear(), the journal's older entries
		 * replace the new rows. They must not undo half of a commit, so they go first.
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
	struct task group = {.kind = TASK_COMMIT};
	size_t room = 0;

	/* First, since this waits for a frozen disk, and commits may be abandoned meanwhile. */
	group.result = check_disk(writer, &room, &group.reason);
	list_for_each (link, commits) {
		const struct task *task = container_of(link, struct task, link);

		if (task->is_abandoned)
			continue;
		buffer_append(&group.entries, task->entries.bytes, task->entries.length);
		group.has_several |= task->has_several;
		if (task->kind == TASK_DURABLE_COMMIT)
			group.kind = TASK_DURABLE_COMMIT;
	}
	commit(writer, &group, room);
	list_for_each (link, commits) {
		struct task *task = container_of(link, struct task, link);

		task->result = group.result;
		task->went_to_journal = group.went_to_journal;
		if (group.result < 0)
			task->reason = group.reason;
	}
	buffer_finish(&group.entries);
}

/* Appends one list to another in constant time, so that the lock is never held for long. */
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

void writer_notify_loop(const struct writer *writer)
{
	if (writer->watch.fd >= 0)
		eventfd_write(writer->watch.fd, 1);
}

/* Gives finished tasks back to the loop. */
static void publish(struct writer *writer, struct list *tasks)
{
	pthread_mutex_lock(&writer->lock);
	move_all(tasks, &writer->finished);
	writer->published = writer->health;
	writer->busy_since = clock_read(BASE_MONOTONIC);
	pthread_mutex_unlock(&writer->lock);
	writer_notify_loop(writer);
}

/* Commits go first, since users wait for them. */
static void do_tasks(struct writer *writer, struct list *tasks)
{
	struct list commits;

	list_init(&commits);
	list_for_each (link, tasks) {
		const struct task *task = container_of(link, struct task, link);

		if (task->kind == TASK_COMMIT || task->kind == TASK_DURABLE_COMMIT) {
			list_remove(link);
			list_append(&commits, link);
		}
	}
	if (!list_is_empty(&commits)) {
		commit_all(writer, &commits);
		publish(writer, &commits);
	}
	if (list_is_empty(tasks))
		return;
	list_for_each (link, tasks) {
		struct task *task = container_of(link, struct task, link);

		task->result = task->kind == TASK_SPILL
				       ? spill(writer)
				       : check_and_flush(writer, NULL, FLUSH_IF_ANY_SURVIVES);
	}
	publish(writer, tasks);
}

static void *run(void *context)
{
	struct writer *writer = context;
	struct list tasks;

	pthread_setname_np(pthread_self(), "alarmfs-store");
	list_init(&tasks);
	for (;;) {
		pthread_mutex_lock(&writer->lock);
		writer->busy_since = NSEC_NEVER;
		while (list_is_empty(&writer->waiting) && !writer->stopping)
			pthread_cond_wait(&writer->work, &writer->lock);
		move_all(&writer->waiting, &tasks);
		writer->batches++;
		writer->busy_since = clock_read(BASE_MONOTONIC);
		pthread_mutex_unlock(&writer->lock);
		if (list_is_empty(&tasks))
			return NULL;
		stall_timer_begin();
		do_tasks(writer, &tasks);
		stall_timer_end();
	}
}

void writer_init(struct writer *writer, struct database *database, struct journal *journal,
		 bool takes_over)
{
	struct reason reason;

	*writer = (struct writer){database,
				  .journal = journal,
				  .must_catch_up = takes_over,
				  .watch.fd = -1,
				  .busy_since = NSEC_NEVER,
				  .lock = PTHREAD_MUTEX_INITIALIZER,
				  .work = PTHREAD_COND_INITIALIZER};
	list_init(&writer->waiting);
	list_init(&writer->finished);
	writer->health.journal_is_linked = takes_over && journal->linked;
	if (!takes_over)
		note_outcome(writer, database_open(database, &reason), &reason);
	link_journal(writer);
	writer->published = writer->health;
}

int writer_fill_journal(struct writer *writer, const struct buffer *everything)
{
	const int result = journal_replace_all(writer->journal, everything);

	writer->health.journal_is_linked = writer->journal->linked;
	return result;
}

int writer_start(struct writer *writer, struct loop *loop, struct callback finished)
{
	const int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	if (fd < 0)
		return -errno;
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

void writer_stop(struct writer *writer, struct loop *loop)
{
	pthread_mutex_lock(&writer->lock);
	writer->stopping = true;
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
	pthread_join(writer->thread, NULL);
	loop_close(loop, &writer->watch);
}

void writer_submit(struct writer *writer, struct task *task)
{
	pthread_mutex_lock(&writer->lock);
	list_append(&writer->waiting, &task->link);
	task->batch = writer->batches;
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
}

bool writer_withdraw(struct writer *writer, struct task *task)
{
	pthread_mutex_lock(&writer->lock);

	const bool is_waiting = task->batch == writer->batches;

	task->is_abandoned = true;
	if (is_waiting)
		list_remove(&task->link);
	pthread_mutex_unlock(&writer->lock);
	return is_waiting;
}

nsec_t writer_busy_since(struct writer *writer)
{
	pthread_mutex_lock(&writer->lock);

	const nsec_t since = writer->busy_since;

	pthread_mutex_unlock(&writer->lock);
	return since;
}

void writer_take_finished(struct writer *writer, struct list *tasks, struct store_health *health)
{
	pthread_mutex_lock(&writer->lock);
	move_all(&writer->finished, tasks);
	*health = writer->published;
	pthread_mutex_unlock(&writer->lock);
}
