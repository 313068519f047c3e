/*
 * The short files that say how things stand: `next`, `error`, `status`, `power`, `timezone` and the
 * clocks in time/. Writes to them are in control.c.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "../open/wait.h"
#include "../tree/node.h"
#include "core/plan.h"
#include "kinds.h"
#include "os/clock.h"
#include "text/format.h"
#include "text/sanitize.h"

/* The text is made by a read at offset 0, so that the pieces of one reading agree. */
struct report {
	struct handle handle;
	char *text; /* NULL before the first read */
	size_t length;
};

static void print_next(const struct handle *handle, FILE *out)
{
	const struct moment now = clock_moment();
	const struct wake wake = plan_next_due(handle->fs->engine, &now);

	if (!wake.alarm)
		return;
	fprintf(out, "%" PRId64, nsec_floor(nsec_add(wake.left, now.on[BASE_WALL]), NSEC_PER_SEC));
	if (caller_may_see(&handle->caller, wake.alarm))
		fprintf(out, " %s", node_path(handle->fs, node_inode(wake.alarm), NULL).text);
	fputc('\n', out);
}

static void print_status(const struct handle *handle, FILE *out)
{
	const struct fs *fs = handle->fs;

	fprintf(out,
		"version=%s\npid=%ld\nserver_pid=%ld\nrestarts=%" PRIu32
		"\nalarms=%zu\nwaiting_reads=%zu\n",
		ALARMFS_VERSION, (long)getppid(), (long)getpid(), fs->session.restarts,
		engine_alarm_count(fs->engine), waits_count(fs));
	power_describe(fs->power, handle->caller.uid, out);
	store_describe(fs->store, out);
}

static void print(const struct handle *handle, FILE *out)
{
	const struct fs *fs = handle->fs;

	switch (handle->inode) {
	case INODE_NEXT:
		print_next(handle, out);
		break;
	case INODE_ERROR:
		if (handle->account->refusal)
			fprintf(out, "%s\n", handle->account->refusal);
		break;
	case INODE_STATUS:
		print_status(handle, out);
		break;
	case INODE_TIMEZONE:
		fprintf(out, "%s\n", zone_name(fs->zones->local));
		break;
	case INODE_POWER:
		fputs(power_is_sleeping(fs->power) ? "sleeping\n" : "awake\n", out);
		break;
	default:
		fprintf(out, "%s\n",
			format_seconds(
				clock_read_type((enum alarm_type)(handle->inode - INODE_CLOCKS)))
				.text);
	}
}

static void drop_text(struct handle *handle)
{
	struct report *report = container_of(handle, struct report, handle);

	free(report->text);
	report->text = NULL;
}

static void read_report(struct handle *handle, const struct read *read)
{
	struct report *report = container_of(handle, struct report, handle);

	if (read->offset == 0 || !report->text) {
		drop_text(handle);

		FILE *out = open_memstream(&report->text, &report->length);

		if (out) {
			print(handle, out);
			fclose(out);
		}
		if (report->text)
			sanitize_lines(report->text);
	}
	if (!report->text) {
		reply_error(read->request, ENOMEM);
		return;
	}

	const size_t start =
		(uint64_t)read->offset < report->length ? (size_t)read->offset : report->length;
	const size_t rest = report->length - start;

	reply_bytes(read->request, report->text + start, rest < read->size ? rest : read->size);
}

void report_wake_pollers(struct fs *fs)
{
	const enum sleep_phase phase = power_sleep_phase(fs->power);
	const question_id_t question = power_last_question(fs->power);
	handle_id_t id = 0;

	/* Suspend-then-hibernate may be about to freeze again, so no request is prompted yet. */
	if (phase == PHASE_RESUMING ||
	    (fs->is_phase_told && phase == fs->told_phase && question == fs->told_question))
		return;
	fs->told_phase = phase;
	fs->told_question = question;
	fs->is_phase_told = true;
	for (struct handle *handle; (handle = handle_next(fs, &id));)
		if (handle->inode == INODE_POWER && handle->poll_id)
			notify_poll(fs, handle->poll_id);
}

static void open_report(struct handle *handle)
{
	if (handle->inode == INODE_NEXT)
		caller_learn_groups(&handle->caller);
}

static void pack_report(const void *object, struct buffer *out)
{
	const struct report *report = object;

	pack_bytes(out, report->text, report->length);
}

static void unpack_report(void *object, struct unpack *in)
{
	struct report *report = object;

	report->text = unpack_copy(in, &report->length);
}

static const struct saved_field report_fields[] = {
	SAVED_CUSTOM(pack_report, unpack_report),
	SAVED_END,
};

const struct file_kind report_kind = {
	.size = sizeof(struct report),
	.seeking = SEEKS_FREELY,
	.open = open_report,
	.read = read_report,
	.write = control_write,
	.release = drop_text,
	.fields = report_fields,
};
