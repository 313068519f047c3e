/*
 * Reading from a stream: an alarm, `events`, a listing or a time signal. A read may have any size,
 * and what does not fit in it stays in `handle->unread` for the next.
 *
 * Opened read-only, most streams pass for files that can seek, because on any other regular file
 * GNU head complains, and bash's `read` makes a request for each byte. The only seek that works is
 * back into the last reply, which is what those two do. Such an open file is a *seeker*.
 */
#ifndef ALARMFS_FS_OPEN_STREAM_H
#define ALARMFS_FS_OPEN_STREAM_H

#include "handle.h"

/* Answers a read with as much as fits, and leaves the rest unread. Nothing may be unread before. */
void stream_reply(struct handle *handle, const struct read *read, const char *bytes, size_t size);
/* Answers a read with what is unread. Returns false if there is nothing. */
bool stream_reply_unread(struct handle *handle, const struct read *read);
/* Makes the bytes of a reply that did not arrive unread again. */
void stream_take_back(struct fs *fs, handle_id_t id, const void *bytes, size_t size);

/* Adjusts a file's size, and whether it may be cached, for the seekers that have it open. */
void seekers_adjust_attributes(const struct fs *fs, struct attributes *attributes);

/* Makes a file that has just been opened a seeker. */
void seeker_begin(struct handle *handle);
/* Lists the seeker for seekers_adjust_attributes(), once its members have changed. */
void seeker_update_bucket(struct handle *handle);
/* Whether the read goes back to offset 0. If so, the last reply is forgotten. */
bool seeker_starts_over(struct handle *handle, const struct read *read);
/* Whether a read at `offset` is of the last reply again. */
bool seeker_is_within_last(const struct handle *handle, off_t offset);
/* Answers a read that is not at the end of the last reply. Returns false for any other read. */
bool seeker_reply_if_moved(struct handle *handle, const struct read *read);

#endif
