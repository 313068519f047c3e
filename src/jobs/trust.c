/*
 * Checks who can write a file, by its owner, mode and POSIX ACL. The *trusted* users are the caller
 * and root. A *private* group is the caller's own, with no other user in it.
 */
#include "trust.h"

#include <endian.h>
#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <linux/limits.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <pwd.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/types.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
	LINKS_MAX = 40
};

/* The value of the extended attribute system.posix_acl_access. Its numbers are little-endian. */
struct acl {
	struct posix_acl_xattr_header header;
	struct posix_acl_xattr_entry entries[XATTR_SIZE_MAX / sizeof(struct posix_acl_xattr_entry)];
};

/* A program, or a directory or link that the program's path passes through. */
struct step {
	const char *path;
	const char *name; /* what messages call it */
	struct stat status;
	bool is_passed_through; /* a directory of which just one entry, also checked, is used */
};

/* Users and groups */

static bool user_is_trusted(uid_t uid)
{
	return uid == 0 || uid == geteuid();
}

/* A member whose name cannot be looked up counts as untrusted. */
static bool has_untrusted_member(const struct group *group)
{
	for (char *const *name = group->gr_mem; *name; name++) {
		const struct passwd *member = getpwnam(*name);

		if (!member || !user_is_trusted(member->pw_uid))
			return true;
	}
	return false;
}

/*
 * Whether the group database can be listed, and gives `gid` no untrusted member. Several entries
 * may have that id, and getgrgid(3) finds only the first.
 */
static bool is_listed_as_private(gid_t gid)
{
	bool is_private = false;

	setgrent();
	for (const struct group *group; (group = getgrent());) {
		is_private = group->gr_gid != gid || !has_untrusted_member(group);
		if (!is_private)
			break;
	}
	endgrent();
	return is_private;
}

/*
 * Whether `gid` is the caller's effective or primary group, and only trusted users are members of
 * it or have it as their primary group. False if the user and group databases cannot tell.
 */
static bool group_is_private(gid_t gid)
{
	const struct passwd *user = getpwuid(geteuid());

	if (gid != getegid() && !(user && user->pw_gid == gid))
		return false;
	errno = 0;

	const struct group *group = getgrgid(gid);

	if (!group && errno != 0 && errno != ENOENT)
		return false;

	const bool is_named_after_caller =
		user && group ? strcmp(user->pw_name, group->gr_name) == 0 : gid == geteuid();
	bool is_shared = (group && has_untrusted_member(group)) || !is_listed_as_private(gid);
	bool caller_is_listed = false;

	setpwent();
	while (!is_shared && (user = getpwent())) {
		is_shared = user->pw_gid == gid && !user_is_trusted(user->pw_uid);
		caller_is_listed |= user->pw_uid == geteuid();
	}
	endpwent();
	/* LDAP and its like may not list users. Then only the group's name shows whose it is. */
	return !is_shared && (caller_is_listed || is_named_after_caller);
}

/* One file, directory or link */

static int fail_to_read(const char *path, int error, struct reason *reason)
{
	return reason_set(reason, error, "cannot read %s: %s", path, strerror(error));
}

/*
 * Services and containers often run with the group root. So root's private group may write only the
 * directories that a path passes through, and not a program or the directory of jobs.
 */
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
				  "%s belongs to another user, who can write it; read the job, and "
				  "keep a copy where only you and root can write",
				  step->name);
	/* In a sticky directory, such as /tmp, others can add entries but not replace ours. */
	if (S_ISLNK(mode) || (step->is_passed_through && (mode & S_ISVTX)))
		return 0;
	/* chmod would break a directory that is meant to be shared. */
	if ((mode & S_IWOTH) && (mode & S_ISVTX) && S_ISDIR(mode))
		return reason_set(reason, EPERM,
				  "others can write %s; keep the jobs in a directory of your own",
				  step->name);
	if (mode & S_IWOTH)
		return reason_set(reason, EPERM, "others can write %s; run chmod go-w on it",
				  step->name);
	return mode & S_IWGRP ? check_group_class(step, reason) : 0;
}

/* Whole paths */

int trust_check_directory(const char *path, const char *name, struct reason *reason)
{
	struct step step = {.path = path, .name = name};

	return stat(path, &step.status) < 0 ? fail_to_read(name, errno, reason)
					    : check_step(&step, reason);
}

int trust_walk(const char *path, path_visitor_t *visit, void *context, struct reason *reason)
{
	char todo[PATH_MAX];      /* the part of the path that is still to be resolved */
	char here[PATH_MAX] = ""; /* the part that has been resolved */
	char target[PATH_MAX];
	unsigned int links = 0;

	snprintf(todo, sizeof(todo), "%s", path);
	for (char *rest = todo; rest;) {
		const bool is_root = rest == todo && todo[0] == '/';
		const char *name = strsep(&rest, "/");
		const size_t length = strcmp(here, "/") == 0 ? 0 : strlen(here);
		struct stat status;

		if (!name[0] && !is_root)
			continue;
		if (snprintf(here + length, PATH_MAX - length, "/%s", name) >=
		    (int)(PATH_MAX - length))
			return fail_to_read(path, ENAMETOOLONG, reason);
		if (lstat(here, &status) < 0)
			return fail_to_read(here, errno, reason);

		const int result = visit(context, here, &status);

		if (result < 0)
			return result;
		if (!S_ISLNK(status.st_mode))
			continue;

		/* Go on with the link's target, followed by the rest of the path. */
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

/* The walk goes from the root down, so no other user can change a step once it has been checked. */
static int check_visited(void *reason, const char *path, const struct stat *status)
{
	if (!S_ISREG(status->st_mode) && !S_ISDIR(status->st_mode) && !S_ISLNK(status->st_mode))
		return reason_set(reason, EINVAL, "it is not a regular file");
	return check_step(&(struct step){path, path, *status, S_ISDIR(status->st_mode)}, reason);
}

int trust_check_file(const char *path, struct reason *reason)
{
	const int length = (int)(strrchr(path, '/') - path);
	char directory[PATH_MAX];
	const int result = trust_walk(path, check_visited, reason, reason);

	snprintf(directory, sizeof(directory), "%.*s", length ? length : 1, path);
	return result < 0 ? result : trust_check_directory(directory, directory, reason);
}
