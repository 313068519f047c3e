#include "jobs/state.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "jobs/trust.h"
#include "os/file.h"

enum {
	RECORD_MAX = 16384,
	NUMBER_SIZE = 32,
};

struct state_path {
	char text[PATH_MAX];
};

/* A path that is too long comes out empty, and then fails to open. */
__attribute__((format(printf, 1, 2))) static struct state_path make_path(const char *format, ...)
{
	struct state_path path;
	va_list arguments;

	va_start(arguments, format);
	if (vsnprintf(path.text, sizeof(path.text), format, arguments) >= (int)sizeof(path.text))
		path.text[0] = '\0';
	va_end(arguments);
	return path;
}

static struct state_path path_of(struct job_key key, const char *file)
{
	return make_path("%s/%s/%s", key.state, key.name, file);
}

/* The directory of all the caller's state directories. Empty if the environment gives none. */
static struct state_path find_top(void)
{
	const char *named = getenv("ALARM_JOBS_STATE");
	const char *base = getenv("XDG_STATE_HOME");
	const char *home = getenv("HOME");

	if (named && named[0] == '/')
		return make_path("%s", named);
	if (geteuid() == 0)
		return make_path("/var/lib/alarmfs-jobs");
	if (base && base[0] == '/')
		return make_path("%s/alarmfs-jobs", base);
	if (home && home[0] == '/')
		return make_path("%s/.local/state/alarmfs-jobs", home);
	return (struct state_path){""};
}

/* FNV-1a, which makes a path of any length fit in a file name. */
static uint64_t hash_path(const char *path)
{
	uint64_t hash = UINT64_C(0xcbf29ce484222325);

	for (; *path; path++)
		hash = (hash ^ (unsigned char)*path) * UINT64_C(0x100000001b3);
	return hash;
}

/* Makes the directory and changes to it. A link in its place could lead to any of the caller's. */
static int enter_directory(const char *path)
{
	int result = file_make_directory(path, 0700);

	if (result < 0)
		return result;

	const int fd = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);

	if (fd < 0)
		return -errno;
	result = fchdir(fd) < 0 ? -errno : 0;
	close(fd);
	return result;
}

int job_state_open(const char *mount, const char *directory, char state[PATH_MAX],
		   struct reason *reason)
{
	const struct state_path top = find_top();
	const struct state_path own = make_path("%s/%016" PRIx64 "-%016" PRIx64, top.text,
						hash_path(mount), hash_path(directory));
	struct flock lock = {.l_type = F_WRLCK};

	if (!top.text[0] || !own.text[0])
		return reason_set(reason, ENOENT,
				  "there is no place for the record of runs; set HOME or "
				  "XDG_STATE_HOME");
	memcpy(state, own.text, PATH_MAX);

	int fd = enter_directory(state);

