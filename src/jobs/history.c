/*
 * The history is one sparse file, `log`, of fixed places that are written over in turn. So it never
 * grows past 740 KiB, is never compacted, and a run dirties only the blocks that it fills.
 *
 *     HISTORY_RUNS slots       each a run's key=value lines, padded with newlines
 *     HISTORY_OUTPUTS areas    the output of the latest runs
 *     one more area            a copy of the output of the last run that failed
 *
 * It is not flushed. A slot has the digest of its output, which tells whether an area still has
 * that.
 */
#include "jobs/history.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/client.h"

enum {
	SLOT_SIZE = 320,
	AREAS_OFFSET = 32768,
	FAILURE_AREA = HISTORY_OUTPUTS,
};

_Static_assert(AREAS_OFFSET >= HISTORY_RUNS * SLOT_SIZE, "the slots lie before the areas");

static off_t area_offset(int64_t area)
{
	return AREAS_OFFSET + (off_t)area * OUTPUT_KEPT;
}

static int compare_numbers(const void *a, const void *b)
{
	const int64_t first = ((const struct history_entry *)a)->number;
	const int64_t second = ((const struct history_entry *)b)->number;

	return (first > second) - (first < second);
}

size_t history_read(int records, struct history_entry entries[HISTORY_RUNS])
{
	char slots[HISTORY_RUNS][SLOT_SIZE];
	const int fd = openat(records, "log", O_RDONLY | O_NOATIME | O_CLOEXEC);
	const ssize_t length = fd < 0 ? 0 : read(fd, slots, sizeof(slots));
	size_t count = 0;

	if (fd >= 0)
		close(fd);
	for (ssize_t i = 0; i < length / SLOT_SIZE; i++) {
		struct history_entry *entry = &entries[count];

		slots[i][SLOT_SIZE - 1] = '\0';
		run_result_parse(slots[i], &entry->result);
		entry->number = client_number(slots[i], "number");
		entry->output_length = client_number(slots[i], "output");
		entry->output_digest = client_number(slots[i], "digest");
		count += entry->number > 0 && entry->number < INT64_MAX && entry->result.start;
	}
	qsort(entries, count, sizeof(*entries), compare_numbers);
	return count;
}

static bool write_at(int fd, const char *bytes, size_t length, off_t offset)
{
	errno = ENOSPC; /* for a short write */
	return length == 0 || pwrite(fd, bytes, length, offset) == (ssize_t)length;
}

int history_add(int records, const struct run_result *result, const char *output, size_t length)
{
	struct history_entry entries[HISTORY_RUNS];
	const size_t count = history_read(records, entries);
	const int64_t number = count ? entries[count - 1].number + 1 : 1;
	char slot[RUN_RESULT_SIZE + SLOT_SIZE];

	if (!result->start || (count && entries[count - 1].result.start == result->start))
		return 0;

	const int fd = openat(records, "log", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

	if (fd < 0)
		return -errno;
	run_result_print(result, slot);

	char *end = slot + strlen(slot);

	end += sprintf(end, "number=%" PRId64 "\noutput=%zu\ndigest=%" PRId64 "\n", number, length,
		       records_digest(output, length));
	memset(end, '\n', sizeof(slot) - (size_t)(end - slot));

	const bool is_written =
		write_at(fd, slot, SLOT_SIZE, (off_t)((number - 1) % HISTORY_RUNS) * SLOT_SIZE) &&
		write_at(fd, output, length, area_offset(number % HISTORY_OUTPUTS)) &&
		(run_outcome(result, false) != RUN_FAILED ||
		 write_at(fd, output, length, area_offset(FAILURE_AREA)));
	const int error = is_written ? 0 : errno;

	close(fd);
	return -error;
}

bool history_read_output(int records, const struct history_entry *entry,
			 char output[OUTPUT_KEPT + 1])
{
	const int64_t areas[] = {entry->number % HISTORY_OUTPUTS, FAILURE_AREA};
	const size_t length = (size_t)entry->output_length;
	const int fd = openat(records, "log", O_RDONLY | O_CLOEXEC);
	bool is_kept = length == 0;

	for (size_t i = 0; i < 2 && !is_kept && fd >= 0 && length <= OUTPUT_KEPT; i++)
		is_kept = pread(fd, output, length, area_offset(areas[i])) == (ssize_t)length &&
			  records_digest(output, length) == entry->output_digest;
	if (fd >= 0)
		close(fd);
	output[is_kept ? length : 0] = '\0';
	return is_kept;
}

void history_add_runs(struct buffer *runs, const struct job_summary *job)
{
	struct history_entry entries[HISTORY_RUNS];
	const int records = open(job->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	const size_t count = history_read(records, entries);
	const struct past_run last = {job, {.result = job->run.last}, job->outcome};

	close(records);
	for (size_t i = 0; i < count; i++)
		buffer_append(
			runs,
			&(struct past_run){job, entries[i], run_outcome(&entries[i].result, false)},
			sizeof(last));
	if (last.outcome != RUN_NONE &&
	    (count == 0 || entries[count - 1].result.start != job->run.last.start))
		buffer_append(runs, &last, sizeof(last));
}

static int compare_starts(const void *a, const void *b)
{
	const nsec_t first = ((const struct past_run *)a)->entry.result.start;
	const nsec_t second = ((const struct past_run *)b)->entry.result.start;

	return (first > second) - (first < second);
}

void history_sort_runs(struct buffer *runs)
{
	if (runs->length > 0)
		qsort(runs->bytes, runs->length / sizeof(struct past_run), sizeof(struct past_run),
		      compare_starts);
}
