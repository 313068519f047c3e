#include "fuse/user_names.h"

#include <errno.h>
#include <pthread.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fuse/request.h"

#define PATIENCE NSEC_PER_SEC

enum {
	NAME_SIZE = 256,
	ENTRY_SIZE = 16384
};

/* The thread's own, and then the message that it sends. */
struct lookup {
	uid_t uid;
	int fd;
	char name[NAME_SIZE]; /* empty if the user has none */
};

static void *look_up(void *context)
{
	struct lookup lookup = *(struct lookup *)context;
	char strings[ENTRY_SIZE];
	struct passwd entry;
	struct passwd *found = NULL;

	free(context);
	if (getpwuid_r(lookup.uid, &entry, strings, sizeof(strings), &found) == 0 && found)
		snprintf(lookup.name, sizeof(lookup.name), "%s", found->pw_name);
	send(lookup.fd, &lookup, sizeof(lookup), MSG_NOSIGNAL);
	return NULL;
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

	struct lookup *lookup = calloc(1, sizeof(*lookup));
	pthread_t thread;

	if (lookup) {
		lookup->uid = account->uid;
		lookup->fd = fs->names_sender;
	}
	if (!lookup || pthread_create(&thread, NULL, look_up, lookup) != 0) {
		free(lookup);
		set_name(account, "");
		return true;
	}
	pthread_detach(thread);
	account->name_is_sought = true;
	return false;
}

void user_names_await(fuse_req_t request)
{
	struct fs *fs = fs_of(request);

	request_suspend(request, &fs->awaiting_names);
	if (fs->names_timeout.armed == NSEC_NEVER)
		timer_arm_after(&fs->names_timeout, PATIENCE);
}

static void resume_requests(struct fs *fs)
{
	timer_arm(&fs->names_timeout, NSEC_NEVER);
	request_resume(fs, &fs->awaiting_names);
}

static void on_name(void *context)
{
	struct fs *fs = context;
	struct lookup lookup;

	if (recv(fs->names.fd, &lookup, sizeof(lookup), MSG_DONTWAIT) != sizeof(lookup))
		return;
	set_name(accounts_get(&fs->engine->accounts, lookup.uid), lookup.name);
	resume_requests(fs);
}

static void on_timeout(void *context)
{
	struct fs *fs = context;

	for (struct account *account = NULL;
	     (account = accounts_next(&fs->engine->accounts, account));)
		if (account->name_is_sought && !account->name)
			set_name(account, "");
	resume_requests(fs);
}

int user_names_init(struct fs *fs)
{
	int ends[2];

	list_init(&fs->awaiting_names);
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return -errno;
	fs->names = (struct watch){.fd = -1, .ready = {on_name, fs}};
	fs->names_sender = ends[1];

	const int result = loop_watch(fs->loop, &fs->names, ends[0], EPOLLIN);

	return result < 0 ? result
			  : timer_init(&fs->names_timeout, fs->loop, BASE_MONOTONIC, TIMER_PLAIN,
				       (struct callback){on_timeout, fs});
}

/* The sending end stays open, since a thread may yet write to it. */
void user_names_finish(struct fs *fs)
{
	if (fs->names.ready.run)
		loop_close(fs->loop, &fs->names);
	timer_finish(&fs->names_timeout);
}
