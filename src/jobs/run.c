/* The runner's side of a run: whether one is due, its start, and the FIFO to its monitor. */
#include "run.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#include "core/timing.h"
#include "os/log.h"
#include "text/span.h"

/* At a shutdown init may signal a monitor just before the runner, which must not start another. */
#define RESTART_DELAY_MIN (3 * NSEC_PER_SEC)

enum {
	/* A job that itself brings the machine down must not do so at every boot. */
	ATTEMPTS_MAX = 5
};

/* No record counts as a finished run of no fires. */
static void read_last(const struct run *run, struct run_record *last)
{
	if (run_record_read(run->alarm->name, last) < 0)
		*last = (struct run_record){.finished = true};
}

/* The monitor */

static void note_end(struct run *run)
{
	struct run_record last;

	read_last(run, &last);
	run->is_owed = !last.finished && last.count > 0;
	run->has_leftovers = !last.finished && !last.cut_short && last.id && !run->is_sweep &&
			     last.boot == run->alarm->runner->boot;
	run->restart_at = clock_read(BASE_MONOTONIC) + run->restart_delay;
}

static void on_fifo_closed(void *context)
{
	struct run *run = context;

	loop_close(&run->alarm->runner->loop, &run->fifo);
	note_end(run);
	run->ended.run(run->ended.context);
}

/* No event is asked for: epoll reports EPOLLERR once the monitor has closed its end. */
static int watch_fifo(struct run *run, int fd)
{
	const int result = loop_watch(&run->alarm->runner->loop, &run->fifo, fd, 0);

	if (result < 0)
		close(fd);
	return result;
}

void run_init(struct run *run, struct job_alarm *alarm, struct callback ended)
{
	struct run_record last;

	*run = (struct run){
		.alarm = alarm,
		.fifo = {.fd = -1, .ready = {on_fifo_closed, run}},
		.ended = ended,
		.restart_delay = RESTART_DELAY_MIN,
	};

	/* A monitor records the end before it closes the FIFO, so the record is read second. */
	const int fd = run_fifo_open(alarm->name);

	if (fd < 0 || watch_fifo(run, fd) < 0) {
		note_end(run);
		return;
	}
	log_message(LOG_INFO, "%s: still running", alarm->name);
	read_last(run, &last);
	run->id = last.id;
	run->due = last.due;
}

void run_finish(struct run *run)
{
	loop_close(&run->alarm->runner->loop, &run->fifo);
}

bool run_is_under_way(const struct run *run)
{
	return run->fifo.fd >= 0;
}

/* The FIFO is watched first, so that there is never a monitor of which the runner does not know. */
static int start_monitor(struct run *run, struct monitor_task *task)
{
	int ends[2];
	int result = run_fifo_create(run->alarm->name, ends);

	if (result < 0)
		return result;
	task->name = run->alarm->name;
	task->fifo_fd = ends[0];
	task->file_limit = run->alarm->runner->file_limit;
	result = watch_fifo(run, ends[1]);
	if (result == 0)
		result = monitor_start(task);
	close(ends[0]);
	if (result < 0)
		run_finish(run);
	return result;
}

void run_sweep(struct run *run)
{
	struct monitor_task task = {.sweeps = true};

	if (!run->has_leftovers || run_is_under_way(run))
		return;
	read_last(run, &task.record);
	run->has_leftovers = false;
	run->is_sweep = true;
	/* If this fails, the next run's monitor sweeps before it starts the job. */
	start_monitor(run, &task);
}

void run_stop(const struct run *run)
{
	if (run_is_under_way(run) && write(run->fifo.fd, "", 1) == 1)
		log_message(LOG_INFO, "%s: stopping it", run->alarm->name);
}

/* Whether a run is due */

/* Whether the alarm may still have, or have again, fires that the last run stands for. */
static bool may_be_covered(const struct job_alarm *alarm, const struct run_record *last,
			   const struct fire_line *fire, digest_t line)
{
	if (last->count == 0 || (last->clock && last->clock != job_alarm_clock(alarm)))
		return false;
	if (fire->due >= last->due)
		return alarm->may_repeat || !last->finished;
	/*
	 * An earlier fire is covered if the job's own line has made it again. But the record counts
	 * for nothing if it lies so far ahead that the clock must have been wrong.
	 */
	return alarm->may_repeat && (!last->line || last->line == line) && alarm->line &&
	       !job_alarm_strays(alarm) &&
	       nsec_sub(last->due, clock_read_type(alarm->type)) <= CLOCK_STEP_BACK_MAX;
}

/* Whether a command such as `cancel` or `dismiss` has dropped the fire of a run that is owed. */
static bool was_dropped(const struct job_alarm *alarm, const struct run_record *last)
{
	char due[CLIENT_TEXT_SIZE];
	/*
	 * After a power cut, or a boot that took the alarm away, the daemon may not know of the
	 * fire.
	 */
	const bool daemon_knows = last->boot == alarm->runner->boot ||
				  (last->cut_short && last->clock == job_alarm_clock(alarm));
	/* A job may set its own next time as it begins. That does not take back its run. */
	const bool is_set_once =
		job_alarm_has(alarm, "state", "armed") && job_alarm_has(alarm, "repeat", "-");

	return daemon_knows && !is_set_once && job_alarm_attribute(alarm, "fired", due) == -ENODATA;
}