	if (fd == 0 && trust_check_working_directory(state, reason) < 0)
		return reason_set(reason, EPERM, "cannot keep the record of runs: %s",
				  reason->text);
	if (fd == 0) {
		fd = open(".lock", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
		fd = fd < 0 ? -errno : fd;
	}
	if (fd < 0)
		return reason_set(reason, -fd, "cannot keep the record of runs in %s: %s", top.text,
				  strerror(-fd));
	/* Unlike flock(2), this kind of lock is not passed on to the monitors. */
	if (fcntl(fd, F_SETLK, &lock) == 0)
		return fd;
	close(fd);
	return reason_set(reason, EBUSY, "another runner already runs the jobs in %s", directory);
}

void job_state_find(const char *mount, glob_t *found)
{
	const struct state_path top = find_top();
	char quoted[2 * PATH_MAX];
	size_t length = 0;

	for (const char *at = top.text; *at; at++) {
		if (strchr("\\*?[", *at))
			quoted[length++] = '\\';
		quoted[length++] = *at;
	}
	quoted[length] = '\0';
	*found = (glob_t){0};
	if (length > 0)
		glob(make_path("%s/%016" PRIx64 "-*", quoted, hash_path(mount)).text, 0, NULL,
		     found);
}

bool job_state_has_runner(const char *state)
{
	struct flock lock = {.l_type = F_WRLCK};
	const int fd = open(make_path("%s/.lock", state).text, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return false;

	const bool locked = fcntl(fd, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;

	close(fd);
	return locked;
}

/* Replaces a record by rename(2), so that a reader finds the old one or the new one whole. */
__attribute__((format(printf, 4, 5))) static int
replace_record(struct job_key key, const char *file, bool flush, const char *format, ...)
{
	const struct state_path path = path_of(key, file);
	const struct state_path draft = make_path("%s.new", path.text);
	va_list arguments;

	mkdir(path_of(key, "").text, 0700);

	const int fd = open(draft.text, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	if (fd < 0)
		return -errno;
	va_start(arguments, format);

	const bool failed = vdprintf(fd, format, arguments) < 0 || (flush && fsync(fd) < 0) ||
			    rename(draft.text, path.text) < 0;
	const int result = failed ? -errno : 0;

	va_end(arguments);
	close(fd);
	return result;
}

int job_record_read(struct job_key key, struct job_record *record)
{
	char type[NAME_MAX];
	char *text;
	const int result = file_read(path_of(key, "job").text, RECORD_MAX, &text, NULL);

	*record = (struct job_record){.schedule.type = TYPE_COUNT};
	if (result < 0)
		return result;
	client_value(text, "file", record->file, sizeof(record->file));
	client_value(text, "alarm", record->alarm, sizeof(record->alarm));
	client_value(text, "type", type, sizeof(type));
	client_value(text, "line", record->schedule.line.text, sizeof(record->schedule.line.text));
	client_value(text, "fault", record->fault.text, sizeof(record->fault.text));
	record->schedule.type = client_type(type, strlen(type));
	free(text);
	return record->file[0] ? 0 : -EINVAL;
}

int job_record_write(struct job_key key, const struct job_record *record)
{
	const enum alarm_type type = record->schedule.type;

	return replace_record(key, "job", false, "file=%s\nalarm=%s\ntype=%s\nline=%s\nfault=%s\n",
			      record->file, record->alarm,
			      type == TYPE_COUNT ? "" : type_table[type].name,
			      record->schedule.line.text, record->fault.text);
}

static int64_t read_number(const char *text, const char *key)
{
	char value[NUMBER_SIZE];

	client_value(text, key, value, sizeof(value));
	return strtoll(value, NULL, 10);
}

int run_record_read(struct job_key key, struct run_record *record)
{
	char *text;
	const int result = file_read(path_of(key, "run").text, RECORD_MAX, &text, NULL);

	if (result < 0)
		return result;
	*record = (struct run_record){
		.due = read_number(text, "due"),
		.count = read_number(text, "count"),
		.late = read_number(text, "late"),
		.attempt = read_number(text, "attempt"),
		.start = read_number(text, "start"),
		.finished = read_number(text, "finished") != 0,
		.duration = read_number(text, "duration"),
		.exit_status = (int)read_number(text, "exit_status"),
		.signal = (int)read_number(text, "signal"),
	};

	/* The label is the last key, so a record that has it is whole. */
	const bool is_whole = client_value(text, "label", record->label, sizeof(record->label));

	free(text);
	return is_whole ? 0 : -EINVAL;
}

int run_record_write(struct job_key key, const struct run_record *record)
{
	/*
	 * The start of a run is not kept waiting for the disk: the monitor flushes it afterwards.
	 */
	return replace_record(key, "run", record->finished,
			      "due=%" PRId64 "\ncount=%" PRId64 "\nlate=%" PRId64
			      "\nattempt=%" PRId64 "\nstart=%" PRId64
			      "\nfinished=%d\nduration=%" PRId64
			      "\nexit_status=%d\nsignal=%d\nlabel=%s\n",
			      record->due, record->count, record->late, record->attempt,
			      record->start, record->finished, record->duration,
			      record->exit_status, record->signal, record->label);
}

static void flush_path(const char *path)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return;
	fsync(fd);
	close(fd);
}

void run_record_flush(struct job_key key)
{
	flush_path(path_of(key, "run").text);
	flush_path(path_of(key, "job").text);
	flush_path(path_of(key, "").text);
	flush_path(key.state);
}

void run_record_remove(struct job_key key)
{
	unlink(path_of(key, "run").text);
}

int run_pipe_open(struct job_key key)
{
	const int fd = open(path_of(key, "pipe").text, O_WRONLY | O_NONBLOCK | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

int run_pipe_create(struct job_key key, int ends[2])
{
	const struct state_path path = path_of(key, "pipe");

	mkfifo(path.text, 0600);
	ends[0] = open(path.text, O_RDWR | O_NONBLOCK | O_CLOEXEC);
	ends[1] = ends[0] < 0 ? -1 : run_pipe_open(key);
	if (ends[1] >= 0)
		return 0;
	if (ends[0] >= 0)
		close(ends[0]);
	/*
	 * A full disk must not keep a job from running. Only the next runner cannot find this one.
	 */
	return pipe2(ends, O_NONBLOCK | O_CLOEXEC) < 0 ? -errno : 0;
}

void job_state_remove(struct job_key key)
{
	static const char *const files[] = {"run", "run.new", "pipe", "job.new", "job"};

	for (size_t i = 0; i < sizeof(files) / sizeof(*files); i++)
		unlink(path_of(key, files[i]).text);
	rmdir(path_of(key, "").text);
}
