#include "fs/edit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/alarm_file.h"
#include "fs/node.h"
#include "fs/policy.h"
#include "text/plain.h"

enum {
	NEW_ALARM_MODE = 0600
};

/* A change that is being stored. The kernel holds off other changes to the alarm meanwhile. */
struct edit {
	fuse_req_t request;
	struct alarm *alarm;
	void (*make)(struct edit *edit); /* and answer */
	struct ownership owner;
	char *new_name;
};

static void on_stored(void *context, int result, const char *cause)
{
	struct edit *edit = context;
	struct reason reason;

	if (result == 0) {
		edit->alarm->provisional = false;
		edit->make(edit);
	} else {
		reason_set(&reason, -result, "it could not be stored, so nothing has changed: %s",
			   cause);
		alarm_file_withdraw(fs_of(edit->request), edit->alarm);
		caller_refuse(edit->request, node_inode(edit->alarm), NULL, result, reason.text);
	}
	free(edit->new_name);
	free(edit);
}

static void store(struct edit plan, const struct draft *drafts, size_t count, bool durable)
{
	const struct fs *fs = fs_of(plan.request);
	struct edit *edit = fs->stopping ? NULL : malloc(sizeof(*edit));

	if (!edit) {
		free(plan.new_name);
		fuse_reply_err(plan.request, fs->stopping ? ESHUTDOWN : ENOMEM);
		return;
	}
	*edit = plan;
	fs->keeper->commit(fs->keeper, drafts, count,
			   durable || type_table[plan.alarm->type].powers_on,
			   (struct completion){on_stored, edit});
}

static void refuse_fixed(fuse_req_t request, fuse_ino_t inode, const char *name)
{
	caller_refuse(request, inode, name, -EPERM,
		      "only alarms can be removed, renamed or shared");
}

static int check_name(const char *name, struct reason *reason)
{
	if (strlen(name) > ALARM_NAME_MAX)
		return reason_set(reason, ENAMETOOLONG, "a name has at most %d bytes",
				  ALARM_NAME_MAX);
	if (plain_has_control(name))
		return reason_set(reason, EINVAL,
				  "the name has a control character, such as the CR of a script "
				  "that was saved with CRLF; write it without");
	return 0;
}

static int check_create(fuse_req_t request, enum alarm_type type, const char *name,
			struct reason *reason)
{
	struct fs *fs = fs_of(request);

	if (type == TYPE_COUNT)
		return reason_set(reason, EACCES,
				  "alarms go in the directory of a type, such as rtc/");

	int result = check_name(name, reason);

	if (result == 0)
		result = handle_check_limit(request, INODE_ALARMS, reason);
	if (result < 0)
		return result;
	return policy_check_alarm_limit(
		fs, accounts_get(&fs->engine->accounts, fuse_req_ctx(request)->uid), reason);
}

void edit_op_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		    struct fuse_file_info *file)
{
	struct fs *fs = fs_of(request);
	const struct fuse_ctx *caller = fuse_req_ctx(request);
	const enum alarm_type type = node_directory_type(parent);
	struct reason reason;
	const int result = check_create(request, type, name, &reason);

	(void)mode;
	if (result < 0) {
		caller_refuse(request, parent, name, result, reason.text);
		return;
	}
	/* A withdrawn alarm has come back since the kernel looked. */
	if (table_find(&fs->engine->tables[type], name)) {
		fuse_reply_err(request, ESTALE);
		return;
	}

	struct alarm *alarm =
		engine_create(fs->engine, type, name,
			      (struct ownership){caller->uid, caller->gid, NEW_ALARM_MODE}, 0);

	if (!alarm) {
		fuse_reply_err(request, ENOMEM);
		return;
	}
	alarm->provisional = true;
	alarm->references++; /* the kernel's */

	const struct fuse_entry_param entry = node_entry(fs, node_inode(alarm));

	if (handle_open(request, entry.ino, file->flags, &entry))
		return;
	engine_remove(fs->engine, alarm);
	engine_release(fs->engine, alarm, 1);
}

/* NULL once the request has been refused. */
static struct alarm *find(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const enum alarm_type type = node_directory_type(parent);

	if (type == TYPE_COUNT) {
		refuse_fixed(request, parent, name);
		return NULL;
	}

	struct alarm *alarm = table_find(&fs_of(request)->engine->tables[type], name);

	if (!alarm)
		fuse_reply_err(request, ENOENT);
	return alarm;
}

static struct draft removal_of(struct alarm *alarm)
{
	struct draft draft = draft_of(alarm);

	draft.removed = true;
	return draft;
}

static void answer(struct edit *edit)
{
	loop_settle(fs_of(edit->request)->loop);
	fuse_reply_err(edit->request, 0);
}

static void make_removal(struct edit *edit)
{
	if (edit->alarm->named)
		engine_remove(fs_of(edit->request)->engine, edit->alarm);
	answer(edit);
}

void edit_op_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct alarm *alarm = find(request, parent, name);

	if (!alarm)
		return;

	const struct draft draft = removal_of(alarm);

	store((struct edit){request, alarm, .make = make_removal}, &draft, 1, false);
}

