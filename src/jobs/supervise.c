#include "supervise.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "jobs/control.h"
#include "os/clock.h"

/*
 * From the runner's request to stop until SIGTERM. The job may be what began the shutdown, and be
 * about to finish by itself.
 */
#define TERM_DELAY (2 * NSEC_PER_SEC)
/* From SIGTERM until SIGKILL, and from that until a process counts as stuck. */
#define KILL_DELAY (20 * NSEC_PER_SEC)
#define STUCK_DELAY (5 * NSEC_PER_SEC)
/* The pauses between two searches of /proc for processes that have yet to end. */
#define SEARCH_PAUSE_MIN (20 * NSEC_PER_MSEC)
#define SEARCH_PAUSE_MAX (2 * NSEC_PER_SEC)

/* What a monitor polls. */
enum source {
	SOURCE_SIGNALS,
	SOURCE_RUNNER,
	SOURCE_CLIENT,
	SOURCE_OUTPUT,
	SOURCE_COUNT,
};

static sigset_t watched_signals(void)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGCHLD);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	return signals;
}

int supervise_init(struct supervision *supervision, int fifo_fd, struct output *output)
{
	const sigset_t signals = watched_signals();

	prctl(PR_SET_CHILD_SUBREAPER, 1);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGCHLD, SIG_DFL);
	*supervision = (struct supervision){
		.signal_fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC),
		.fifo_fd = fifo_fd,
		.output = output,
		.stop_at = NSEC_NEVER,
	};
	return supervision->signal_fd < 0 ? -errno : 0;
}

void supervise_finish(void)
{
	const sigset_t signals = watched_signals();

	signal(SIGCHLD, SIG_IGN);
	sigprocmask(SIG_UNBLOCK, &signals, NULL);
}

static void read_signals(struct supervision *supervision)
{
	struct signalfd_siginfo signal;
	int status;
	pid_t child;

	while (read(supervision->signal_fd, &signal, sizeof(signal)) > 0)
		supervision->is_signalled |= signal.ssi_signo != SIGCHLD;
	while ((child = waitpid(-1, &status, WNOHANG)) > 0) {
		if (child == supervision->child) {
			supervision->wait_status = status;
			supervision->child = 0;
		}
	}
	supervision->has_children = child == 0;
}

/* Any other byte than REQUEST_STOP is the runner's own stop. The run outlives either sender. */
static void read_request(struct supervision *supervision, int *fd)
{
	char byte;

	if (read(*fd, &byte, 1) != 1)
		*fd = -1;
	else if (byte == REQUEST_STOP)
		supervision->user_stops = true;
	else
		supervision->runner_stops = true;
}

/* An `alarmctl run` that is slow to read holds the job up, as a pipe would. */
static bool is_client_full(const struct output *output)
{
	struct pollfd client = {output->client_fd, POLLOUT, 0};

	return client.fd >= 0 && poll(&client, 1, 0) == 0;
}

bool supervise_turn(struct supervision *supervision, nsec_t until)
{
	struct output *output = supervision->output;
	const bool is_full = is_client_full(output);
	struct pollfd sources[SOURCE_COUNT] = {
		[SOURCE_SIGNALS] = {supervision->signal_fd, POLLIN, 0},
		[SOURCE_RUNNER] = {supervision->fifo_fd, POLLIN, 0},
		[SOURCE_CLIENT] = {output->client_fd, is_full ? POLLIN | POLLOUT : POLLIN, 0},
		[SOURCE_OUTPUT] = {is_full ? -1 : output->fd, POLLIN, 0},
	};
	const nsec_t left = nsec_max(0, nsec_sub(until, clock_read(BASE_MONOTONIC)));
	const struct timespec timeout = clock_timespec(left);

	if (ppoll(sources, SOURCE_COUNT, until == NSEC_NEVER ? NULL : &timeout, NULL) <= 0)
		return left > 0;
	if (sources[SOURCE_OUTPUT].revents)
		output_read(output);
	if (sources[SOURCE_RUNNER].revents)
		read_request(supervision, &supervision->fifo_fd);
	if (sources[SOURCE_CLIENT].revents & ~POLLOUT)
		read_request(supervision, &output->client_fd);
	if (sources[SOURCE_SIGNALS].revents)
		read_signals(supervision);
	if (supervision->is_signalled || supervision->user_stops)
		supervision->stop_at = 0;
	else if (supervision->runner_stops && supervision->stop_at == NSEC_NEVER)
		supervision->stop_at = clock_read(BASE_MONOTONIC) + TERM_DELAY;
	return left > 0;
}

bool supervise_is_stopped(struct supervision *supervision)
{
	supervise_turn(supervision, 0);
	return supervision->stop_at != NSEC_NEVER;
}

bool supervise_child(struct supervision *supervision, pid_t child, nsec_t limit)
{
	const nsec_t deadline = nsec_add(clock_read(BASE_MONOTONIC), limit);

	supervision->child = child;
	supervision->wait_status = 0;
	supervision->has_children = true;
	while (supervision->child &&
	       supervise_turn(supervision, nsec_min(deadline, supervision->stop_at)))
		continue;
	return !supervision->child;
}

bool supervise_end_tree(struct supervision *supervision, struct tree tree, bool insists)
{
	const nsec_t kill_at = clock_read(BASE_MONOTONIC) + KILL_DELAY;
	/*
	 * The end of the monitor's own descendants shows in waitpid(2). Others must be searched
	 * for.
	 */
	const bool is_own = !tree.run;
	bool is_alive = tree_signal(&tree, SIGTERM);

	for (nsec_t pause = SEARCH_PAUSE_MIN; is_own ? supervision->has_children : is_alive;
	     pause = nsec_min(pause + pause / 2, SEARCH_PAUSE_MAX)) {
		const nsec_t now = clock_read(BASE_MONOTONIC);
		const nsec_t until = now < kill_at ? nsec_min(now + pause, kill_at) : now + pause;

		if (!insists && now > kill_at + STUCK_DELAY)
			break;
		while ((!is_own || supervision->has_children) && supervise_turn(supervision, until))
			continue;

		const bool kills = clock_read(BASE_MONOTONIC) >= kill_at;

		/* The group's id may be another's once the group's leader has been reaped. */
		if (!supervision->child)
			tree.group = 0;
		if (kills || !is_own)
			is_alive = tree_signal(&tree, kills ? SIGKILL : 0);
	}
	tree_finish(&tree);
	return is_own ? !supervision->has_children : !is_alive;
}
