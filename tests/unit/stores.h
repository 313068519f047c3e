/* What the tests of the store share: as much of a daemon as it needs, in a scratch directory. */
#ifndef ALARMFS_TESTS_STORES_H
#define ALARMFS_TESTS_STORES_H

#include <ftw.h>

#include "engines.h"
#include "faulty_disk.h"
#include "os/clock.h"

#include "../../src/state/store_private.h"

#define FAR (7258118400 * SECOND)

enum {
	RESULT_PENDING = 1,
	TIME_LIMIT = 600, /* seconds */
};

struct rig {
	struct engine engine;
	struct loop loop;
	struct store *store;
};

static const struct zone_source *zones;
static char scratch[SHORT_PATH / 2];
static char state_path[SHORT_PATH];
static char database_path[2 * SHORT_PATH];
static int real_stderr = -1;

/* The sweeps fork hundreds of times, which is slow with ASan's usual 256 MB of freed memory. */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
	return "quarantine_size_mb=4:malloc_context_size=8";
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static int remove_file(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
	char journal[PATH_MAX] = "";

	(void)status, (void)walk;
	if (kind == FTW_SL && readlink(path, journal, sizeof(journal) - 1) > 0)
		unlink(journal);
	return remove(path);
}

/* Makes `name` in the scratch directory an empty directory. */
static inline void fresh_directory(char path[SHORT_PATH], const char *name)
{
	snprintf(path, SHORT_PATH, "%s/%s", scratch, name);
	nftw(path, remove_file, 4, FTW_DEPTH | FTW_PHYS);
	assert_int_equal(mkdir(path, 0700), 0);
}

static inline int stores_open(void **state)
{
	strcpy(scratch, "/dev/shm/alarmfs-test.XXXXXX");
	if (!mkdtemp(scratch) || system_zones_open(state) < 0)
		return -1;
	zones = zonedb_source(*state);
	fresh_directory(state_path, "state");
	snprintf(database_path, sizeof(database_path), "%s/" DATABASE_NAME, state_path);
	disk_hook_sqlite();
	/* A store that never answers must end the test, and not hang it. */
	alarm(TIME_LIMIT);
	return 0;
}

static inline int stores_close(void **state)
{
	nftw(scratch, remove_file, 4, FTW_DEPTH | FTW_PHYS);
	return system_zones_close(state);
}

/* A sweep would fill the output with what the store logs. */
static inline void silence_log(bool silent)
{
	if (real_stderr < 0)
		real_stderr = dup(STDERR_FILENO);

	const int fd = silent ? open("/dev/null", O_WRONLY) : dup(real_stderr);

	dup2(fd, STDERR_FILENO);
	close(fd);
}

/* rig_close() follows even if this fails. */
static inline int rig_open(struct rig *rig, const char *directory)
{
	const struct store_setup setup = {&rig->engine, &rig->loop, zones, directory, false};
	struct reason reason;

	engine_init(&rig->engine, 1);
	loop_init(&rig->loop);
	silence_log(true);

	const int result = store_open(&rig->store, &setup, &reason);

	silence_log(false);
	return result < 0 ? result : store_start(rig->store, &rig->loop);
}

static inline void rig_close(struct rig *rig)
{
	store_close(rig->store);
	loop_finish(&rig->loop);
	engine_finish(&rig->engine);
}

static inline bool reports_loss(const struct rig *rig)
{
	char status[4 * PATH_MAX] = "";
	FILE *out = fmemopen(status, sizeof(status), "w");

	store_describe(rig->store, out);
	fclose(out);
	return !strstr(status, "store_damaged=\n") || !strstr(status, "store_lost=\n");
}

static inline bool is_failing(const struct rig *rig)
{
	return rig->store->health.problem.text[0] != '\0';
}

static void on_committed(void *context, int result, const char *cause)
{
	(void)cause;
	*(int *)context = result;
}

static inline int rig_commit(struct rig *rig, const struct draft *drafts, size_t count,
			     bool durable)
{
	int result = RESULT_PENDING;

	store_commit(rig->store, drafts, count, (struct commit_terms){.durable = durable},
		     (struct completion){on_committed, &result});
	while (result == RESULT_PENDING)
		loop_turn(&rig->loop);
	return result;
}

/* Runs the loop's hooks, and whatever is ready, without waiting. */
static inline void rig_turn(struct rig *rig)
{
	loop_skip_wait(&rig->loop);
	loop_turn(&rig->loop);
}

/* Sets an alarm as a write does. It owns `label`, which may be NULL. */
static inline int rig_set(struct rig *rig, struct alarm *alarm, nsec_t due, char *label,
			  bool durable)
{
	struct draft draft = draft_of(alarm);

	draft.timing.due = due;
	draft.timing.label = label;

	const int result = rig_commit(rig, &draft, 1, durable);

	if (result == 0)
		engine_restore(&rig->engine, alarm, &draft.timing);
	return result;
}

/* NULL if there is none. */
static inline struct alarm *find_numbered(const struct rig *rig, enum alarm_type type,
					  size_t number)
{
	char name[32];

	snprintf(name, sizeof(name), "%zu", number);
	return table_find(&rig->engine.tables[type], name);
}

#endif
