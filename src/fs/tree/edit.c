/*
 * Changes to the tree: create, unlink, rename, chmod and chown, and fsync(2) of any of those.
 *
 * A new alarm is `provisional`, and is not stored before its first write, edit or close. Every
 * other change is an *edit*: it is stored first, and made and answered only once that has
 * succeeded.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "../files/alarm.h"
#include "../handlers.h"
#include "attributes.h"
#include "node.h"
#include "text/sanitize.h"

enum {
	NEW_ALARM_MODE = 0600,
	NO_REPLACE = 1, /* RENAME_NOREPLACE, which musl lacks */
};

/*
 * An edit that is being stored. The kernel's locks hold off other changes to the alarm meanwhile.
 * But the alarm may fire and remove itself, and a name that was free may be taken.
 */
struct edit {
	fuse_req_t request;
	struct alarm *alarm;
	void (*make)(
		struct edit *edit); /* makes the change, if that is still possible, and replies */
	struct ownership owner;     /* of a chmod or chown */
	/* Of a rename. */
	char *new_name;
	struct alarm *replaced; /* what had `new_name` when the rename went to the store, or NULL */
	bool may_replace;
};

static void on_stored(void *context, int result, const char *cause)
{
	struct edit *edit = context;
	struct reason reason;

	request_continue(edit->request);
	if (result < 0) {
		reason_set(&reason, -result, "it could not be stored, so nothing has changed: %s",
			   cause);
		alarm_file_withdraw(fs_of(edit->request), edit->alarm);
		refuse_request(edit->request, node_inode(edit->alarm), NULL, result, reason.text);
	} else {
		edit->alarm->provisional = false;
		store_touch_alarm(edit->alarm);
		edit->make(edit);
	}
	free(edit->new_name);
	free(edit);
}

/* Stores the drafts, and then runs `plan.make` or refuses the request. Takes over `new_name`. */
static void store_edit(struct edit plan, const struct draft *drafts, size_t count, bool durable)
{
	const struct fs *fs = fs_of(plan.request);
	struct edit *edit = fs->is_stopping ? NULL : malloc(sizeof(*edit));

	if (!edit) {
		free(plan.new_name);
		reply_error(plan.request, fs->is_stopping ? ESHUTDOWN : ENOMEM);
		return;
	}
	*edit = plan;
	request_store(plan.request, drafts, count,
		      durable || type_table[plan.alarm->type].powers_on,
		      (struct completion){on_stored, edit});
}

static void reply_success(struct edit *edit)
{
	reply_error(edit->request, 0);
}

static void refuse_fixed(fuse_req_t request, fuse_ino_t inode, const char *name)
{
	refuse_request(request, inode, name, -EPERM,
		       "only alarms can be removed, renamed or shared");
}

static int check_name(const char *name, struct reason *reason)
{
	if (strlen(name) > ALARM_NAME_MAX)
		return reason_set(reason, ENAMETOOLONG, "a name has at most %d bytes",
				  ALARM_NAME_MAX);
	if (sanitize_has_control(name))
		return reason_set(reason, EINVAL,
				  "the name has a control character, such as the CR of a script "
				  "that was saved with CRLF; write it without");
	return 0;
}

/* Making an alarm, and refusing to make anything else. */

static int check_create(fuse_req_t request, enum alarm_type type, const char *name,
			struct reason *reason)
{
	if (type == TYPE_COUNT)
		return reason_set(reason, EACCES,
				  "alarms go in the directory of a type, such as rtc/");

	int result = check_name(name, reason);

	if (result == 0)
		result = limit_check_open_files(request, INODE_ALARMS, reason);
	return result < 0 ? result
			  : limit_check_alarms(fs_of(request), account_of(request), reason);
}

void op_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
	       struct fuse_file_info *file)
{
	struct fs *fs = fs_of(request);
	const struct fuse_ctx *caller = fuse_req_ctx(request);
	const enum alarm_type type = node_directory_type(parent);
	struct reason reason;
	const int result = check_create(request, type, name, &reason);

	(void)mode;
	if (result < 0) {
		refuse_request(request, parent, name, result, reason.text);
		return;
	}
	/* A withdrawn alarm has got its name back since the lookup, which the kernel must redo. */
	if (table_find(&fs->engine->tables[type], name)) {
		reply_error(request, ESTALE);
		return;
	}

