/* Reads of any size: what does not fit in one is kept for the next. */
#ifndef ALARMFS_FS_STREAM_H
#define ALARMFS_FS_STREAM_H

#include "fs/handle.h"

/* Answers a read with as much as fits, and keeps the rest. There must be nothing unread. */
void stream_reply(struct handle *handle, const struct read *read, const char *bytes, size_t size);
/* Answers a read with what an earlier one has left. Returns false if there is nothing. */
bool stream_reply_unread(struct handle *handle, const struct read *read);
void stream_drop_unread(struct handle *handle);

/* Puts back the bytes of a reply that has not arrived; see replies_send(). */
void stream_take_back(struct fs *fs, handle_id_t id, const void *bytes, size_t size);

#endif
