/* Looks up users and the wake group, each in a thread of its own that answers through a socket. */
#include "names.h"

#include <errno.h>
#include <grp.h>
#include <pthread.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "../request/queue.h"
#include "../tree/node.h"
#include "os/log.h"

#define LOOKUP_TIMEOUT NSEC_PER_SEC

enum {
	NAME_SIZE = 256,
	ENTRY_SIZE = 16384,
	ENTRY_SIZE_MAX = 16 << 20 /* a group's entry lists its members */
};

_Static_assert((int)CONFIG_WORD_SIZE <= (int)NAME_SIZE, "the wake group's name must fit");

struct names {
	struct watch answers; /* one end of a socket pair */
	int thread_fd;        /* the other end */
	struct list parked;   /* the requests that wait for a name */
	struct timer timeout;
};

static const struct saved_field wake_group_fields[] = {
	SAVED(struct wake_group, exists),
	SAVED(struct wake_group, gid),
	SAVED_END,
};

static const struct handover_kind wake_group_kind = {
	HANDOVER_WAKE_GROUP, offsetof(struct wake_group, item), .fields = wake_group_fields};

/* A question for a thread, which fills in the answer and sends the whole struct back. */
struct lookup {
	bool is_group; /* find `id` by `name`; for a user it is the other way round */
	bool found;    /* for a group */
	id_t id;
	char name[NAME_SIZE];
	int fd;
};

/* These two return 0 or a positive errno. */
static int find_user(struct lookup *lookup, char *strings, size_t size)
{
	struct passwd entry;
	struct passwd *found = NULL;
	const int error = getpwuid_r(lookup->id, &entry, strings, size, &found);

	if (found)
		snprintf(lookup->name, sizeof(lookup->name), "%s", found->pw_name);
	return error;
}

/* A number that is no group's name is taken as the gid. */
static int find_group(struct lookup *lookup, char *strings, size_t size)
{
	struct group entry;
	struct group *found = NULL;
	const int error = getgrnam_r(lookup->name, &entry, strings, size, &found);
	char *end = NULL;
	const unsigned long number = strtoul(lookup->name, &end, 10);

	lookup->id = found ? found->gr_gid : (gid_t)number;
	lookup->found = found || (end != lookup->name && *end == '\0' && number < UINT32_MAX);
	return error;
}

static void *run_thread(void *context)
{
	struct lookup *lookup = context;
	int error = ERANGE;

	for (size_t size = ENTRY_SIZE; error == ERANGE && size <= ENTRY_SIZE_MAX; size *= 4) {
		char *strings = malloc(size);

		if (strings)
			error = (lookup->is_group ? find_group : find_user)(lookup, strings, size);
		free(strings);
	}
	send(lookup->fd, lookup, sizeof(*lookup), MSG_NOSIGNAL);
	free(lookup);
	return NULL;
}

static bool start_thread(const struct names *names, const struct lookup *question)
{
	struct lookup *lookup = malloc(sizeof(*lookup));
	pthread_t thread;

	if (!lookup)
		return false;
	*lookup = *question;
	lookup->fd = names->thread_fd;
	if (pthread_create(&thread, NULL, run_thread, lookup) != 0) {
		free(lookup);
		return false;
	}
	pthread_detach(thread);
	return true;
}

static void start_timeout(struct names *names)
{
	if (names->timeout.armed == NSEC_NEVER)
		timer_arm_after(&names->timeout, LOOKUP_TIMEOUT);
}

/* An empty `name` stands for the user's number. */
static void set_name(struct account *account, const char *name)
{
	char number[NAME_SIZE];

	snprintf(number, sizeof(number), "%lu", (unsigned long)account->uid);
	free(account->name);
	account->name = strdup(name[0] ? name : number);
}

bool user_name_is_known(struct fs *fs, struct account *account)
{
	if (account->name || account->name_is_sought)
		return account->name != NULL;
	account->name_is_sought = start_thread(fs->names, &(struct lookup){.id = account->uid});
	if (!account->name_is_sought)
		set_name(account, "");
	return !account->name_is_sought;
}

void user_name_await(fuse_req_t request)
{
	struct names *names = fs_of(request)->names;

	request_park(request, &names->parked);
	start_timeout(names);
}

const char *user_name(const struct account *account)
{
	return account->name ? account->name : "-";
}

static void set_wake_group(struct fs *fs, const struct lookup *lookup)
{
	if (strcmp(lookup->name, fs->config->wake_group) != 0)
		return; /* a reload has named another group since */
	fs->wake_group.is_awaited = false;
	fs->wake_group.exists = lookup->found;
	fs->wake_group.gid = lookup->id;
	handover_touch(&fs->wake_group.item, &wake_group_kind);
	if (!lookup->found)
		log_message(LOG_INFO, "there is no group %s, so only root may set wakeup alarms",
			    lookup->name);
	/* The directories of the waking types belong to the group. */
	for (enum alarm_type type = 0; type < TYPE_COUNT && fs->is_initialized; type++)
		notify_attributes(fs, INODE_TYPES + (fuse_ino_t)type);
}

void wake_group_look_up(struct fs *fs)
{
	struct lookup question = {.is_group = true};
	char strings[ENTRY_SIZE];

	if (fs->uid != 0)
		return;
	snprintf(question.name, sizeof(question.name), "%s", fs->config->wake_group);
	fs->wake_group.is_awaited = start_thread(fs->names, &question);
	if (fs->wake_group.is_awaited) {
		start_timeout(fs->names);
	} else {
		find_group(&question, strings, sizeof(strings));
		set_wake_group(fs, &question);
	}
}

static void on_answer(void *context)
{
	struct fs *fs = context;
	struct names *names = fs->names;
	struct lookup lookup;

	if (recv(names->answers.fd, &lookup, sizeof(lookup), MSG_DONTWAIT) != sizeof(lookup))
		return;
	if (lookup.is_group)
		set_wake_group(fs, &lookup);
	else
		set_name(accounts_get(&fs->engine->accounts, lookup.id), lookup.name);
	if (!fs->wake_group.is_awaited)
		timer_arm(&names->timeout, NSEC_NEVER);
	requests_unpark(fs, &names->parked);
}

static void on_timeout(void *context)
{
	struct fs *fs = context;

	for (struct account *account = NULL;
	     (account = accounts_next(&fs->engine->accounts, account));)
		if (account->name_is_sought && !account->name)
			set_name(account, "");
	fs->wake_group.is_awaited = false;
	requests_unpark(fs, &fs->names->parked);
}

int names_init(struct fs *fs)
{
	struct names *names = fs->names = calloc(1, sizeof(*names));
	int ends[2];

	if (!names)
		return -ENOMEM;
	handover_restore(&fs->wake_group.item, &wake_group_kind);
	list_init(&names->parked);
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return -errno;
	names->answers = (struct watch){.fd = -1, .ready = {on_answer, fs}};
	names->thread_fd = ends[1];

	const int result = loop_watch(fs->loop, &names->answers, ends[0], EPOLLIN);

	return result < 0 ? result
			  : timer_init(&names->timeout, fs->loop, BASE_MONOTONIC, TIMER_PLAIN,
				       (struct callback){on_timeout, fs});
}

/* `thread_fd` stays open, since a thread may yet write to it. */
void names_finish(struct fs *fs)
{
	requests_unpark(fs, &fs->names->parked); /* queue_finish() frees them */
	loop_close(fs->loop, &fs->names->answers);
	timer_finish(&fs->names->timeout);
	free(fs->names);
}
