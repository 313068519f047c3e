#include "os/log.h"

#include <limits.h>
#include <linux/sockios.h>
#include <poll.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "core/buffer.h"
#include "os/channel.h"
#include "os/clock.h"
#include "text/sanitize.h"

/* How long log_message() waits for a new thread, so that a healthy log has the line on return. */
#define LINE_TIMEOUT (50 * NSEC_PER_MSEC)
#define DRAIN_TIMEOUT (5 * NSEC_PER_SEC)
/* A user may cause USER_BURST lines at once, and after that one in each USER_LINE_COST. */
#define USER_LINE_COST NSEC_PER_MIN

enum {
	LOG_LINE_SIZE = 2048,
	QUEUE_SIZE_MAX = 64 * 1024,
	USER_BURST = 20,
	JOURNAL_POLL_MS = 5,
};

/* The lines that are yet to be written. The thread exists only while there are some. */
static struct {
	pthread_mutex_t lock;
	pthread_cond_t emptied; /* set up by log_use_thread() */
	struct buffer lines;    /* for each, a byte of priority and then a string */
	unsigned long dropped;
	bool has_thread;
} queue = {.lock = PTHREAD_MUTEX_INITIALIZER};

static bool uses_thread;
static _Atomic enum log_target current_target = LOG_TO_STDERR;
static const char *program = "alarmfs";
static char job[NAME_MAX + 1];  /* see log_set_job() */
static bool has_journal_stream; /* standard error is a stream that has the job's name */

/* Whether standard error is the stream that systemd has connected to the journal. */
static bool is_on_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	struct stat status;
	char *inode;

	return has_journal_stream ||
	       (stream && fstat(STDERR_FILENO, &status) == 0 &&
		strtoull(stream, &inode, 10) == status.st_dev && *inode == ':' &&
		strtoull(inode + 1, NULL, 10) == status.st_ino);
}

/*
 * Replaces standard error with a new stream to the same journal, as sd_journal_stream_fd(3) makes.
 */
static bool open_journal_stream(const char *identifier)
{
	struct sockaddr_un address;
	socklen_t length = sizeof(address);
	const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	/*
	 * The header: identifier, unit, priority, whether <N> is read, and three kinds of
	 * forwarding.
	 */
	const bool is_open =
		fd >= 0 && getpeername(STDERR_FILENO, (struct sockaddr *)&address, &length) == 0 &&
		connect(fd, (struct sockaddr *)&address, length) == 0 &&
		dprintf(fd, "%s\n\n%d\n1\n0\n0\n0\n", identifier, LOG_INFO) > 0 &&
		dup2(fd, STDERR_FILENO) >= 0;

	if (fd >= 0)
		close(fd);
	return is_open;
}

/*
 * journald asks /proc which unit a stream's lines belong to, so their writer must still be there.
 */
static void await_journal(void)
{
	const nsec_t end = clock_read(BASE_MONOTONIC) + DRAIN_TIMEOUT;
	int unread;

	while (ioctl(STDERR_FILENO, SIOCOUTQ, &unread) == 0 && unread > 0 &&
	       clock_read(BASE_MONOTONIC) < end)
		poll(NULL, 0, JOURNAL_POLL_MS);
}

void log_set_job(const char *name)
{
	snprintf(job, sizeof(job), "%s", name);
	sanitize_text(job);
	has_journal_stream = is_on_journal() && open_journal_stream(job);
	if (has_journal_stream)
		job[0] = '\0';
}

void log_set_program(const char *name)
{
	program = name;
}

void log_set_target(enum log_target target)
{
	openlog(program, LOG_PID, LOG_DAEMON);
	current_target = target;
}

static void write_line(int priority, const char *line)
{
	if (current_target & LOG_TO_SYSLOG)
		syslog(priority, "%s", line);
	if (!(current_target & LOG_TO_STDERR))
		return;
	/* The journal adds the program's name itself, and takes <N> as the line's priority. */
	if (is_on_journal())
		fprintf(stderr, "<%d>%s%s%s\n", priority, job, job[0] ? ": " : "", line);
	else
		fprintf(stderr, "%s: %s%s%s\n", program, job, job[0] ? ": " : "", line);
}

