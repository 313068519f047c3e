#include "jobs/group.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <string.h>
#include <unistd.h>

bool user_is_trusted(uid_t uid)
{
	return uid == 0 || uid == geteuid();
}

static bool has_other_member(const struct group *group)
{
	for (char *const *name = group->gr_mem; *name; name++) {
		const struct passwd *member = getpwnam(*name);

		if (!member || !user_is_trusted(member->pw_uid))
			return true;
	}
	return false;
}

/*
 * Whether the list of groups can be read, and gives `gid` no other member. Several entries may have
 * that number, and getgrgid(3) finds only the first.
 */
static bool is_listed_as_private(gid_t gid)
{
	bool is_private = false;

	setgrent();
	for (const struct group *group; (group = getgrent());) {
		is_private = group->gr_gid != gid || !has_other_member(group);
		if (!is_private)
			break;
	}
	endgrent();
	return is_private;
}

bool group_is_private(gid_t gid)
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
	bool is_shared = (group && has_other_member(group)) || !is_listed_as_private(gid);
	bool caller_is_listed = false;

	setpwent();
	while (!is_shared && (user = getpwent())) {
		is_shared = user->pw_gid == gid && !user_is_trusted(user->pw_uid);
		caller_is_listed |= user->pw_uid == geteuid();
	}
	endpwent();
	/* A directory server may not list its users. Then only the name shows whose group it is. */
	return !is_shared && (caller_is_listed || is_named_after_caller);
}
