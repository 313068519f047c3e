/*
 * The runner's records on disk. Each pair of a mount and a directory of jobs has a directory of
 * records, named after the hashes of the two paths. It holds:
 *
 *     .lock       locked by the runner while it lives
 *     .directory  a link to the directory of jobs, for a runner that spells its path otherwise
 *     .mount      a link to the mount point above that directory
 *     .boot       a link to the id of the boot in which the runner last started
 *     .socket     where the runner takes the requests of control.h
 *     NAME/job    the schedule in force and the job's fault, written by the runner
 *     NAME/run    the last run, written by the run's monitor
 *     NAME/log    past runs and their output; see history.c
 *     NAME/pipe   a FIFO that the monitor has open for reading for as long as the run lasts
 *
 * `job` and `run` are key=value lines. A monitor and a runner may be of different releases, so keys
 * may be added but must keep their meaning.
 *
 * These are plain files, and not a database: each monitor writes its own with no lock, a record
 * that is written in place needs no free space, and its flush costs one block and no journal
 * commit.
 */
#include "jobs/records.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/client.h"
#include "os/file.h"
#include "trust.h"

enum {
	RECORD_MAX = 16384,
	RUN_RECORD_SIZE =
		3072, /* padded with newlines, so that writing it never changes its size */
};

/* A job's directory has been made or renamed since records_flush(). */
static bool has_unflushed_jobs;

struct path {
	char text[PATH_MAX];
};

/* A path that is too long comes out empty, and then fails to open. */
__attribute__((format(printf, 1, 2))) static struct path make_path(const char *format, ...)
{
	struct path path;
	va_list arguments;

	va_start(arguments, format);
	if (vsnprintf(path.text, sizeof(path.text), format, arguments) >= (int)sizeof(path.text))
		path.text[0] = '\0';
	va_end(arguments);
	return path;
}

/*
 * One of a job's files. `name` is the job's name, which after records_open() is the relative path
 * of the job's records. The summaries, which open no directory, give the absolute path instead.
 */
static struct path path_of(const char *name, const char *file)
{
	return make_path("%s/%s", name, file);
}

/* The directory of records */

/* The parent of all the caller's directories of records. Empty if the environment gives none. */
static struct path find_top(void)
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
	return (struct path){""};
}

/* FNV-1a. */
digest_t records_digest(const void *bytes, size_t length)
{
	uint64_t hash = UINT64_C(0xcbf29ce484222325);

	for (size_t i = 0; i < length; i++)
		hash = (hash ^ ((const uint8_t *)bytes)[i]) * UINT64_C(0x100000001b3);
	return (digest_t)hash;
}

/* Makes a path of any length fit in a file name. */
static uint64_t hash_path(const char *path)
{
	return (uint64_t)records_digest(path, strlen(path));
}

/* Finds the caller's directories of records for a mount. The caller ends with globfree(). */
static void find_directories(const char *mount, glob_t *found)
{
	const struct path top = find_top();
	char quoted[2 * PATH_MAX];
	size_t length = 0;

	for (const char *at = top.text; *at; at++) {
		if (strchr("\\*?[", *at))
			quoted[length++] = '\\';
		quoted[length++] = *at;
	}
	quoted[length] = '\0';
	*found = (glob_t){0};

	const struct path pattern =
		mount ? make_path("%s/%016" PRIx64 "-*", quoted, hash_path(mount))
		      : make_path("%s/*-*", quoted);

	if (length > 0)
		glob(pattern.text, 0, NULL, found);
}

/* Whether these are the records of the directory of jobs, however its path is spelled. */
static bool are_records_of(const char *records, const char *directory)
{
	struct stat wanted;
	struct stat status;

	return stat(directory, &wanted) == 0 &&
	       stat(make_path("%s/.directory", records).text, &status) == 0 &&
	       status.st_dev == wanted.st_dev && status.st_ino == wanted.st_ino;
}

