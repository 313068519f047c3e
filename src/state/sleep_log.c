#include "state/sleep_log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "directory.h"
#include "os/file.h"
#include "os/log.h"

/*
 * The history reaches back KEPT_TIME or KEPT_LINES. Dropping lines has the whole file written anew,
 * so that waits until there is a tenth more.
 */
#define KEPT_TIME (30 * NSEC_PER_DAY)
#define RETRY_PAUSE (100 * NSEC_PER_MSEC)

enum {
	KEPT_LINES = 10000,
	/* A clock that is wrong for a while must not take the whole history. */
	KEPT_LINES_MIN = 100,
	FILE_SIZE_MAX = 16 << 20,
};

static const struct saved_field log_fields[] = {
	SAVED(struct sleep_log, lines),
	SAVED(struct sleep_log, dropped),
	SAVED_END,
};

static const struct handover_kind log_kind = {
	HANDOVER_SLEEP_LOG, .item_offset = offsetof(struct sleep_log, item), .fields = log_fields};

static void *write_file(void *context)
{
	struct sleep_log_write *write = context;
	const bool is_whole = write->offset == 0;
	const off_t end = (off_t)(write->offset + write->bytes.length);
	char path[PATH_MAX + sizeof(NEW_SUFFIX)];

	snprintf(path, sizeof(path), "%s%s", write->path, is_whole ? NEW_SUFFIX : "");

	const int fd = open(path, O_WRONLY | O_CLOEXEC | (is_whole ? O_CREAT : 0), 0600);

	errno = fd < 0 ? errno : ENOSPC; /* for a short write */
	if (fd < 0 ||
	    pwrite(fd, write->bytes.bytes, write->bytes.length, (off_t)write->offset) !=
		    (ssize_t)write->bytes.length ||
	    (lseek(fd, 0, SEEK_END) > end && ftruncate(fd, end) < 0) ||
	    (is_whole && write->has_lines && fdatasync(fd) < 0) ||
	    (is_whole && rename(path, write->path) < 0))
		write->result = -errno;
	if (fd >= 0)
		close(fd);
	return NULL;
}

/* Returns false if the thread is still at work. */
static bool end_write(struct sleep_log *log, bool waits)
{
	if (log->has_thread &&
	    (waits ? pthread_join(log->thread, NULL) : pthread_tryjoin_np(log->thread, NULL)) != 0)
		return false;
	log->has_thread = false;
	if (log->write.result < 0) {
		log_message(LOG_WARNING, "cannot write %s: %s", log->write.path,
			    strerror(-log->write.result));
		log->saved = 0;
	}
	log->write.result = 0;
	buffer_finish(&log->write.bytes);
	return true;
}

static void begin_write(void *context)
{
	struct sleep_log *log = context;
	struct sleep_log_write *write = &log->write;

	if (!end_write(log, false)) {
		timer_arm_after(&log->retry, RETRY_PAUSE);
		return;
	}
	timer_arm(&log->retry, NSEC_NEVER);
	write->offset = log->saved;
	write->has_lines = log->lines.length > 0;
	if (log->lines.length > log->saved)
		buffer_append(&write->bytes, log->lines.bytes + log->saved,
			      log->lines.length - log->saved);
	buffer_append(&write->bytes, log->tail.bytes, log->tail.length);
	log->saved = log->lines.length;
	log->has_thread =
		!write->bytes.failed && pthread_create(&log->thread, NULL, write_file, write) == 0;
	if (!log->has_thread)
		write->result = -ENOMEM;
}

void sleep_log_save(struct sleep_log *log, const char *tail)
{
	buffer_finish(&log->tail);
	buffer_append(&log->tail, tail, strlen(tail));
	begin_write(log);
}

/* How many bytes are to go, for at most `most` lines, and none that has ended before `oldest`. */
static size_t measure_excess(const struct buffer *lines, size_t most, nsec_t oldest)
{
	const char *const start = (const char *)lines->bytes;
	const char *const end = start + lines->length;
	const char *at = start;
	size_t count = 0;

	for (const char *byte = start; byte < end; byte++)
		count += *byte == '\n';
	for (; count > KEPT_LINES_MIN; count--) {
		const char *newline = memchr(at, '\n', (size_t)(end - at));
		const char *tab = memchr(at, '\t', (size_t)(newline - at));

		if (count <= most && tab && strtoll(tab + 1, NULL, 10) >= oldest / NSEC_PER_SEC)
			break;
		at = newline + 1;
	}
	return (size_t)(at - start);
}

void sleep_log_add(struct sleep_log *log, const char *line, nsec_t now)
{
	struct buffer *lines = &log->lines;

	buffer_append(lines, line, strlen(line));
	lines->failed = false;
	handover_touch(&log->item, &log_kind);
	if (!lines->bytes ||
	    !measure_excess(lines, KEPT_LINES + KEPT_LINES / 10, now - KEPT_TIME - KEPT_TIME / 10))
		return;

	const size_t excess = measure_excess(lines, KEPT_LINES, now - KEPT_TIME);

	lines->length -= excess;
	memmove(lines->bytes, lines->bytes + excess, lines->length);
	log->dropped += (int64_t)excess;
	log->saved = 0;
}

/* A power cut may have left a part of a line, or zeroes, at the end. */
static void read_file(struct sleep_log *log)
{
	char *text = NULL;

	if (file_read(log->write.path, FILE_SIZE_MAX, &text, NULL) < 0)
		return;

	const char *at = text;

	while (*at != '#' && strchr(at, '\n'))
		at = strchr(at, '\n') + 1;
	buffer_append(&log->lines, text, (size_t)(at - text));
	buffer_append(&log->tail, at, strlen(at) + 1);
	log->saved = log->lines.length;
	free(text);
}

int sleep_log_init(struct sleep_log *log, struct loop *loop, const char *directory)
{
	*log = (struct sleep_log){0};
	file_join(log->write.path, directory, "history");
	if (!handover_restore(&log->item, &log_kind))
		read_file(log);
	handover_touch(&log->item, &log_kind);
	return timer_init(&log->retry, loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){begin_write, log});
}

void sleep_log_finish(struct sleep_log *log)
{
	end_write(log, true);
	if (log->retry.armed != NSEC_NEVER) {
		begin_write(log);
		end_write(log, true);
	}
	timer_finish(&log->retry);
	buffer_finish(&log->lines);
	buffer_finish(&log->tail);
}