static bool is_stale(const struct job_alarm *alarm, nsec_t late)
{
	char text[CLIENT_TEXT_SIZE];
	struct reason unused;
	nsec_t limit;

	return job_alarm_attribute(alarm, "stale", text) == 0 &&
	       span_parse(text, &limit, &unused) == 0 && late > limit;
}

/*
 * Whether the run that is owed may begin again now, as `record`. If it never may, it is given up.
 */
static bool may_begin_again(struct run *run, const struct run_record *record)
{
	const struct job_alarm *alarm = run->alarm;

	if (job_alarm_has(alarm, "state", "paused") || job_alarm_has(alarm, "state", "snoozed"))
		return false;
	if (record->attempt > ATTEMPTS_MAX)
		log_message(LOG_ERR, "%s: cut short %d times in a row; it waits for its next fire",
			    alarm->name, ATTEMPTS_MAX);
	else if (is_stale(alarm, record->late))
		log_message(LOG_WARNING, "%s: its run was cut short, and is stale by now",
			    alarm->name);
	else if (was_dropped(alarm, record))
		log_message(LOG_INFO, "%s: its run was cut short, and has been cancelled since",
			    alarm->name);
	else
		return true;
	run->is_owed = false;
	return false;
}

/*
 * Turns the last run's record into the next one's. The fires of a run that was cut short count on.
 */
static void continue_record(struct run_record *record, const struct fire_line *fire)
{
	const nsec_t now = clock_read(BASE_WALL);

	if (record->finished)
		*record = (struct run_record){0};
	if (fire->count) {
		record->due = fire->due;
		record->count += fire->count;
		record->late = fire->late;
		record->attempt = 1;
		memcpy(record->label, fire->label, sizeof(record->label));
	} else {
		record->late = nsec_add(record->late, nsec_max(0, nsec_sub(now, record->start)));
		record->attempt++;
	}
	record->start = now;
}

/* Early in boot the kernel may have no random bytes yet. */
static run_id_t draw_id(void)
{
	uint64_t bits;

	if (getrandom(&bits, sizeof(bits), GRND_NONBLOCK) != (ssize_t)sizeof(bits))
		bits = (uint64_t)(clock_read(BASE_WALL) ^ clock_read(BASE_BOOT));
	return (run_id_t)(bits >> 1 | 1);
}

static nsec_t put_off(struct run *run, int result)
{
	log_message(LOG_ERR, "%s: cannot start it yet: %s", run->alarm->name, strerror(-result));
	run->restart_at = clock_read(BASE_MONOTONIC) + run->restart_delay;
	return run->restart_at;
}

nsec_t run_if_due(struct run *run, struct known_file file, struct fire_line *fire)
{
	struct job_alarm *alarm = run->alarm;
	struct alarm_path path;
	struct monitor_task task = {.file = file, .alarm = &path, .alarm_inode = alarm->inode};
	struct run_record *record = &task.record;

	if (!fire->count && !run->is_owed)
		return NSEC_NEVER;

	int result = run_record_read(alarm->name, record);

	/* A record that cannot be read just now may cover the fire. */
	if (is_shortage(-result))
		return put_off(run, result);
	if (result < 0)
		*record = (struct run_record){.finished = true};
	if (fire->count && may_be_covered(alarm, record, fire, file.line) &&
	    ((result = job_alarm_collect(alarm, record->due)) < 0 ||
	     (result = job_alarm_peek(alarm, fire)) < 0))
		return put_off(run, result);
	if (!fire->count && (!run->is_owed || record->finished))
		return NSEC_NEVER;

	const bool is_done = record->finished && record->id == run->id;

	task.last = *record;
	continue_record(record, fire);
	if (!fire->count && !may_begin_again(run, record))
		return NSEC_NEVER;

	const bool is_restart = run->id && !is_done && record->due == run->due;

	if (is_restart && clock_read(BASE_MONOTONIC) < run->restart_at)
		return run->restart_at;
	run->restart_delay = is_restart ? back_off(run->restart_delay) : RESTART_DELAY_MIN;
	/*
	 * A run takes the id of one that did not finish, and first ends whatever still has that id.
	 */
	task.sweeps = record->id || is_restart;
	task.collects = fire->count > 0;
	run->id = record->id ? record->id : is_restart ? run->id : draw_id();
	run->due = record->due;
	run->is_sweep = false;
	record->id = run->id;
	record->boot = alarm->runner->boot;
	record->cut_short = false;
	if (fire->count) {
		record->line = file.line;
		record->clock = job_alarm_clock(alarm);
	}
	job_alarm_path(alarm, &path);
	result = start_monitor(run, &task);
	if (result < 0)
		return put_off(run, result);
	alarm->may_repeat = false;
	return NSEC_NEVER;
}
