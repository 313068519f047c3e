#include "fs/rename.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "files/alarm.h"
#include "fs/edit.h"
#include "fuse/caller.h"
#include "fuse/node.h"

/* RENAME_NOREPLACE, which musl lacks. */
enum {
	NO_REPLACE = 1
};

/* NULL once the request has been refused. */
static struct alarm *find(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const enum alarm_type type = node_directory_type(parent);

	if (type == TYPE_COUNT) {
		edit_refuse_fixed(request, parent, name);
		return NULL;
	}

	struct alarm *alarm = table_find(&fs_of(request)->engine->tables[type], name);

	if (!alarm)
		reply_error(request, ENOENT);
	return alarm;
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
	edit_answer(edit);
}

void op_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct alarm *alarm = find(request, parent, name);

	if (!alarm)
		return;

	const struct draft draft = removal_of(alarm);

	edit_commit((struct edit){request, alarm, .make = make_removal}, &draft, 1, false);
}

static void make_rename(struct edit *edit)
{
	struct fs *fs = fs_of(edit->request);
	struct alarm *replaced = table_find(&fs->engine->tables[edit->alarm->type], edit->new_name);

	if (replaced && replaced != edit->alarm) {
		/*
		 * The commit has removed it from the store, unless it took the name only
		 * afterwards.
		 */
		if (!replaced->commits_pending)
			store_save(fs->store, replaced);
		alarm_file_move_readers(fs, replaced, edit->alarm);
		engine_remove(fs->engine, replaced);
	}
	engine_rename(fs->engine, edit->alarm, edit->new_name);
	edit->new_name = NULL;
	if (replaced)
		alarm_file_serve_readers(fs, edit->alarm);
	edit_answer(edit);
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

	const int result = check_rename(parent, new_parent, new_name, flags, &reason);

	if (result < 0) {
		caller_refuse(request, parent, name, result, reason.text);
		return;
	}

	struct alarm *replaced = table_find(&fs_of(request)->engine->tables[alarm->type], new_name);
	struct draft drafts[2] = {draft_of(alarm)};
	char *copy = replaced && (flags & NO_REPLACE) ? NULL : strdup(new_name);

	if (!copy) {
		reply_error(request, replaced && (flags & NO_REPLACE) ? EEXIST : ENOMEM);
		return;
	}
	drafts[0].name = new_name;
	if (replaced)
		drafts[1] = removal_of(replaced);
	edit_commit((struct edit){request, alarm, make_rename, .new_name = copy}, drafts,
		    replaced ? 2 : 1, false);
}
