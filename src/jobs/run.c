/* The runner's side of a run: its hold, its record, its start, and the FIFO to its monitor. */
#include "run.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "monitor.h"
#include "os/log.h"

enum {
	/* A job that itself brings the machine down must not do so at every boot. */
	ATTEMPTS_MAX = 5
};

static void on_fifo_closed(void *context)
{
	struct run *run = context;

	loop_close(&run->runner->loop, &run->fifo);
	run->ended.run(run->ended.context);
}

/* No event is asked for: epoll reports EPOLLERR once the monitor has closed its end. */
static int watch_fifo(struct run *run, int fd)
{
	const int result = loop_watch(&run->runner->loop, &run->fifo, fd, 0);

	if (result < 0)
		close(fd);
	return result;
}

void run_init(struct run *run, struct runner *runner, const char *name, struct callback ended)
{
	struct run_record record;

	*run = (struct run){
		.runner = runner,
		.name = name,
		.fifo = {.fd = -1, .ready = {on_fifo_closed, run}},
		.ended = ended,
		.hold_fd = -1,
	};

	/* A monitor records the end before it closes the FIFO, so the record is read second. */
	const int fd = run_fifo_open(name);

	if (fd < 0)
		run->is_owed = run_record_read(name, &record) == 0 && !record.finished;
	else if (watch_fifo(run, fd) == 0)
		log_message(LOG_INFO, "%s: still running", name);
}

void run_finish(struct run *run)
{
	run_release_hold(run);
	loop_close(&run->runner->loop, &run->fifo);
}

bool run_is_under_way(const struct run *run)
{
	return run->fifo.fd >= 0;
}

void run_take_hold(struct run *run, const struct alarm_path *alarm)
{
	struct reason reason;
	const int fd = open(alarm->text, O_WRONLY | O_CLOEXEC);
	const int result = fd < 0 ? reason_set(&reason, errno, "%s", strerror(errno))
				  : client_write(alarm, fd, "hold", &reason);

	if (result < 0 && result != -ENOENT)
		log_message(LOG_WARNING, "%s: cannot hold the machine awake: %s", run->name,
			    reason.text);
	/* The old hold is released second, so that the machine cannot sleep between the two. */
	if (fd >= 0) {
		run_release_hold(run);
		run->hold_fd = fd;
	}
}

void run_release_hold(struct run *run)
{
	if (run->hold_fd >= 0)
		close(run->hold_fd);
	run->hold_fd = -1;
}

void run_prepare(const struct run *run, struct run_record *record)
{
	if (run_record_read(run->name, record) < 0 || record->finished) {
		*record = (struct run_record){0};
		return;
	}

	const nsec_t since_start = nsec_sub(clock_read(BASE_WALL), record->start);

	record->attempt++;
	record->late = nsec_add(record->late, nsec_max(0, since_start));
}

void run_add_fire(struct run_record *record, char *line)
{
	const char *due_text = strsep(&line, " ");
	const char *count_text = strsep(&line, " ");
	const char *late_text = strsep(&line, " ");
	nsec_t due;

	if (!late_text || !client_parse_seconds(due_text, &due) ||
	    !client_parse_seconds(late_text, &record->late))
		return;
	/* After a crash the daemon may deliver a fire that the record has. It counts once. */
	if (record->count == 0 || due != record->due) {
		record->count += strtoll(count_text, NULL, 10);
		record->attempt = 1;
	}
	record->due = due;
	snprintf(record->label, sizeof(record->label), "%s", line ? line : "");
}

bool run_give_up_if_futile(struct run *run, const struct run_record *record)
{
	if (record->count != 0 && record->attempt <= ATTEMPTS_MAX)
		return false;
	if (record->count > 0)
		log_message(LOG_ERR, "%s: cut short %d times in a row; it waits for its next fire",
			    run->name, ATTEMPTS_MAX);
	run->is_owed = false;
	return true;
}

int run_start(struct run *run, const char *file, const struct alarm_path *alarm,
	      const struct run_record *record)
{
	struct monitor_task task = {
		.name = run->name,
		.file = file,
		.alarm = alarm,
		.record = *record,
		.hold_fd = run->hold_fd,
		.file_limit = run->runner->file_limit,
	};

	task.record.start = clock_read(BASE_WALL);

	int result = run_record_write(run->name, &task.record);

	if (result < 0)
		log_message(LOG_WARNING, "%s: cannot record its start in %s: %s", run->name,
			    run->runner->records, strerror(-result));

	const int fd = monitor_start(&task);

	run->is_owed = fd < 0;
	result = fd < 0 ? fd : watch_fifo(run, fd);
	if (result < 0)
		log_message(LOG_ERR, "%s: cannot start it: %s", run->name, strerror(-result));
	return result;
}

void run_stop(const struct run *run)
{
	if (run_is_under_way(run) && write(run->fifo.fd, "", 1) == 1)
		log_message(LOG_INFO, "%s: stopping it", run->name);
}
