/* The runner's side of a run: whether one is due, its start, and the FIFO to its monitor. */
#include "run.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#include "core/timing.h"
#include "os/log.h"
#include "tries.h"

/* At a shutdown init may signal a monitor just before the runner, which must not start another. */
#define RESTART_DELAY_MIN (3 * NSEC_PER_SEC)
/* The machine is kept awake for a run that is put off, until the pauses have grown this long. */
#define HELD_RESTART_MAX (30 * NSEC_PER_SEC)
/* How long it is kept awake for a job's needs after a fire, and the longest pause meanwhile. */
#define NEEDS_HOLD (60 * NSEC_PER_SEC)
#define HELD_ASK_MAX (4 * NSEC_PER_SEC)

enum {
	/* A job that itself brings the machine down must not do so at every boot. */
	ATTEMPTS_MAX = 5
};

/* The monitor */

static void note_end(struct run *run)
{
	const nsec_t now = clock_read(BASE_MONOTONIC);
	const bool was_waiting = run->is_waiting;
	struct run_record record;
	const struct run_fires *fires = &record.fires;

	run_record_read(run->alarm->name, &record);
	run->is_owed = fires->is_owed && fires->count > 0;
	run->is_waiting = run->is_owed && fires->waiting_for[0];
	run->has_leftovers = !record.last.finished && !record.last.cut_short && record.id &&
			     run->kind != TASK_SWEEP && fires->boot == run->alarm->runner->boot;
	run->retry_at = fires->retry_at;
	run->regular_at = fires->regular_at;
	if (was_waiting && !run->is_waiting)
		run->delay = RETRY_DELAY_MIN;
	if (!run->is_waiting || fires->collected != run->collected)
		run->again_at = now + nsec_max(run->delay, RESTART_DELAY_MIN);
	else if (run->kind == TASK_WAIT || !run->again_at)
		run->again_at = 0;
	else if (now < run->hold_until)
		run->again_at = nsec_min(now + nsec_min(run->delay, HELD_ASK_MAX), run->hold_until);
	else
		run->again_at = now + run->delay;
}

static void on_fifo_closed(void *context)
{
	struct run *run = context;

	loop_close(&run->alarm->runner->loop, &run->fifo);
	note_end(run);
	run->ended.run(run->ended.context);
}

/* No event is asked for: epoll reports EPOLLERR or EPOLLHUP once the other end has been closed. */
static int watch_for_close(struct run *run, struct watch *watch, int fd)
{
	const int result = loop_watch(&run->alarm->runner->loop, watch, fd, 0);

	if (result < 0)
		close(fd);
	return result;
}

static void on_client_closed(void *context)
{
	struct run *run = context;

	loop_close(&run->alarm->runner->loop, &run->client);
	if (run->request == REQUEST_RUN)
		run->request = REQUEST_NONE;
}

void run_init(struct run *run, struct job_alarm *alarm, struct callback ended)
{
	struct run_record record;

	*run = (struct run){
		.alarm = alarm,
		.fifo = {.fd = -1, .ready = {on_fifo_closed, run}},
		.client = {.fd = -1, .ready = {on_client_closed, run}},
		.ended = ended,
		.delay = RETRY_DELAY_MIN,
	};

	/* A monitor records the end before it closes the FIFO, so the record is read second. */
	const int fd = run_fifo_open(alarm->name);

	if (fd < 0 || watch_for_close(run, &run->fifo, fd) < 0) {
		note_end(run);
		return;
	}
	log_message(LOG_INFO, "%s: still running", alarm->name);
	run_record_read(alarm->name, &record);
	run->id = record.id;
	run->collected = record.fires.collected;
}

void run_finish(struct run *run)
{
	loop_close(&run->alarm->runner->loop, &run->fifo);
	loop_close(&run->alarm->runner->loop, &run->client);
}

bool run_is_under_way(const struct run *run)
{
	return run->fifo.fd >= 0;
}

