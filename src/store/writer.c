#include "store/writer.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"

/* A write is promised to be on the device within a second. This leaves 600 ms for the flush. */
#define SYNC_DELAY (400 * NSEC_PER_MSEC)

/* NULL once it is time to flush or to stop. */
static struct job *next_job(struct writer *writer, nsec_t sync_time)
{
	const struct timespec deadline = clock_timespec(sync_time);
	struct list *link = NULL;

	pthread_mutex_lock(&writer->lock);
	while (clock_read(BASE_MONOTONIC) < sync_time && !(link = list_pop(&writer->waiting)) &&
	       !writer->stopping) {
		if (sync_time == NSEC_NEVER)
			pthread_cond_wait(&writer->work, &writer->lock);
		else
			pthread_cond_timedwait(&writer->work, &writer->lock, &deadline);
	}
	pthread_mutex_unlock(&writer->lock);
	return link ? container_of(link, struct job, link) : NULL;
}

/* After a failed flush, every write is flushed before it is accepted, until a flush succeeds. */
static int flush(struct writer *writer, struct reason *reason)
{
	const int result = database_sync(writer->database, reason);

	writer->flush_failed = result < 0;
	return result;
}

static void do_job(struct writer *writer, struct job *job)
{
	job->result = database_write(writer->database, job->records, job->count, job->claim,
				     &job->reason);
	if (job->result == 0 && (job->durable || writer->flush_failed))
		job->result = flush(writer, &job->reason);
	pthread_mutex_lock(&writer->lock);
	list_append(&writer->finished, &job->link);
	pthread_mutex_unlock(&writer->lock);
	eventfd_write(writer->watch.fd, 1);
}

static void *run(void *context)
{
	struct writer *writer = context;
	nsec_t sync_time = NSEC_NEVER;
	struct reason reason;

	pthread_setname_np(pthread_self(), "alarmfs-store");
	for (;;) {
		struct job *job = next_job(writer, sync_time);

		if (job) {
			if (sync_time == NSEC_NEVER)
				sync_time = clock_read(BASE_MONOTONIC) + SYNC_DELAY;
			do_job(writer, job);
		} else if (sync_time != NSEC_NEVER) {
			if (flush(writer, &reason) < 0)
				log_message(LOG_ERR, "cannot flush %s", reason.text);
			sync_time = NSEC_NEVER;
		} else {
			return NULL;
		}
	}
}

int writer_init(struct writer *writer, struct database *database, struct loop *loop,
		struct callback finished)
{
	const int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	pthread_condattr_t monotonic;

	if (fd < 0)
		return -errno;
	*writer = (struct writer){database, loop, .watch = {.fd = -1, .ready = finished}};
	list_init(&writer->waiting);
	list_init(&writer->finished);
	pthread_mutex_init(&writer->lock, NULL);
	pthread_condattr_init(&monotonic);
	pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
	pthread_cond_init(&writer->work, &monotonic);
	pthread_condattr_destroy(&monotonic);

	/* Edge-triggered, so that the counter need never be read. */
	int result = loop_watch(loop, &writer->watch, fd, EPOLLIN | EPOLLET);

	if (result < 0)
		close(fd);
	else
		result = -pthread_create(&writer->thread, NULL, run, writer);
	if (result < 0)
		writer_finish(writer);
	return result;
}

void writer_stop(struct writer *writer)
{
	pthread_mutex_lock(&writer->lock);
	writer->stopping = true;
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
	pthread_join(writer->thread, NULL);
}

void writer_finish(struct writer *writer)
{
	loop_close(writer->loop, &writer->watch);
	pthread_cond_destroy(&writer->work);
	pthread_mutex_destroy(&writer->lock);
}

void writer_submit(struct writer *writer, struct job *job)
{
	pthread_mutex_lock(&writer->lock);
	list_append(&writer->waiting, &job->link);
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
}

void writer_take(struct writer *writer, struct list *jobs)
{
	pthread_mutex_lock(&writer->lock);
	for (struct list *link; (link = list_pop(&writer->finished));)
		list_append(jobs, link);
	pthread_mutex_unlock(&writer->lock);
}