static void write_lines(const struct buffer *lines, unsigned long dropped)
{
	char line[LOG_LINE_SIZE];

	for (size_t at = 0; at < lines->length;) {
		const int priority = lines->bytes[at++];
		const char *text = (const char *)lines->bytes + at;

		write_line(priority, text);
		at += strlen(text) + 1;
	}
	snprintf(line, sizeof(line), "%lu lines were dropped while the log was stalled", dropped);
	if (dropped > 0)
		write_line(LOG_WARNING, line);
}

static void *write_queue(void *unused)
{
	stall_timer_begin();
	pthread_mutex_lock(&queue.lock);
	while (queue.lines.length > 0) {
		struct buffer lines = queue.lines;
		const unsigned long dropped = queue.dropped;

		queue.lines = (struct buffer){0};
		queue.dropped = 0;
		pthread_mutex_unlock(&queue.lock);
		write_lines(&lines, dropped);
		buffer_finish(&lines);
		pthread_mutex_lock(&queue.lock);
	}
	stall_timer_end();
	queue.has_thread = false;
	pthread_cond_broadcast(&queue.emptied);
	pthread_mutex_unlock(&queue.lock);
	return unused;
}

/* Waits for the thread to empty the queue and end. The caller holds queue.lock. */
static void await_thread(nsec_t timeout)
{
	const struct timespec end = clock_timespec(clock_read(BASE_MONOTONIC) + timeout);

	while (queue.has_thread && pthread_cond_timedwait(&queue.emptied, &queue.lock, &end) == 0)
		continue;
}

/* If pthread_create() fails, the line stays queued until the next line or log_drain(). */
static void queue_line(int priority, const char *line)
{
	pthread_t thread;

	pthread_mutex_lock(&queue.lock);
	if (queue.lines.length < QUEUE_SIZE_MAX && buffer_reserve(&queue.lines, strlen(line) + 2)) {
		buffer_append(&queue.lines, &(uint8_t){(uint8_t)priority}, 1);
		buffer_append(&queue.lines, line, strlen(line) + 1);
	} else {
		queue.dropped++;
	}
	if (!queue.has_thread && pthread_create(&thread, NULL, write_queue, NULL) == 0) {
		pthread_detach(thread);
		queue.has_thread = true;
		await_thread(LINE_TIMEOUT);
	}
	pthread_mutex_unlock(&queue.lock);
}

/* On the default clock, CLOCK_REALTIME, a step back would lengthen a timed wait by as much. */
static void init_condition(void)
{
	pthread_condattr_t attributes;

	pthread_condattr_init(&attributes);
	pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
	pthread_cond_init(&queue.emptied, &attributes);
	pthread_condattr_destroy(&attributes);
}

void log_use_thread(bool uses)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, init_condition);
	uses_thread = uses;
}

void log_drain(void)
{
	pthread_mutex_lock(&queue.lock);
	await_thread(DRAIN_TIMEOUT);
	if (!queue.has_thread && queue.lines.length > 0) {
		write_lines(&queue.lines, queue.dropped);
		buffer_finish(&queue.lines);
	}
	pthread_mutex_unlock(&queue.lock);
	if (has_journal_stream)
		await_journal();
}

void log_message(int priority, const char *format, ...)
{
	char line[LOG_LINE_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	sanitize_text(line);
	if (uses_thread)
		queue_line(priority, line);
	else
		write_line(priority, line);
}

/* Each line moves log_paid_until on by USER_LINE_COST. How far that lies ahead is the debt. */
bool log_is_allowed(struct account *account)
{
	const nsec_t now = clock_read(BASE_MONOTONIC);
	const nsec_t debt = nsec_max(account->log_paid_until - now, 0);

	if (account->uid == 0)
		return true;
	if (debt > USER_BURST * USER_LINE_COST)
		return false;
	account->log_paid_until = now + debt + USER_LINE_COST;
	if (debt <= (USER_BURST - 1) * USER_LINE_COST)
		return true;
	log_message(LOG_WARNING, "leaving out lines about the alarms of user %lu, who causes many",
		    (unsigned long)account->uid);
	return false;
}