/* The records of `directory`: those that it has under any spelling, or else a new path. */
static struct path choose_records(const struct path *top, const char *mount, const char *directory)
{
	struct path own = make_path("%s/%016" PRIx64 "-%016" PRIx64, top->text, hash_path(mount),
				    hash_path(directory));
	glob_t found;

	find_directories(mount, &found);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		if (are_records_of(found.gl_pathv[i], directory)) {
			own = make_path("%s", found.gl_pathv[i]);
			break;
		}
	}
	globfree(&found);
	return own;
}

static void read_link(const char *link, char target[PATH_MAX])
{
	const ssize_t length = readlink(link, target, PATH_MAX - 1);

	target[length < 0 ? 0 : length] = '\0';
}

/* Returns whether the link had to be changed. */
static bool set_link(const char *link, const char *target)
{
	char old[PATH_MAX];

	read_link(link, old);
	if (strcmp(old, target) == 0)
		return false;
	unlink(link);
	return symlink(target, link) == 0;
}

/*
 * Creates the directory and changes to it. A link in its place is refused, since another user could
 * point that at any directory of the caller's.
 */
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

int records_open(const char *mount, const char *directory, char path[PATH_MAX],
		 struct reason *reason)
{
	const struct path top = find_top();
	const struct path own = choose_records(&top, mount, directory);
	struct flock lock = {.l_type = F_WRLCK};

	if (!top.text[0] || !own.text[0])
		return reason_set(reason, ENOENT,
				  "there is no place for the record of runs; set HOME or "
				  "XDG_STATE_HOME");
	memcpy(path, own.text, PATH_MAX);

	const int result = enter_directory(path);

	if (result == 0 && trust_check_directory(".", path, reason) < 0)
		return reason_set(reason, EPERM, "cannot keep the record of runs: %s",
				  reason->text);