bool run_takes_turn(const struct run *run)
{
	return run_is_under_way(run) &&
	       (run->kind == TASK_RUN || run->kind == TASK_MANUAL || run->kind == TASK_SWEEP);
}

void run_refuse(struct run *run, const char *why)
{
	control_answer(run->client.fd, ANSWER_REFUSAL, why, strlen(why));
	loop_close(&run->alarm->runner->loop, &run->client);
	run->request = REQUEST_NONE;
}

/* The FIFO is watched first, so that there is never a monitor of which the runner does not know. */
static int start_monitor(struct run *run, struct monitor_task *task)
{
	const struct job_alarm *alarm = run->alarm;
	struct loop *loop = &alarm->runner->loop;
	const bool answers = task->kind == TASK_MANUAL ||
			     (task->kind == TASK_STOP && run->request == REQUEST_STOP);
	struct alarm_path path;
	int ends[2];
	int result = run_fifo_create(alarm->name, ends);

	if (alarm->watch.fd >= 0 && task->kind != TASK_SWEEP) {
		job_alarm_path(alarm, &path);
		task->alarm = &path;
		task->alarm_inode = alarm->inode;
	}
	task->name = alarm->name;
	task->boot = alarm->runner->boot;
	task->file_limit = alarm->runner->file_limit;
	task->client_fd = answers ? run->client.fd : -1;
	run->kind = task->kind;
	if (result == 0) {
		task->fifo_fd = ends[0];
		result = watch_for_close(run, &run->fifo, ends[1]);
		if (result == 0)
			result = monitor_start(task);
		close(ends[0]);
	}
	task->alarm = NULL;
	if (result < 0)
		loop_close(loop, &run->fifo);
	if (answers && result < 0) {
		run_refuse(run, strerror(-result));
	} else if (answers) {
		loop_close(loop, &run->client);
		run->request = REQUEST_NONE;
	}
	return result;
}

/* Fills in a task that is for the fires on record. Fails if those cannot be read just now. */
static int read_task(const struct run *run, struct monitor_task *task)
{
	const int result = run_record_read(run->alarm->name, &task->record);

	task->fires = task->record.fires;
	task->fires.retry_at = task->fires.clock == job_alarm_clock(run->alarm) ? run->retry_at : 0;
	return is_shortage(-result) ? result : 0;
}

void run_sweep(struct run *run)
{
	struct monitor_task task = {.kind = TASK_SWEEP, .sweeps = true};

	if (!run->has_leftovers || run_is_under_way(run))
		return;
	run->has_leftovers = false;
	/* If this fails, the next run's monitor sweeps before it starts the job. */
	if (read_task(run, &task) == 0 && task.record.id)
		start_monitor(run, &task);
}

void run_report_fault(struct run *run, struct known_file file, const char *fault)
{
	struct monitor_task task = {.kind = TASK_FAULT, .file = file, .fault = fault};

	if (read_task(run, &task) == 0)
		start_monitor(run, &task);
}

void run_stop(const struct run *run)
{
	if (run_is_under_way(run) && write(run->fifo.fd, "", 1) == 1)
		log_message(LOG_INFO, "%s: stopping it", run->alarm->name);
}

/* From the alarm's fire to the fires of a run */

/* Whether the alarm may still have, or have again, fires that the record stands for. */
static bool may_be_covered(const struct job_alarm *alarm, const struct run_fires *last,
			   const struct fire_line *fire, digest_t line)
{
	if (last->count == 0 || (last->clock && last->clock != job_alarm_clock(alarm)))
		return false;
	if (fire->due >= last->collected)
		return alarm->may_repeat || last->is_owed;
	/*
	 * An earlier fire is covered if the job's own line has made it again. But the record counts
	 * for nothing if it lies so far ahead that the clock must have been wrong.
	 */
	return alarm->may_repeat && (!last->line || last->line == line) && alarm->line &&
	       !job_alarm_strays(alarm) &&
	       nsec_sub(last->collected, clock_read_type(alarm->type)) <= CLOCK_STEP_BACK_MAX;
}