	struct alarm *alarm =
		engine_create(fs->engine, type, name,
			      (struct ownership){caller->uid, caller->gid, NEW_ALARM_MODE}, 0);

	if (!alarm) {
		reply_error(request, ENOMEM);
		return;
	}
	alarm->provisional = true;
	store_add_alarm(fs->store, alarm);

	const struct attributes attributes = attributes_of(request, node_inode(alarm), false);

	if (!open_file(request, attributes.inode, file->flags, &attributes))
		engine_remove(fs->engine, alarm);
}

static void refuse_non_alarm(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	refuse_request(request, parent, name, -EPERM,
		       "there are no links, directories or special files here; write a time to a "
		       "new name");
}

void op_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device)
{
	(void)mode;
	(void)device;
	refuse_non_alarm(request, parent, name);
}

void op_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
	(void)mode;
	refuse_non_alarm(request, parent, name);
}

void op_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
	(void)target;
	refuse_non_alarm(request, parent, name);
}

void op_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char *name)
{
	(void)inode;
	refuse_non_alarm(request, parent, name);
}

/* Unlink and rename. */

/*
 * The kernel has applied the rule of sticky directories, but to the alarm that it last saw under
 * that name. A withdrawn alarm of another user may have got the name back since.
 */
static int check_owner(fuse_req_t request, const struct alarm *alarm, struct reason *reason)
{
	const uid_t uid = fuse_req_ctx(request)->uid;

	if (uid == 0 || uid == fs_of(request)->uid || uid == alarm->owner.uid)
		return 0;
	return reason_set(reason, EPERM, "another user's alarm has that name; choose another");
}

/* The alarm that the caller wants to remove or rename. NULL once the request has been refused. */
static struct alarm *find_own_alarm(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const enum alarm_type type = node_directory_type(parent);

	if (type == TYPE_COUNT) {
		refuse_fixed(request, parent, name);
		return NULL;
	}

	struct alarm *alarm = table_find(&fs_of(request)->engine->tables[type], name);
	struct reason reason;

	if (!alarm)
		reply_error(request, ENOENT);
	else if (check_owner(request, alarm, &reason) == 0)
		return alarm;
	else
		refuse_request(request, parent, name, -EPERM, reason.text);
	return NULL;
}

static struct draft removal_of(struct alarm *alarm)
{
	struct draft draft = draft_of(alarm);

	draft.removed = true;
	return draft;
}

static void make_removal(struct edit *edit)
{
	if (edit->alarm->named)
		engine_remove(fs_of(edit->request)->engine, edit->alarm);
	reply_success(edit);
}

void op_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct alarm *alarm = find_own_alarm(request, parent, name);

	if (!alarm)
		return;

	const struct draft draft = removal_of(alarm);

	store_edit((struct edit){request, alarm, .make = make_removal}, &draft, 1, false);
}

/* Finds the alarm that has the new name at present, if any, and checks that it may be replaced. */
static int find_replaced(const struct edit *edit, struct alarm **replaced, struct reason *reason)
{
	*replaced = table_find(&fs_of(edit->request)->engine->tables[edit->alarm->type],
			       edit->new_name);
	if (!*replaced)
		return 0;
	if (!edit->may_replace)
		return reason_set(reason, EEXIST, "an alarm has that name already");
	return check_owner(edit->request, *replaced, reason);
}

static void make_rename(struct edit *edit)
{
	struct fs *fs = fs_of(edit->request);
	struct alarm *replaced = NULL;
	struct reason reason;
	const int result = edit->alarm->named
				   ? find_replaced(edit, &replaced, &reason)
				   : reason_set(&reason, ENOENT, "this alarm has removed itself");

	if (result < 0) {
		store_revert(fs->store, edit->alarm);
		if (edit->replaced)
			store_revert(fs->store, edit->replaced);
		refuse_request(edit->request, node_inode(edit->alarm), NULL, result, reason.text);
		return;
	}
	if (replaced != edit->alarm) {
		if (replaced) {
			alarm_file_move_readers(fs, replaced, edit->alarm);
			engine_remove(fs->engine, replaced);
		}
		engine_rename(fs->engine, edit->alarm, edit->new_name);
		edit->new_name = NULL;
		if (replaced)
			alarm_file_serve_readers(fs, edit->alarm);
	}
	reply_success(edit);
}