	const int fd = result < 0 ? -1 : open(".lock", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	const int error = result < 0 ? -result : errno;

	if (fd < 0)
		return reason_set(reason, error, "cannot keep the record of runs in %s: %s",
				  top.text, strerror(error));
	/*
	 * The descriptor is left open, which holds the lock. Unlike that of flock(2), a POSIX lock
	 * is not inherited by the monitors.
	 */
	if (fcntl(fd, F_SETLK, &lock) < 0) {
		close(fd);
		return reason_set(reason, EBUSY, "another runner already runs the jobs in %s",
				  directory);
	}
	if (set_link(".directory", directory))
		file_flush_directory("..");
	return 0;
}

static const char *const note_links[] = {[NOTE_MOUNT_POINT] = ".mount", [NOTE_BOOT] = ".boot"};

void records_read_note(enum records_note note, char text[PATH_MAX])
{
	read_link(note_links[note], text);
}

void records_write_note(enum records_note note, const char *text)
{
	set_link(note_links[note], text);
}

int records_enter(const char *mount, const char *directory, const char *name)
{
	const char *named = getenv("ALARM_JOBS_DIR");
	const bool is_strict = named && named[0];
	const struct path top = find_top();
	struct path chosen = choose_records(&top, mount, directory);
	glob_t found;

	find_directories(mount, &found);
	for (size_t i = 0; i < found.gl_pathc && !is_strict; i++)
		if (access(path_of(chosen.text, name).text, F_OK) < 0 &&
		    (access(path_of(found.gl_pathv[i], name).text, F_OK) == 0 ||
		     access(chosen.text, F_OK) < 0))
			chosen = make_path("%s", found.gl_pathv[i]);
	globfree(&found);
	return chdir(chosen.text) < 0 ? -errno : 0;
}

void records_for_each_job(void (*visit)(void *context, const char *name), void *context)
{
	DIR *records = opendir(".");

	if (!records)
		return;
	for (const struct dirent *entry; (entry = readdir(records));)
		if (entry->d_name[0] != '.')
			visit(context, entry->d_name);
	closedir(records);
}

void records_remove_job(const char *name)
{
	static const char *const files[] = {"run", "run.new", "log", "pipe", "job.new", "job"};

	for (size_t i = 0; i < sizeof(files) / sizeof(*files); i++)
		unlink(path_of(name, files[i]).text);
	rmdir(path_of(name, "").text);
}

int records_rename_job(const char *from, const char *to)
{
	records_remove_job(to);
	has_unflushed_jobs = true;
	return rename(from, to) < 0 ? -errno : 0;
}

void records_flush(void)
{
	if (has_unflushed_jobs)
		file_flush_directory(".");
	has_unflushed_jobs = false;
}

/* The records of one job */

int job_record_read(const char *name, struct job_record *record)
{
	char type[NAME_MAX];
	char *text;
	const int result = file_read(path_of(name, "job").text, RECORD_MAX, &text, NULL);

	*record = (struct job_record){.schedule.type = TYPE_COUNT};
	if (result < 0)
		return result;
	client_value(text, "file", record->file, sizeof(record->file));
	client_value(text, "alarm", record->alarm, sizeof(record->alarm));
	client_value(text, "type", type, sizeof(type));
	client_value(text, "line", record->schedule.line.text, sizeof(record->schedule.line.text));
	client_value(text, "fault", record->fault.text, sizeof(record->fault.text));
	client_value(text, "warning", record->warning.text, sizeof(record->warning.text));
	record->schedule.event =
		(enum job_event)((uint64_t)client_number(text, "event") % EVENT_COUNT);
	record->strays = client_number(text, "strays") != 0;
	record->digest = client_number(text, "digest");
	record->removed = client_number(text, "removed");
	record->schedule.type = client_parse_type(type, strlen(type));
	free(text);
	return record->file[0] ? 0 : -EINVAL;
}

/* Replaces the record by rename(2), so that a reader finds the old one or the new one whole. */
int job_record_write(const char *name, const struct job_record *record)
{
	const enum alarm_type type = record->schedule.type;
	const struct path draft = path_of(name, "job.new");

	has_unflushed_jobs |= mkdir(name, 0700) == 0;
	/* Made now, so that a run on a full disk finds it. */
	mkfifo(path_of(name, "pipe").text, 0600);

	const int fd = open(draft.text, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	if (fd < 0)
		return -errno;

	const bool failed =
		dprintf(fd,
			"file=%s\nalarm=%s\ntype=%s\nline=%s\nfault=%s\nwarning=%s\nstrays=%d\n"
			"event=%d\ndigest=%" PRId64 "\nremoved=%" PRId64 "\n",
			record->file, record->alarm,
			type == TYPE_COUNT ? "" : type_table[type].name, record->schedule.line.text,
			record->fault.text, record->warning.text, record->strays,
			(int)record->schedule.event, record->digest, record->removed) < 0 ||
		rename(draft.text, path_of(name, "job").text) < 0;
	const int result = failed ? -errno : 0;

	close(fd);
	return result;
}

/* The run record */

/* A number in a struct, and its key. A key that is absent reads as 0. */
struct field {
	const char *key;
	size_t offset;
	size_t size;
};

#define FIELD(type, key, member)                                                                   \
	{                                                                                          \
		key, offsetof(type, member), sizeof(((type *)NULL)->member)                        \
	}
#define RESULT(key, member) FIELD(struct run_result, key, member)
#define RECORD(key, member) FIELD(struct run_record, key, member)

static const struct field result_fields[] = {
	RESULT("start", start),
	RESULT("finished", finished),
	RESULT("cut_short", cut_short),
	RESULT("duration", duration),
	RESULT("exit_status", exit_status),
	RESULT("signal", signal),
	RESULT("reason", reason),
	RESULT("run_due", due),
	RESULT("run_try", try),
	{0},
};

static const struct field record_fields[] = {
	RECORD("owed", fires.is_owed),
	RECORD("count", fires.count),
	RECORD("due", fires.due),
	RECORD("collected", fires.collected),
	RECORD("wall_due", fires.wall_due),
	RECORD("clock", fires.clock),
	RECORD("try", fires.try),
	RECORD("attempt", fires.attempt),
	RECORD("retry_at", fires.retry_at),
	RECORD("regular_at", fires.regular_at),
	RECORD("wakes", fires.wakes),
	RECORD("id", id),
	RECORD("line", fires.line),
	RECORD("boot", fires.boot),
	RECORD("last_success", last_success),
	RECORD("noticed", noticed),
	{0},
};

static void parse_fields(const char *text, const struct field *field, void *object)
{
	for (; field->key; field++) {
		void *member = (char *)object + field->offset;
		const int64_t number = client_number(text, field->key);

		if (field->size == sizeof(bool))
			*(bool *)member = number != 0;
		else if (field->size == sizeof(int))
			*(int *)member = (int)number;
		else
			*(int64_t *)member = number;
	}
}

/* Returns the end of the text. */
static char *print_fields(char *text, const struct field *field, const void *object)
{
	for (; field->key; field++) {
		const void *member = (const char *)object + field->offset;

		text += sprintf(text, "%s=%" PRId64 "\n", field->key,
				field->size == sizeof(bool)  ? *(const bool *)member
				: field->size == sizeof(int) ? *(const int *)member
							     : *(const int64_t *)member);
	}
	return text;
}

void run_result_print(const struct run_result *result, char text[RUN_RESULT_SIZE])
{
	print_fields(text, result_fields, result);
}

void run_result_parse(const char *text, struct run_result *result)
{
	parse_fields(text, result_fields, result);
}

/* Release 0.2.0 had one run for each fire, and kept its lateness in place of a wall time. */
static void upgrade_record(const char *text, struct run_record *record)
{
	record->last.due = nsec_sub(record->last.start, client_number(text, "late"));
	record->last.try = 1;
	record->fires.wall_due = record->last.due;
	record->fires.collected = record->fires.due;
	record->fires.try = 1;
	record->fires.is_owed = !record->last.finished;
	if (run_outcome(&record->last, false) == RUN_OK)
		record->last_success = record->last.start;
}

int run_record_read(const char *name, struct run_record *record)
{
	struct run_fires *fires = &record->fires;
	char *text;
	const int result = file_read(path_of(name, "run").text, RECORD_MAX, &text, NULL);

	*record = (struct run_record){.last.finished = true};
	if (result < 0)
		return result;

	/* The label is the last key, so a record that has it is whole. */
	const bool is_whole = client_value(text, "label", fires->label, sizeof(fires->label));

	if (is_whole) {
		run_result_parse(text, &record->last);
		parse_fields(text, record_fields, record);
		if (!client_value(text, "waiting_for", fires->waiting_for,
				  sizeof(fires->waiting_for)))
			upgrade_record(text, record);
	}
	free(text);
	return is_whole ? 0 : -EINVAL;
}

int records_open_job(const char *name)
{
	mkdir(name, 0700);

	const int fd = open(name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

/* What decides whether a run is owed comes first, within the sector that a disk writes whole. */
int run_record_write(int records, const struct run_record *record, bool flush)
{
	char text[RUN_RECORD_SIZE];
	char *end = print_fields(text, result_fields, &record->last);

	end = print_fields(end, record_fields, record);
	end += sprintf(end, "waiting_for=%s\nlabel=%s", record->fires.waiting_for,
		       record->fires.label);

	const int fd = openat(records, "run", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

	if (fd < 0)
		return -errno;
	memset(end, '\n', sizeof(text) - (size_t)(end - text));

	const bool is_new = lseek(fd, 0, SEEK_END) != sizeof(text);

	errno = ENOSPC; /* for a short write */

	const bool failed = pwrite(fd, text, sizeof(text), 0) != sizeof(text) ||
			    (flush && (fdatasync(fd) < 0 || (is_new && fsync(records) < 0)));
	const int result = failed ? -errno : 0;

	close(fd);
	return result;
}

void run_record_remove(int records)
{
	unlinkat(records, "run", 0);
}

int run_fifo_open(const char *name)
{
	const int fd = open(path_of(name, "pipe").text, O_WRONLY | O_NONBLOCK | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

int run_fifo_create(const char *name, int ends[2])
{
	const struct path path = path_of(name, "pipe");

	mkfifo(path.text, 0600);
	ends[0] = open(path.text, O_RDWR | O_NONBLOCK | O_CLOEXEC);
	ends[1] = ends[0] < 0 ? -1 : run_fifo_open(name);
	if (ends[1] >= 0)
		return 0;
	const int error = ends[0] < 0 ? errno : -ends[1];

	if (ends[0] >= 0)
		close(ends[0]);
	if (error != ENOENT)
		return -error;
	/*
	 * A full disk must not keep a job from running. An unnamed pipe serves this runner as well,
	 * though a later runner will not find the run.
	 */
	return pipe2(ends, O_NONBLOCK | O_CLOEXEC) < 0 ? -errno : 0;
}

/* Summaries */

static bool is_locked(const char *directory)
{
	struct flock lock = {.l_type = F_WRLCK};
	const int fd = open(make_path("%s/.lock", directory).text, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return false;

	const bool locked = fcntl(fd, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;

	close(fd);
	return locked;
}

bool records_find(const char *directory, char path[PATH_MAX])
{
	bool has_runner = false;
	glob_t found;

	path[0] = '\0';
	find_directories(NULL, &found);
	for (size_t i = 0; i < found.gl_pathc && !has_runner; i++) {
		if (!are_records_of(found.gl_pathv[i], directory))
			continue;
		snprintf(path, PATH_MAX, "%s", found.gl_pathv[i]);
		has_runner = is_locked(path);
	}
	globfree(&found);
	return has_runner;
}

static enum run_outcome read_last_run(const char *path, struct run_record *run)
{
	/* A monitor records the end before it closes the FIFO, so the record is read second. */
	const int fd = run_fifo_open(path);

	if (fd >= 0)
		close(fd);
	run_record_read(path, run);
	return run_outcome(&run->last, fd >= 0);
}

/* Appends the jobs of one directory of records to `*jobs`, in the order of their names. */
static int summarize_directory(const char *directory, struct job_summary **jobs, size_t *count)
{
	struct dirent **entries;
	const int entry_count = scandir(directory, &entries, NULL, alphasort);

	if (entry_count <= 0)
		return 0;

	const bool has_runner = is_locked(directory);
	struct job_summary *grown =
		reallocarray(*jobs, *count + (size_t)entry_count, sizeof(*grown));

	if (grown)
		*jobs = grown;
	for (int i = 0; i < entry_count; i++) {
		const char *name = entries[i]->d_name;
		const struct path path = make_path("%s/%s", directory, name);
		struct job_summary *job = grown ? &grown[*count] : NULL;

		if (job && name[0] != '.' && path.text[0] &&
		    job_record_read(path.text, &job->record) == 0) {
			job->outcome = read_last_run(path.text, &job->run);
			job->has_runner = has_runner;
			job->path = strdup(path.text);
			*count += job->path != NULL;
		}
		free(entries[i]);
	}
	free(entries);
	return grown ? 0 : -ENOMEM;
}

int records_summarize(const char *mount, struct job_summary **jobs, size_t *count)
{
	glob_t directories;
	int result = 0;

	*jobs = NULL;
	*count = 0;
	find_directories(mount, &directories);
	for (size_t i = 0; i < directories.gl_pathc && result == 0; i++)
		result = summarize_directory(directories.gl_pathv[i], jobs, count);
	globfree(&directories);
	return result;
}

void records_free_summaries(struct job_summary *jobs, size_t count)
{
	for (size_t i = 0; i < count; i++)
		free(jobs[i].path);
	free(jobs);
}
