/* alarmctl run and stop: a request to the runner, and its answers. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "client/client.h"
#include "commands.h"
#include "jobs/control.h"
#include "jobs/file.h"
#include "os/file.h"
#include "os/log.h"

/* For on_interrupt(). */
static int answers = -1;
static volatile sig_atomic_t has_begun;

/* The first signal stops the run, whose end is then waited for. A second one ends alarmctl. */
static void on_interrupt(int signal)
{
	send(answers, &(char){REQUEST_STOP}, 1, MSG_NOSIGNAL);
	if (!has_begun)
		raise(signal);
}

static enum ctl_status follow_answers(const char *name)
{
	char answer[ANSWER_SIZE];
	ssize_t length;

	while ((length = recv(answers, answer, sizeof(answer), 0)) > 0) {
		const size_t size = (size_t)length - 1;

		if (answer[0] == ANSWER_STATUS)
			return (enum ctl_status)(unsigned char)answer[1];
		if (answer[0] == ANSWER_OUTPUT) {
			has_begun = true;
			fwrite(answer + 1, 1, size, stdout);
			fflush(stdout);
			continue;
		}
		log_message(answer[0] == ANSWER_NOTE ? LOG_INFO : LOG_ERR, "%s: %.*s", name,
			    (int)size, answer + 1);
		if (answer[0] == ANSWER_REFUSAL)
			return CTL_FAILED;
	}
	log_message(LOG_ERR, "%s: the runner, or the monitor of its run, has ended", name);
	return CTL_FAILED;
}

/* A run outlives its runner, and can still be stopped through its FIFO. */
static bool stop_without_runner(const char *name)
{
	struct pollfd fifo = {.fd = run_fifo_open(name)};

	return fifo.fd >= 0 && write(fifo.fd, &(char){REQUEST_STOP}, 1) == 1 &&
	       poll(&fifo, 1, -1) == 1;
}

/* With a runner, it is the runner that removes a job with `alarm-once` at a stop. */
static bool remove_if_once(const char *directory, const char *name)
{
	char path[PATH_MAX];
	struct job_file file;

	if (directory[0] != '/' || strchr(name, '/') || file_join(path, directory, name) < 0 ||
	    job_file_read(path, &file) < 0 || !file.settings.once || unlink(path) < 0)
		return false;
	file_flush_directory(directory);
	records_find(directory, path);
	if (chdir(path) == 0)
		stop_without_runner(name);
	log_message(LOG_INFO, "%s: it is removed", name);
	return true;
}

static int send_request(enum request_kind kind, const char *name, char directory[PATH_MAX],
			struct reason *reason)
{
	char file[PATH_MAX];
	char mount[PATH_MAX];
	int result = job_directory_choose(NULL, directory, reason);

	if (result < 0 || (result = client_find_mount(mount, reason)) < 0)
		return result;
	result = records_enter(mount, directory, name);
	if (strchr(name, '/'))
		return reason_refuse(reason, name,
				     "is a path; give just the name of the job's file");
	if (job_file_is_leftover(name) ||
	    ((result < 0 || access(name, F_OK) < 0) &&
	     (file_join(file, directory, name) < 0 || access(file, F_OK) < 0)))
		return reason_set(reason, ENOENT, "there is no job %s in %s",
				  format_quote(name).text, directory);
	if (result == 0)
		result = control_request(kind, name);
	if (result == -ENOENT || result == -ECONNREFUSED)
		return reason_set(reason, ECONNREFUSED,
				  "%s: no runner of yours is there for %s; start alarmfs-jobs",
				  name, directory);
	return result < 0 ? reason_set(reason, -result, "cannot reach the runner: %s",
				       strerror(-result))
			  : result;
}

static enum ctl_status request(enum request_kind kind, int argc, char *argv[])
{
	const struct sigaction action = {.sa_handler = on_interrupt,
					 .sa_flags = (int)(SA_RESETHAND | SA_RESTART)};
	const char *name = argv[argc - 1];
	char directory[PATH_MAX] = "";
	struct reason reason;

	if (argc == 3 ? strcmp(argv[1], "--") != 0 : argc != 2 || name[0] == '-' || !name[0]) {
		log_message(LOG_ERR, "%s takes the name of one job", argv[0]);
		return CTL_USAGE;
	}
	answers = send_request(kind, name, directory, &reason);
	if (answers < 0 && kind == REQUEST_STOP &&
	    (remove_if_once(directory, name) ||
	     (answers == -ECONNREFUSED && stop_without_runner(name))))
		return CTL_DONE;
	if (answers < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}
	if (kind == REQUEST_RUN) {
		sigaction(SIGINT, &action, NULL);
		sigaction(SIGTERM, &action, NULL);
	}
	return follow_answers(name);
}

enum ctl_status ctl_run(int argc, char *argv[])
{
	return request(REQUEST_RUN, argc, argv);
}

enum ctl_status ctl_stop(int argc, char *argv[])
{
	return request(REQUEST_STOP, argc, argv);
}
