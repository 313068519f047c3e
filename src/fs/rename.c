#include "fs/rename.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/alarm.h"
#include "fs/caller.h"
#include "fs/edit.h"
#include "fs/node.h"

/* RENAME_NOREPLACE, which musl lacks. */
enum {
	NO_REPLACE = 1
};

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

/* NULL once the request has been refused. */
static struct alarm *find(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const enum alarm_type type = node_directory_type(parent);

	if (type == TYPE_COUNT) {
		edit_refuse_fixed(request, parent, name);
		return NULL;
	}

	struct alarm *alarm = table_find(&fs_of(request)->engine->tables[type], name);
	struct reason reason;

	if (!alarm)
		reply_error(request, ENOENT);
	else if (check_owner(request, alarm, &reason) == 0)
		return alarm;
	else
		caller_refuse(request, parent, name, -EPERM, reason.text);
	return NULL;
}

static struct draft removal_of(struct alarm *alarm)
{
	struct draft draft = draft_of(alarm);

	draft.removed = true;
	return draft;
}

static int make_removal(struct edit *edit, struct reason *reason)
{
	if (edit->alarm->named)
		engine_remove(fs_of(edit->request)->engine, edit->alarm);
	return edit_answer(edit, reason);
}

void op_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct alarm *alarm = find(request, parent, name);

	if (!alarm)
		return;

	const struct draft draft = removal_of(alarm);

	edit_commit((struct edit){request, alarm, .make = make_removal}, &draft, 1, false);
}

/* Finds the alarm that has the new name now, if any, and whether the rename may replace it. */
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

static int make_rename(struct edit *edit, struct reason *reason)
{
	struct fs *fs = fs_of(edit->request);
	struct alarm *replaced = NULL;
	const int result = edit->alarm->named
				   ? find_replaced(edit, &replaced, reason)
				   : reason_set(reason, ENOENT, "this alarm has removed itself");

	if (result < 0) {
		store_overrule(fs->store, edit->alarm);
		if (edit->replaced)
			store_overrule(fs->store, edit->replaced);
		return result;
	}
	if (replaced == edit->alarm)
		return edit_answer(edit, reason);
	if (replaced) {
		alarm_file_move_readers(fs, replaced, edit->alarm);
		engine_remove(fs->engine, replaced);
	}
	engine_rename(fs->engine, edit->alarm, edit->new_name);
	edit->new_name = NULL;
	if (replaced)
		alarm_file_serve_readers(fs, edit->alarm);
	return edit_answer(edit, reason);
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
	return edit_check_name(new_name, reason);
}

void op_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
	       const char *new_name, unsigned int flags)
{
	struct alarm *alarm = find(request, parent, name);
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
		caller_refuse(request, parent, name, result, reason.text);
		return;
	}

	struct draft drafts[2] = {draft_of(alarm)};

	drafts[0].name = new_name;
	if (edit.replaced == alarm)
		edit.replaced = NULL;
	if (edit.replaced)
		drafts[1] = removal_of(edit.replaced);
	edit_commit(edit, drafts, edit.replaced ? 2 : 1, false);
}
