#include "install.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <poll.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "client/client.h"
#include "jobs/file.h"
#include "os/file.h"
#include "os/log.h"
#include "os/process.h"
#include "text/compose.h"

enum {
	PAUSE_MS = 20,
	NEW_DIRECTORY_WAIT_MS = 1000,
	CONFIRM_WAIT_MS = 5000,
};

int install_open(struct destination *to, struct reason *reason)
{
	int result = job_directory_choose(NULL, to->directory, reason);

	if (result < 0)
		return result;

	/* A runner makes its records only once it has seen its directory. */
	int wait_ms = access(to->directory, F_OK) < 0 ? NEW_DIRECTORY_WAIT_MS : 0;

	result = file_make_directory(to->directory, 0755);
	if (result < 0)
		return reason_set(reason, -result, "cannot make %s: %s", to->directory,
				  strerror(-result));
	while (!(to->has_runner = records_find(to->directory, to->records)) &&
	       (wait_ms -= PAUSE_MS) > 0)
		poll(NULL, 0, PAUSE_MS);
	return 0;
}

/* The file */

/* An ACL is used, and not the user's group, since others may be in that group. */
static int set_readers(int fd, struct readers readers)
{
	const uint16_t run = htole16(ACL_READ | ACL_EXECUTE);
	const struct {
		struct posix_acl_xattr_header header;
		struct posix_acl_xattr_entry entries[5];
	} acl = {
		{htole32(POSIX_ACL_XATTR_VERSION)},
		{
			{htole16(ACL_USER_OBJ), htole16(ACL_READ | ACL_WRITE | ACL_EXECUTE), 0},
			{htole16(ACL_USER), run, htole32(readers.user)},
			{htole16(ACL_GROUP_OBJ), 0, 0},
			{htole16(ACL_MASK), run, 0},
			{htole16(ACL_OTHER), 0, 0},
		},
	};

	return readers.user && !readers.everybody
		       ? fsetxattr(fd, "system.posix_acl_access", &acl, sizeof(acl), 0)
		       : fchmod(fd, readers.everybody ? 0755 : 0700);
}

static int write_draft(int fd, const struct buffer *text, struct readers readers)
{
	if (text->failed)
		return -ENOMEM;
	errno = ENOSPC; /* for a short write */
	return write(fd, text->bytes, text->length) != (ssize_t)text->length ||
			       set_readers(fd, readers) < 0 || fsync(fd) < 0
		       ? -errno
		       : 0;
}

int install_job(const struct destination *to, const char *name, const struct buffer *text,
		struct readers readers, struct reason *reason)
{
	char draft[PATH_MAX];
	char path[PATH_MAX];
	struct job_file file = {0};

	/* job_directory_choose() has left room for any name. The runner ignores a hidden one. */
	file_join(draft, to->directory, ".new-XXXXXX");
	file_join(path, to->directory, name);

	const int fd = mkostemp(draft, O_CLOEXEC);
	int result = fd < 0 ? -errno : write_draft(fd, text, readers);

	if (fd >= 0)
		close(fd);
	if (result == 0)
		result = job_file_read(draft, &file);
	/* Unlike rename(2), link(2) never replaces a file. */
	if (result == 0 && link(draft, path) < 0)
		result = -errno;
	if (fd >= 0)
		unlink(draft);
	if (result == 0)
		file_flush_directory(to->directory);
	else if (file.fault.text[0])
		*reason = file.fault;
	else
		reason_set(reason, -result, "cannot write %s: %s", path,
			   result == -EOPNOTSUPP ? "its file system has no ACLs, by which only the "
						   "job's user could read it"
						 : strerror(-result));
	return result;
}

/* The runner */

int install_confirm(const struct destination *to, const char *name, struct reason *reason)
{
	char path[PATH_MAX];
	struct job_record record;
	struct job_file file;

	file_join(path, to->directory, name);
	job_file_read(path, &file);
	if (!to->has_runner || !file.digest || file_join(path, to->records, name) < 0)
		return 0;
	/* A record with another digest is that of an earlier job of this name. */
	for (int wait_ms = CONFIRM_WAIT_MS;
	     job_record_read(path, &record) < 0 || record.digest != file.digest;
	     poll(NULL, 0, PAUSE_MS))
		if ((wait_ms -= PAUSE_MS) < 0)
			return 0;
	if (!record.fault.text[0])
		return 0;
	file_join(path, to->directory, name);
	unlink(path);
	return reason_set(reason, EPERM, "%s", record.fault.text);
}

static bool is_enabled_in_systemd(void)
{
	const char *const arguments[] = {"systemctl",    geteuid() == 0 ? "--system" : "--user",
					 "--quiet",      "is-enabled",
					 "alarmfs-jobs", NULL};

	return process_run(&(struct process_options){.program = arguments[0],
						     .arguments = arguments}) == 0;
}

/* Whether a user's runner goes on after logout, and starts at boot. */
static bool lingers(void)
{
	const struct passwd *user = getpwuid(geteuid());
	char path[PATH_MAX];

	return user && file_join(path, "/var/lib/systemd/linger", user->pw_name) == 0 &&
	       access(path, F_OK) == 0;
}

void install_advise(const struct destination *to, bool wakes)
{
	const char *named = getenv("ALARM_JOBS_DIR");
	const bool is_default = !named || !named[0];
	const bool is_root = geteuid() == 0;
	const bool has_systemd = is_default && access("/run/systemd/system", F_OK) == 0;
	const bool has_openrc = is_default && is_root && access("/run/openrc", F_OK) == 0;
	struct buffer command = {0};
	char mount[PATH_MAX];
	char problem[CLIENT_TEXT_SIZE];
	struct reason reason;

	if (has_systemd) {
		compose(&command, "systemctl %senable --now alarmfs-jobs",
			is_root ? "" : "--user ");
	} else if (has_openrc) {
		compose(&command, "rc-update add alarmfs-jobs && rc-service alarmfs-jobs start");
	} else {
		compose(&command, "alarmctl jobs ");
		compose_shell_word(&command, to->directory);
	}
	if (!to->has_runner)
		log_message(LOG_WARNING, "warning: no runner is there to run it; type: %s",
			    composed(&command));
	else if (has_systemd && !is_enabled_in_systemd())
		log_message(LOG_WARNING,
			    "warning: no runner will be there after a reboot; type: %s",
			    composed(&command));
	buffer_finish(&command);
	if (has_systemd && !is_root && !lingers())
		log_message(LOG_WARNING, "warning: your jobs run only while you are logged in; "
					 "type: loginctl enable-linger");
	if (client_find_mount(mount, &reason) < 0)
		log_message(LOG_WARNING, "warning: no job runs without the daemon: %s",
			    reason.text);
	else if (wakes && client_status_value(mount, "wake_problem", problem) && problem[0])
		log_message(LOG_WARNING, "warning: nothing can wake this machine: %s", problem);
}
