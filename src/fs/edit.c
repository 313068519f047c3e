#include "fs/edit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/alarm_write.h"
#include "fs/node.h"
#include "fs/request.h"
#include "state/image.h"
#include "text/sanitize.h"

static void on_stored(void *context, int result, const char *cause)
{
	struct edit *edit = context;
	struct fs *fs = fs_of(edit->request);
	struct reason reason;

	request_take_up(edit->request);
	if (result < 0) {
		reason_set(&reason, -result, "it could not be stored, so nothing has changed: %s",
			   cause);
		alarm_file_withdraw(fs, edit->alarm);
	} else {
		edit->alarm->provisional = false;
		image_touch(edit->alarm);
		result = edit->make(edit, &reason);
	}
	if (result < 0)
		caller_refuse(edit->request, node_inode(edit->alarm), NULL, result, reason.text);
	free(edit->new_name);
	free(edit);
}

void edit_commit(struct edit plan, const struct draft *drafts, size_t count, bool durable)
{
	const struct fs *fs = fs_of(plan.request);
	struct edit *edit = fs->stopping ? NULL : malloc(sizeof(*edit));

	if (!edit) {
		free(plan.new_name);
		reply_error(plan.request, fs->stopping ? ESHUTDOWN : ENOMEM);
		return;
	}
	*edit = plan;
	request_commit(plan.request, drafts, count,
		       durable || type_table[plan.alarm->type].powers_on,
		       (struct completion){on_stored, edit});
}

void edit_refuse_fixed(fuse_req_t request, fuse_ino_t inode, const char *name)
{
	caller_refuse(request, inode, name, -EPERM,
		      "only alarms can be removed, renamed or shared");
}

int edit_check_name(const char *name, struct reason *reason)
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

int edit_answer(struct edit *edit, struct reason *unused)
{
	(void)unused;
	loop_run_hooks(fs_of(edit->request)->loop);
	reply_error(edit->request, 0);
	return 0;
}