static int check_rename(fuse_ino_t parent, fuse_ino_t new_parent, const char *new_name,
			unsigned int flags, struct reason *reason)
{
	/* Not EXDEV, on which mv would copy the file, and so wait for the alarm. */
	if (new_parent != parent)
		return reason_set(reason, EINVAL,
				  "an alarm cannot move to another type; set a new one there, and "
				  "remove this one");
	if (flags & ~(unsigned int)NO_REPLACE)
		return reason_set(reason, EINVAL,
				  "alarms cannot be exchanged; rename one at a time");
	return check_name(new_name, reason);
}

void op_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
	       const char *new_name, unsigned int flags)
{
	struct alarm *alarm = find_own_alarm(request, parent, name);
	struct reason reason;

	if (!alarm)
		return;

	struct edit edit = {request, alarm, make_rename, .new_name = strdup(new_name),
			    .may_replace = !(flags & NO_REPLACE)};
	int result = edit.new_name ? check_rename(parent, new_parent, new_name, flags, &reason)
				   : reason_set(&reason, ENOMEM, "the daemon is out of memory");

	if (result == 0)
		result = find_replaced(&edit, &edit.replaced, &reason);
	if (result < 0) {
		free(edit.new_name);
		refuse_request(request, parent, name, result, reason.text);
		return;
	}

	struct draft drafts[2] = {draft_of(alarm)};

	drafts[0].name = new_name;
	if (edit.replaced == alarm)
		edit.replaced = NULL;
	if (edit.replaced)
		drafts[1] = removal_of(edit.replaced);
	store_edit(edit, drafts, edit.replaced ? 2 : 1, false);
}

/* chmod(2), chown(2), truncate(2) and utimes(2). */

static void make_ownership(struct edit *edit)
{
	engine_set_owner(fs_of(edit->request)->engine, edit->alarm, edit->owner);
	reply_attributes(edit->request,
			 attributes_of(edit->request, node_inode(edit->alarm), false));
}

static void change_owner(fuse_req_t request, struct alarm *alarm, int which)
{
	const struct ownership wanted = request_new_owner(request);
	struct draft draft = draft_of(alarm);

	if (which & FUSE_SET_ATTR_MODE)
		draft.owner.mode = wanted.mode & 0777;
	if (which & FUSE_SET_ATTR_UID)
		draft.owner.uid = wanted.uid;
	if (which & FUSE_SET_ATTR_GID)
		draft.owner.gid = wanted.gid;
	if (accounts_get(&fs_of(request)->engine->accounts, draft.owner.uid))
		store_edit((struct edit){request, alarm, make_ownership, .owner = draft.owner},
			   &draft, 1, false);
	else
		reply_error(request, ENOMEM);
}

/*
 * The kernel has checked the permissions. Sizes and times are computed, so setting them changes
 * nothing. But touch(1) of a new alarm stores it, as a chmod to the same mode would.
 */
void op_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *attributes, int which,
		struct fuse_file_info *file)
{
	struct alarm *alarm = node_alarm(fs_of(request), inode);
	const bool sets_owner =
		which & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID);
	const bool truncates = which & FUSE_SET_ATTR_SIZE;

	(void)attributes;
	(void)file;
	if (node_refuse_if_freed(request, inode))
		return;
	if (alarm && (sets_owner || (alarm->provisional && !truncates)))
		change_owner(request, alarm, which);
	else if (sets_owner)
		refuse_fixed(request, inode, NULL);
	else
		reply_attributes(request, attributes_of(request, inode, truncates));
}

/* fsync(2) returns once the alarm is on the device; on a directory, all changes so far. */
void op_fsync(fuse_req_t request, fuse_ino_t inode, int data_only, struct fuse_file_info *file)
{
	struct handle *handle = handle_of(request, file);

	(void)data_only;
	(void)inode;
	if (!handle->alarm) {
		reply_when_stored(request, true);
		return;
	}
	open_line_end(handle);
	handle_touch(handle);

	const struct draft draft = draft_of(handle->alarm);

	store_edit((struct edit){request, handle->alarm, .make = reply_success}, &draft, 1, true);
}
