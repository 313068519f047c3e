/* Fails each call to the disk in turn, and looks at what a restart and a power cut then leave. */
#include <sys/mman.h>
#include <sys/wait.h>

#include "stores.h"

enum {
	NAMES = 4,
	STATES_MAX = 32
};

enum action {
	SET,
	SET_DURABLY,
	RENAME_DURABLY, /* over the next name */
	REMOVE,
	FLUSH,
};

struct step {
	enum action action;
	size_t name;
};

static const struct step steps[] = {
	{SET, 0},    {SET_DURABLY, 1}, {SET, 2},         {SET, 0}, {RENAME_DURABLY, 0},
	{REMOVE, 2}, {FLUSH, 0},       {SET_DURABLY, 3}, {SET, 0},
};

/* The due time under each name. 0 stands for no alarm, and for one that is idle. */
struct state {
	nsec_t due[NAMES];
};

/* What the daemon's process has told its user, in memory that outlives it. */
struct history {
	struct state accepted[STATES_MAX];
	size_t latest;
	size_t durable;       /* the oldest state that a power cut may leave */
	struct state attempt; /* under way, or refused by a disk that has not recovered since */
	bool struck;
	bool failure_was_hidden;
};

static struct history *history;

static struct state state_of(const struct rig *rig)
{
	struct state state = {0};

	for (size_t name = 0; name < NAMES; name++) {
		const struct alarm *alarm = find_numbered(rig, TYPE_RTC, name);

		if (alarm && alarm->timing.due != NSEC_NEVER)
			state.due[name] = alarm->timing.due;
	}
	return state;
}

static bool same(struct state first, struct state second)
{
	return memcmp(&first, &second, sizeof(first)) == 0;
}

static int remove_alarm(struct rig *rig, struct alarm *alarm)
{
	struct draft draft = draft_of(alarm);

	draft.removed = true;

	const int result = rig_commit(rig, &draft, 1, false);

	if (result == 0)
		engine_remove(&rig->engine, alarm);
	return result;
}

static int rename_over(struct rig *rig, struct alarm *alarm, struct alarm *replaced)
{
	struct draft drafts[] = {draft_of(alarm), draft_of(replaced)};

	drafts[0].name = replaced->name;
	drafts[1].removed = true;

	const int result = rig_commit(rig, drafts, 2, true);

	if (result == 0) {
		char *name = strdup(replaced->name);

		engine_remove(&rig->engine, replaced);
		engine_rename(&rig->engine, alarm, name);
	}
	return result;
}

static int take_step(struct rig *rig, struct step step, nsec_t due)
{
	struct alarm *alarm = numbered(&rig->engine, TYPE_RTC, step.name);
	nsec_t *attempt = &history->attempt.due[step.name];

	if (step.action == FLUSH)
		return rig_commit(rig, NULL, 0, true);
	history->attempt = history->accepted[history->latest];
	if (step.action == RENAME_DURABLY)
		attempt[1] = attempt[0];
	*attempt = step.action == SET || step.action == SET_DURABLY ? due : 0;
	if (step.action == RENAME_DURABLY)
		return rename_over(rig, alarm, numbered(&rig->engine, TYPE_RTC, step.name + 1));
	if (step.action == REMOVE)
		return remove_alarm(rig, alarm);
	return rig_set(rig, alarm, due, NULL, step.action == SET_DURABLY);
}

/* Ends the process as a kill would, right after the first step that fails if `dies_early`. */
static _Noreturn void live(bool dies_early)
{
	static struct rig rig;
	const bool runs = rig_open(&rig, state_path) == 0;

	silence_log(true);
	for (size_t i = 0; runs && i < sizeof(steps) / sizeof(*steps); i++) {
		const int result = take_step(&rig, steps[i], FAR + (nsec_t)i);

		history->failure_was_hidden |= result < 0 && !is_failing(&rig);
		if (result < 0 && dies_early)
			break;
		if (result < 0)
			continue;
		history->attempt = history->accepted[++history->latest] = state_of(&rig);
		if (steps[i].action != SET && steps[i].action != REMOVE)
			history->durable = history->latest;
	}
	history->struck = disk.struck;
	_exit(0);
}

static struct state load(const char *directory)
{
	struct rig rig;

	assert_int_equal(rig_open(&rig, directory), 0);
	assert_false(reports_loss(&rig));
	assert_false(is_failing(&rig));

	const struct state state = state_of(&rig);

	rig_close(&rig);
	return state;
}

static void check_power_cut(long call)
{
	char path[SHORT_PATH];

	fresh_directory(path, "cut");
	disk_cut_power(state_path, path);
	disk.device[0] = '\0';

	const struct state found = load(path);

	for (size_t i = history->durable; i <= history->latest; i++)
		if (same(found, history->accepted[i]))
			return;
	if (!same(found, history->attempt))
		fail_msg("after a fault at call %ld, a power cut loses what was flushed", call);
}

/* Returns whether the life was long enough for the fault to strike. */
static bool try_fault(enum fault fault, long call, bool dies_early)
{
	int status;

	fresh_directory(state_path, "state");
	fresh_directory(disk.device, "device");
	*history = (struct history){0};

	const pid_t child = fork();

	if (child == 0) {
		disk.fault = fault;
		disk.countdown = call;
		live(dies_early);
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_true(WIFEXITED(status));

	const bool crashed = WEXITSTATUS(status) == CRASH_STATUS;

	assert_true(crashed || WEXITSTATUS(status) == 0);
	assert_false(history->failure_was_hidden);
	check_power_cut(call);

	const struct state found = load(state_path);

	if (!same(found, history->accepted[history->latest]) &&
	    !(crashed && same(found, history->attempt)))
		fail_msg("after a fault at call %ld, a restart has other alarms than were accepted",
			 call);
	return crashed || history->struck;
}

static void sweep(enum fault fault, bool dies_early)
{
	long call = 0;

	history = mmap(NULL, sizeof(*history), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
		       -1, 0);
	assert_ptr_not_equal(history, MAP_FAILED);
	while (try_fault(fault, call, dies_early))
		call++;
	/* Nothing struck the last life, so it was refused nothing. */
	assert_int_equal(history->latest, sizeof(steps) / sizeof(*steps));
	assert_in_range(call, 50, 500);
	munmap(history, sizeof(*history));
}

static void a_call_that_fails_once_loses_nothing_that_was_accepted(void **state)
{
	(void)state;
	sweep(FAULT_ONCE, false);
}

static void a_refused_write_is_not_there_after_a_crash(void **state)
{
	(void)state;
	sweep(FAULT_FOR_EVER, true);
}

static void a_crash_at_any_call_leaves_the_change_under_way_whole_or_undone(void **state)
{
	(void)state;
	sweep(FAULT_CRASH, false);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_call_that_fails_once_loses_nothing_that_was_accepted),
		cmocka_unit_test(a_refused_write_is_not_there_after_a_crash),
		cmocka_unit_test(a_crash_at_any_call_leaves_the_change_under_way_whole_or_undone),
	};

	return cmocka_run_group_tests(tests, stores_open, stores_close);
}