/*
 * A pause, or a snooze by hand, moves the next try. Any other command that drops the snooze ends
 * it.
 */
static void follow_retry(struct run *run, const struct alarm_path *path)
{
	const nsec_t due = client_seconds(path, "due");

	if (due < run->regular_at && client_has(path, "state", "snoozed"))
		run->retry_at = due;
	else if (!run->is_owed &&
		 (client_has(path, "state", "armed") || client_has(path, "state", "idle")))
		run->retry_at = 0;
}

/* The fire is either the next try of the task's fires, or replaces their tries. */
static void add_fire(const struct run *run, struct monitor_task *task, const struct fire_line *fire)
{
	struct run_fires *fires = &task->fires;

	if (!fires->retry_at || fire->due != fires->retry_at) {
		/* A try that came due together with this fire does not count as a fire. */
		const bool has_try =
			fires->retry_at && fire->due > fires->retry_at && fire->count > 1;
		const int64_t earlier = fires->is_owed ? fires->count : 0;

		*fires = (struct run_fires){
			.count = earlier + fire->count - has_try,
			.due = fire->due,
			.wall_due = type_table[run->alarm->type].base == BASE_WALL
					    ? fire->due
					    : nsec_sub(clock_read(BASE_WALL), fire->late),
			.line = task->file.line,
			.clock = job_alarm_clock(run->alarm),
			.try = 1,
		};
		memcpy(fires->label, fire->label, sizeof(fires->label));
	} else if (!fires->is_owed) {
		fires->try++;
		fires->attempt = 0;
		fires->wakes = 0;
	}
	fires->is_owed = true;
	fires->retry_at = 0;
	fires->collected = fire->due;
	fires->boot = run->alarm->runner->boot;
	task->collects = true;
}

/* Requests */

void run_take_request(struct run *run, enum request_kind kind, int client)
{
	struct run_record record;
	const char stop = REQUEST_STOP;

	run_record_read(run->alarm->name, &record);
	if (kind == REQUEST_RUN &&
	    (run->request || run_outcome(&record.last, run_is_under_way(run)) == RUN_RUNNING)) {
		control_refuse(&client, "it is running already");
		return;
	}
	run_refuse(run,
		   run->request == REQUEST_RUN ? "it was stopped" : "it is being stopped already");
	if (watch_for_close(run, &run->client, client) < 0)
		return;
	run->request = kind;
	if (run->alarm->type != TYPE_COUNT)
		run->stop_time = clock_read_type(run->alarm->type);
	if (kind == REQUEST_STOP && run_is_under_way(run) && write(run->fifo.fd, &stop, 1) == 1)
		log_message(LOG_INFO, "%s: stopping it by hand", run->alarm->name);
}

void run_serve_stop(struct run *run, struct known_file file, const struct fire_line *fire)
{
	struct monitor_task task = {.kind = TASK_STOP, .file = file};

	if (run->request != REQUEST_STOP || run_is_under_way(run))
		return;

	const int result = read_task(run, &task);

	if (fire->count && fire->due <= run->stop_time) {
		const bool was_owed = task.fires.is_owed;

		add_fire(run, &task, fire);
		/* A fire that came during the run that was stopped needs no result of its own. */
		task.fires.is_owed = was_owed || task.record.last.reason != REASON_STOPPED;
	}
	if (result < 0)
		run_refuse(run, strerror(-result));
	else
		start_monitor(run, &task);
}

/* Early in boot the kernel may have no random bytes yet. */
static run_id_t draw_id(void)
{
	uint64_t bits;

	if (getrandom(&bits, sizeof(bits), GRND_NONBLOCK) != (ssize_t)sizeof(bits))
		bits = (uint64_t)(clock_read(BASE_WALL) ^ clock_read(BASE_BOOT));
	return (run_id_t)(bits >> 1 | 1);
}

