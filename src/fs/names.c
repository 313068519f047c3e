#include "fs/names.h"

#include <errno.h>
#include <grp.h>
#include <pthread.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fs/node.h"
#include "fs/reply.h"
#include "fs/request.h"
#include "os/log.h"

#define PATIENCE NSEC_PER_SEC

enum {
	NAME_SIZE = 256,
	ENTRY_SIZE = 16384,
	ENTRY_SIZE_MAX = 16 << 20 /* a group's entry lists its members */
};

_Static_assert((int)CONFIG_WORD_SIZE <= (int)NAME_SIZE, "the wake group's name must fit");

/* The thread's own, and then the message that it sends. */
struct lookup {
	bool is_group; /* a group's number is sought, and not a user's name */
	bool found;
	id_t id;
	char name[NAME_SIZE];
	int fd;
};

/* Returns 0 or an errno. */
static int find_user(struct lookup *lookup, char *strings, size_t size)
{
	struct passwd entry;
	struct passwd *found = NULL;
	const int error = getpwuid_r(lookup->id, &entry, strings, size, &found);

	if (found)
		snprintf(lookup->name, sizeof(lookup->name), "%s", found->pw_name);
	return error;
}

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

static void *look_up(void *context)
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

/* Returns false if no thread can be started. */
static bool begin(const struct fs *fs, const struct lookup *question)
{
	struct lookup *lookup = malloc(sizeof(*lookup));
	pthread_t thread;

	if (!lookup)
		return false;
	*lookup = *question;
	lookup->fd = fs->names_sender;
	if (pthread_create(&thread, NULL, look_up, lookup) != 0) {
		free(lookup);
		return false;
	}
	pthread_detach(thread);
	return true;
}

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
	account->name_is_sought = begin(fs, &(struct lookup){.id = account->uid});
	if (!account->name_is_sought)
		set_name(account, "");
	return !account->name_is_sought;
}

static void limit_wait(struct fs *fs)
{
	if (fs->names_timeout.armed == NSEC_NEVER)
		timer_arm_after(&fs->names_timeout, PATIENCE);
}

void names_await(fuse_req_t request)
{
	request_suspend(request, &fs_of(request)->awaiting_names);
	limit_wait(fs_of(request));
}

static void pack_wake_group(const handover_item_t *item, struct buffer *pack)
{
	const struct fs *fs = const_container_of(item, struct fs, wake_group_item);

	pack_number(pack, fs->has_wake_group);
	pack_number(pack, fs->wake_gid);
}

static void set_wake_group(struct fs *fs, const struct lookup *lookup)
{
	static const struct handover_kind kind = {HANDOVER_WAKE_GROUP, .pack = pack_wake_group};

	if (strcmp(lookup->name, fs->config->wake_group) != 0)
		return; /* a reload has named another since */
	fs->seeks_wake_group = false;
	fs->has_wake_group = lookup->found;
	fs->wake_gid = lookup->id;
	handover_touch(&fs->wake_group_item, &kind);
	if (!lookup->found)
		log_message(LOG_INFO, "there is no group %s, so only root may set wakeup alarms",
			    lookup->name);
	for (enum alarm_type type = 0; type < TYPE_COUNT && fs->answering; type++)
		notify_attributes(fs, INODE_TYPES + (fuse_ino_t)type);
}

void names_seek_wake_group(struct fs *fs)
{
	struct lookup question = {.is_group = true};
	char strings[ENTRY_SIZE];

	if (fs->uid != 0)
		return;
	snprintf(question.name, sizeof(question.name), "%s", fs->config->wake_group);
	fs->seeks_wake_group = begin(fs, &question);
	if (fs->seeks_wake_group) {
		limit_wait(fs);
	} else {
		find_group(&question, strings, sizeof(strings));
		set_wake_group(fs, &question);
	}
}

static void on_answer(void *context)
{
	struct fs *fs = context;
	struct lookup lookup;

	if (recv(fs->names.fd, &lookup, sizeof(lookup), MSG_DONTWAIT) != sizeof(lookup))
		return;
	if (lookup.is_group)
		set_wake_group(fs, &lookup);
	else
		set_name(accounts_get(&fs->engine->accounts, lookup.id), lookup.name);
	if (!fs->seeks_wake_group)
		timer_arm(&fs->names_timeout, NSEC_NEVER);
	request_resume(fs, &fs->awaiting_names);
}

static void on_timeout(void *context)
{
	struct fs *fs = context;

	for (struct account *account = NULL;
	     (account = accounts_next(&fs->engine->accounts, account));)
		if (account->name_is_sought && !account->name)
			set_name(account, "");
	fs->seeks_wake_group = false;
	request_resume(fs, &fs->awaiting_names);
}

int names_init(struct fs *fs)
{
	struct handover_cursor cursor = {0};
	int ends[2];

	handover_next(HANDOVER_WAKE_GROUP, &cursor);
	fs->wake_group_item = cursor.item;
	fs->has_wake_group = unpack_number(&cursor.unpack);
	fs->wake_gid = (gid_t)unpack_number(&cursor.unpack);
	list_init(&fs->awaiting_names);
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return -errno;
	fs->names = (struct watch){.fd = -1, .ready = {on_answer, fs}};
	fs->names_sender = ends[1];

	const int result = loop_watch(fs->loop, &fs->names, ends[0], EPOLLIN);

	return result < 0 ? result
			  : timer_init(&fs->names_timeout, fs->loop, BASE_MONOTONIC, TIMER_PLAIN,
				       (struct callback){on_timeout, fs});
}

/* The sending end stays open, since a thread may yet write to it. */
void names_finish(struct fs *fs)
{
	if (fs->names.ready.run)
		loop_close(fs->loop, &fs->names);
	timer_finish(&fs->names_timeout);
}
