#include "jobs/trust.h"

#include <endian.h>
#include <errno.h>
#include <limits.h>
#include <linux/limits.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "jobs/group.h"

enum {
	LINKS_MAX = 40
};

/* The value of the extended attribute system.posix_acl_access. Its numbers are little-endian. */
struct acl {
	struct posix_acl_xattr_header header;
	struct posix_acl_xattr_entry entries[XATTR_SIZE_MAX / sizeof(struct posix_acl_xattr_entry)];
};

/* A file, directory or link on the way to a program. */
struct step {
	const char *path;
	const char *name; /* for a reason */
	struct stat status;
	bool is_passed_through; /* a directory of which just one entry, also checked, is used */
};

static int fail_to_read(const char *path, int error, struct reason *reason)
{
	return reason_set(reason, error, "cannot read %s: %s", path, strerror(error));
}

/* Services and containers are often given the group root, so it may not write root's programs. */
static bool group_may_write(const struct step *step, gid_t gid)
{
	return (geteuid() != 0 || step->is_passed_through) && group_is_private(gid);
}

static int check_owning_group(const struct step *step, struct reason *reason)
{
	if (group_may_write(step, step->status.st_gid))
		return 0;
	return reason_set(reason, EPERM,
			  "others can write %s; run chmod go-w on it, since the group %lu may have "
			  "other users",
			  step->name, (unsigned long)step->status.st_gid);
}

static int check_acl_entry(const struct step *step, const struct posix_acl_xattr_entry *entry,
			   struct reason *reason)
{
	const unsigned int tag = le16toh(entry->e_tag);
	const id_t id = le32toh(entry->e_id);

	if (!(le16toh(entry->e_perm) & ACL_WRITE))
		return 0;
	if (tag == ACL_GROUP_OBJ)
		return check_owning_group(step, reason);
	if ((tag == ACL_USER && !user_is_trusted(id)) ||
	    (tag == ACL_GROUP && !group_may_write(step, id)))
		return reason_set(reason, EPERM,
				  "others can write %s; its ACL lets the %s %lu, so run chmod go-w "
				  "on it",
				  step->name, tag == ACL_USER ? "user" : "group",
				  (unsigned long)id);
	return 0;
}

/*
 * For a mode with S_IWGRP. Where there is an ACL, that bit is the ACL's mask: it says only that
 * the entries for the owning group and for named users and groups may grant writing.
 */
static int check_group_class(const struct step *step, struct reason *reason)
{
	struct acl acl;
	const ssize_t size = getxattr(step->path, "system.posix_acl_access", &acl, XATTR_SIZE_MAX);
	int result = 0;

	if (size < 0 && (errno == ENODATA || errno == EOPNOTSUPP))
		return check_owning_group(step, reason);
	if (size < (ssize_t)sizeof(acl.header) ||
	    le32toh(acl.header.a_version) != POSIX_ACL_XATTR_VERSION) {
		const int error = size < 0 ? errno : EBADMSG;

		return reason_set(reason, error,
				  "cannot read the ACL of %s (%s); run chmod go-w on it",
				  step->name, strerror(error));
	}

	const size_t count = ((size_t)size - sizeof(acl.header)) / sizeof(*acl.entries);

	for (size_t i = 0; i < count && result == 0; i++)
		result = check_acl_entry(step, &acl.entries[i], reason);
	return result;
}

static int check_step(const struct step *step, struct reason *reason)
{
	const mode_t mode = step->status.st_mode;

	if (!user_is_trusted(step->status.st_uid))
		return reason_set(reason, EPERM,
				  "%s belongs to another user, who can write it; change its owner",
				  step->name);
	/* In a sticky directory, such as /tmp, others can add entries but not replace ours. */
	if (S_ISLNK(mode) || (step->is_passed_through && (mode & S_ISVTX)))
		return 0;
	if (mode & S_IWOTH)
		return reason_set(reason, EPERM, "others can write %s; run chmod go-w on it",
				  step->name);
	return mode & S_IWGRP ? check_group_class(step, reason) : 0;
}

/* Checks a directory in which others must not even add an entry. */
static int check_directory(const char *path, const char *name, struct reason *reason)
{
	struct step step = {.path = path, .name = name};

	return stat(path, &step.status) < 0 ? fail_to_read(name, errno, reason)
					    : check_step(&step, reason);
}

/*
 * Follows `path` as the kernel would, and checks each directory and link on the way. It goes from
 * the root down, so that what it has passed can no longer be changed by others.
 */
static int check_way(const char *path, struct reason *reason)
{
	char todo[PATH_MAX];
	char here[PATH_MAX] = "";
	char target[PATH_MAX];
	unsigned int links = 0;

	snprintf(todo, sizeof(todo), "%s", path);
	for (char *rest = todo; rest;) {
		const bool is_root = rest == todo && todo[0] == '/';
		const char *name = strsep(&rest, "/");
		const size_t length = strcmp(here, "/") == 0 ? 0 : strlen(here);
		struct step step = {.path = here, .name = here};

		if (!name[0] && !is_root)
			continue;
		if (snprintf(here + length, PATH_MAX - length, "/%s", name) >=
		    (int)(PATH_MAX - length))
			return fail_to_read(path, ENAMETOOLONG, reason);
		if (lstat(here, &step.status) < 0)
			return fail_to_read(here, errno, reason);
		step.is_passed_through = S_ISDIR(step.status.st_mode);

		const int result = check_step(&step, reason);

		if (result < 0)
			return result;
		if (!S_ISLNK(step.status.st_mode))
			continue;

		const ssize_t size = readlink(here, target, sizeof(target));

		if (size < 0 || ++links > LINKS_MAX)
			return fail_to_read(here, size < 0 ? errno : ELOOP, reason);
		if (snprintf(target + size, (size_t)(PATH_MAX - size), "/%s", rest ? rest : "") >=
		    PATH_MAX - size)
			return fail_to_read(path, ENAMETOOLONG, reason);
		here[target[0] == '/' ? 0 : length] = '\0';
		rest = memcpy(todo, target, sizeof(todo));
	}
	return 0;
}

int trust_check_program(const char *path, struct reason *reason)
{
	const int length = (int)(strrchr(path, '/') - path);
	char directory[PATH_MAX];
	struct stat status;
	int result = check_way(path, reason);

	snprintf(directory, sizeof(directory), "%.*s", length ? length : 1, path);
	if (result < 0 || (result = check_directory(directory, directory, reason)) < 0)
		return result;
	if (stat(path, &status) < 0)
		return fail_to_read(path, errno, reason);
	if (!S_ISREG(status.st_mode))
		return reason_set(reason, EINVAL, "it is not a regular file");
	if (access(path, X_OK) < 0)
		return reason_set(reason, EACCES, "it is not executable; run chmod +x on it");
	return 0;
}

int trust_check_working_directory(const char *name, struct reason *reason)
{
	return check_directory(".", name, reason);
}