/* A run takes the id of one that did not finish, and first ends whatever still has that id. */
static void choose_id(struct monitor_task *task, run_id_t unrecorded)
{
	const run_id_t unfinished =
		task->record.last.finished || !task->record.id ? unrecorded : task->record.id;

	task->sweeps = unfinished != 0;
	task->record.id = unfinished ? unfinished : draw_id();
}

static void start_by_hand(struct run *run, struct monitor_task *task)
{
	char label[CLIENT_TEXT_SIZE];

	task->kind = TASK_MANUAL;
	task->fires = (struct run_fires){
		.count = 1,
		.due = clock_read_type(run->alarm->type),
		.wall_due = clock_read(BASE_WALL),
		.try = 1,
	};
	job_alarm_attribute(run->alarm, "label", label);
	snprintf(task->fires.label, sizeof(task->fires.label), "%.*s", COMMAND_LINE_MAX, label);
	if (!task->record.fires.is_owed)
		task->record.fires.boot = run->alarm->runner->boot;
	choose_id(task, 0);
	start_monitor(run, task);
}

/* Whether a run is due */

/* Whether a command such as `cancel` or `dismiss` has dropped the fire of a run that is owed. */
static bool was_dropped(const struct run *run, const struct alarm_path *path,
			struct monitor_task *task)
{
	struct run_fires *fires = &task->fires;

	if (fires->retry_at && client_has(path, "state", "snoozed"))
		return false;
	if (!tries_are_dropped(path)) {
		fires->boot = run->alarm->runner->boot;
		return false;
	}
	/*
	 * After a power cut, or a boot that took the alarm away, the daemon may not know of the
	 * fire.
	 */
	return fires->retry_at || fires->boot == run->alarm->runner->boot ||
	       (task->record.last.cut_short && fires->clock == job_alarm_clock(run->alarm));
}

/* Whether the run that is owed needs a monitor now, though there is no fire. It may be given up. */
static bool may_go_on(struct run *run, const struct alarm_path *path, struct monitor_task *task)
{
	const char *name = run->alarm->name;

	if (client_has(path, "state", "paused") ||
	    (!task->fires.retry_at && client_has(path, "state", "snoozed")))
		return false;
	if (run->is_waiting) {
		task->kind = was_dropped(run, path, task) ? TASK_STOP : TASK_RUN;
		return true;
	}
	if (task->fires.attempt >= ATTEMPTS_MAX)
		log_message(LOG_ERR, "%s: cut short %d times in a row; it waits for its next fire",
			    name, ATTEMPTS_MAX);
	else if (tries_time_left(path, &task->fires) < 0)
		log_message(LOG_WARNING, "%s: its run was cut short, and is stale by now", name);
	else if (was_dropped(run, path, task))
		log_message(LOG_INFO, "%s: its run was cut short, and has been cancelled since",
			    name);
	else
		return true;
	run->is_owed = false;
	return false;
}

/*
 * Decides what the task is to be. Returns 1, or 0 if there is nothing to do, or a negative errno.
 */
static int plan_task(struct run *run, const struct alarm_path *path, struct monitor_task *task,
		     struct fire_line *fire)
{
	const struct job_alarm *alarm = run->alarm;
	int result;

	if (fire->count && may_be_covered(alarm, &task->fires, fire, task->file.line) &&
	    ((result = job_alarm_collect(alarm, task->fires.collected)) < 0 ||
	     (result = job_alarm_peek(alarm, fire)) < 0))
		return result;
	if (!fire->count && !(run->is_owed && task->fires.is_owed && may_go_on(run, path, task)))
		return 0;

	const bool is_retry =
		fire->count && task->fires.retry_at && fire->due == task->fires.retry_at;
	const bool lapses = task->kind == TASK_RUN && (run->is_waiting || is_retry) &&
			    tries_time_left(path, &task->fires) < 0;

	if (lapses)
		task->kind = TASK_LAPSE;
	if (is_retry || (fire->count && !lapses))
		add_fire(run, task, fire);
	return 1;
}