static void make_rename(struct edit *edit)
{
	struct fs *fs = fs_of(edit->request);
	struct alarm *replaced = table_find(&fs->engine->tables[edit->alarm->type], edit->new_name);

	if (replaced && replaced != edit->alarm) {
		/* Only one that took the name meanwhile is not in the commit. */
		if (!replaced->commits_under_way)
			fs->keeper->save(fs->keeper, replaced);
		engine_remove(fs->engine, replaced);
	}
	engine_rename(fs->engine, edit->alarm, edit->new_name);
	edit->new_name = NULL;
	answer(edit);
}

static int check_rename(fuse_ino_t parent, fuse_ino_t new_parent, const char *new_name,
			unsigned int flags, struct reason *reason)
{
	/* Not EXDEV, on which mv would copy the file, and so wait for the alarm. */
	if (new_parent != parent)
		return reason_set(reason, EINVAL,
				  "an alarm cannot move to another type; set a new one there, and "
				  "remove this one");
	if (flags & ~(unsigned int)RENAME_NOREPLACE)
		return reason_set(reason, EINVAL,
				  "alarms cannot be exchanged; rename one at a time");
	return check_name(new_name, reason);
}

void edit_op_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
		    const char *new_name, unsigned int flags)
{
	struct alarm *alarm = find(request, parent, name);
	struct reason reason;

	if (!alarm)
		return;

	const int result = check_rename(parent, new_parent, new_name, flags, &reason);

	if (result < 0) {
		caller_refuse(request, parent, name, result, reason.text);
		return;
	}

	struct alarm *replaced = table_find(&fs_of(request)->engine->tables[alarm->type], new_name);
	struct draft drafts[2] = {draft_of(alarm)};
	char *copy = replaced && (flags & RENAME_NOREPLACE) ? NULL : strdup(new_name);

	if (!copy) {
		fuse_reply_err(request, replaced && (flags & RENAME_NOREPLACE) ? EEXIST : ENOMEM);
		return;
	}
	drafts[0].name = new_name;
	if (replaced)
		drafts[1] = removal_of(replaced);
	store((struct edit){request, alarm, make_rename, .new_name = copy}, drafts,
	      replaced ? 2 : 1, false);
}

static void answer_with_attributes(fuse_req_t request, fuse_ino_t inode)
{
	const struct fuse_entry_param entry = node_entry(fs_of(request), inode);

	fuse_reply_attr(request, &entry.attr, entry.attr_timeout);
}

static void make_ownership(struct edit *edit)
{
	engine_set_owner(fs_of(edit->request)->engine, edit->alarm, edit->owner);
	answer_with_attributes(edit->request, node_inode(edit->alarm));
}

/*
 * The kernel has checked who may. Sizes and times are ours to give, so setting them does nothing.
 */
void edit_op_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *attributes, int which,
		     struct fuse_file_info *file)
{
	struct fs *fs = fs_of(request);
	struct alarm *alarm = node_alarm(fs, inode);
	const bool shares = which & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID);
	const bool touches_new = alarm && alarm->provisional && !(which & FUSE_SET_ATTR_SIZE);

	(void)file;
	if (shares && !alarm) {
		refuse_fixed(request, inode, NULL);
		return;
	}
	if (!alarm || (!shares && !touches_new)) {
		answer_with_attributes(request, inode);
		return;
	}

	struct draft draft = draft_of(alarm);

	if (which & FUSE_SET_ATTR_MODE)
		draft.owner.mode = attributes->st_mode & 0777;
	if (which & FUSE_SET_ATTR_UID)
		draft.owner.uid = attributes->st_uid;
	if (which & FUSE_SET_ATTR_GID)
		draft.owner.gid = attributes->st_gid;
	if (accounts_get(&fs->engine->accounts, draft.owner.uid))
		store((struct edit){request, alarm, make_ownership, .owner = draft.owner}, &draft,
		      1, false);
	else
		fuse_reply_err(request, ENOMEM);
}

static void on_flushed(void *request, int result, const char *cause)
{
	(void)cause;
	fuse_reply_err(request, -result);
}

void edit_op_fsync(fuse_req_t request, fuse_ino_t inode, int data_only, struct fuse_file_info *file)
{
	struct handle *handle = handle_of(file);
	struct fs *fs = fs_of(request);

	(void)data_only;
	(void)inode;
	/* On a directory it stands for the removals and renames so far. */
	if (!handle->alarm) {
		fs->keeper->commit(fs->keeper, NULL, 0, true,
				   (struct completion){on_flushed, request});
		return;
	}
	alarm_file_end_line(handle);

	const struct draft draft = draft_of(handle->alarm);

	store((struct edit){request, handle->alarm, .make = answer}, &draft, 1, true);
}

static void refuse_other(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	caller_refuse(request, parent, name, -EPERM,
		      "there are no links, directories or special files here; write a time to a "
		      "new name");
}

void edit_op_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		   dev_t device)
{
	(void)mode;
	(void)device;
	refuse_other(request, parent, name);
}

void edit_op_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
	(void)mode;
	refuse_other(request, parent, name);
}

void edit_op_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
	(void)target;
	refuse_other(request, parent, name);
}

void edit_op_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char *name)
{
	(void)inode;
	refuse_other(request, parent, name);
}
