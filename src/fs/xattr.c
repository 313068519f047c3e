#include "fs/xattr.h"

#include <errno.h>
#include <string.h>

#include "fs/alarm_fields.h"
#include "fs/names.h"
#include "fs/node.h"
#include "fs/reply.h"
#include "os/clock.h"

#define PREFIX "user.alarm."

/* With a size of 0 the caller asks how much room it needs. */
static void reply_value(fuse_req_t request, const char *bytes, size_t length, size_t size)
{
	if (size == 0)
		reply_bytes(request, &(struct fuse_getxattr_out){.size = (uint32_t)length},
			    sizeof(struct fuse_getxattr_out));
	else if (size < length)
		reply_error(request, ERANGE);
	else
		reply_bytes(request, bytes, length);
}

/* The warning is not kept, but found again by parsing the line. Most alarms have none. */
static void reply_warning(fuse_req_t request, const struct alarm *alarm, size_t size)
{
	const struct command_context context = {alarm->type, clock_read_type(alarm->type),
						fs_of(request)->zones};
	const char *line = alarm->timing.line;
	struct command command = {0};
	struct reason unused;

	if (line && command_parse(line, strlen(line), &context, &command, &unused) == 0 &&
	    command.warning)
		reply_value(request, command.warning, strlen(command.warning), size);
	else
		reply_error(request, ENODATA);
	command_finish(&command);
}

/* The kernel lets only those who may read a file ask for its "user." attributes. */
void op_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t size)
{
	struct fs *fs = fs_of(request);
	struct alarm *alarm =
		strncmp(name, PREFIX, strlen(PREFIX)) == 0 ? node_alarm(fs, inode) : NULL;
	char text[FIELD_SIZE];

	if (inode >= INODE_ALARMS && !node_alarm(fs, inode)) {
		reply_error(request, ESTALE); /* the kernel then looks the name up again */
		return;
	}
	if (alarm && strcmp(name, PREFIX "warning") == 0) {
		reply_warning(request, alarm, size);
		return;
	}
	for (enum field field = 0; alarm && field < ATTRIBUTE_COUNT; field++) {
		if (strcmp(name + strlen(PREFIX), field_names[field]) != 0)
			continue;
		if (field == FIELD_OWNER && !user_name_is_known(fs, alarm->account)) {
			names_await(request);
			return;
		}

		const struct moment now = clock_moment();

		engine_refresh(fs->engine, alarm, now.on[type_table[alarm->type].base]);
		reply_value(request, text, field_format(text, field, alarm, fs->zones->local, &now),
			    size);
		return;
	}
	reply_error(request, ENODATA);
}

void op_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size)
{
	char names[FIELD_SIZE] = "";
	size_t length = 0;

	for (enum field field = 0; inode >= INODE_ALARMS && field < ATTRIBUTE_COUNT; field++)
		length += 1 + (size_t)snprintf(names + length, sizeof(names) - length, PREFIX "%s",
					       field_names[field]);
	reply_value(request, names, length, size);
}