static struct run_wish put_off(struct run *run, int result)
{
	log_message(LOG_ERR, "%s: cannot start it yet: %s", run->alarm->name, strerror(-result));
	run->again_at = clock_read(BASE_MONOTONIC) + nsec_max(run->delay, RESTART_DELAY_MIN);
	return (struct run_wish){run->again_at, NSEC_NEVER, run->delay <= HELD_RESTART_MAX};
}

/* Starts the monitor, unless the last one was for the same fire and ended only just now. */
static struct run_wish start_task(struct run *run, const struct run_facts *facts,
				  struct monitor_task *task, nsec_t lapse_at)
{
	const nsec_t now = clock_read(BASE_MONOTONIC);
	const bool is_done = task->record.id == run->id && !task->record.fires.is_owed;
	const bool is_again = run->id && !is_done && task->fires.collected == run->collected;
	const bool only_asks = run->is_waiting && !task->collects;
	struct run_wish wish = {lapse_at, NSEC_NEVER, now < run->hold_until};

	if (is_again && now < run->again_at &&
	    (task->kind == TASK_RUN || task->kind == run->kind)) {
		wish.again_at = nsec_min(lapse_at, run->again_at);
		wish.holds |= !only_asks && run->delay <= HELD_RESTART_MAX;
		return wish;
	}
	if (task->kind == TASK_RUN && facts->turn != TURN_GRANTED) {
		wish.turn_due = task->fires.wall_due;
		wish.holds |= facts->turn == TURN_DENIED || !only_asks;
		if (facts->turn == TURN_UNKNOWN || only_asks)
			return wish;
		task->kind = TASK_WAIT;
	}
	/* The hold begins with the first asking, however long the wait for a turn has been. */
	if (task->kind == TASK_RUN && facts->has_needs &&
	    ((task->collects && !is_again) || (is_again && run->kind == TASK_WAIT))) {
		run->hold_until = now + NEEDS_HOLD;
		wish.holds = true;
	}
	run->delay = is_again && run->kind == task->kind ? back_off(run->delay) : RETRY_DELAY_MIN;
	run->again_at = NSEC_NEVER;
	choose_id(task, is_again && !only_asks ? run->id : 0);
	run->id = task->record.id;
	run->collected = task->fires.collected;

	const int result = start_monitor(run, task);

	if (result < 0)
		return put_off(run, result);
	run->alarm->may_repeat &= !task->collects;
	wish.again_at = NSEC_NEVER;
	return wish;
}

struct run_wish run_if_due(struct run *run, const struct run_facts *facts, struct fire_line *fire)
{
	const struct run_wish nothing = {NSEC_NEVER, NSEC_NEVER, false};
	struct monitor_task task = {.kind = TASK_RUN, .file = facts->file};
	struct alarm_path path;

	job_alarm_path(run->alarm, &path);
	if (run->retry_at && !fire->count)
		follow_retry(run, &path);
	if (!fire->count && !run->is_owed && run->request != REQUEST_RUN)
		return nothing;

	/* A record that cannot be read just now may cover the fire. */
	int result = read_task(run, &task);

	if (result == 0 && run->request == REQUEST_RUN) {
		if (facts->turn != TURN_GRANTED)
			return (struct run_wish){NSEC_NEVER, clock_read(BASE_WALL), true};
		start_by_hand(run, &task);
		return nothing;
	}
	if (result == 0)
		result = plan_task(run, &path, &task, fire);
	if (result <= 0)
		return result < 0 ? put_off(run, result) : nothing;

	const nsec_t left = run->is_waiting && task.kind == TASK_RUN
				    ? tries_time_left(&path, &task.fires)
				    : NSEC_NEVER;

	return start_task(run, facts, &task,
			  nsec_add(clock_read(BASE_MONOTONIC), nsec_add(left, NSEC_PER_MSEC)));
}

void run_ask_again(struct run *run)
{
	run->again_at = 0;
	run->delay = RETRY_DELAY_MIN / 2;
}
