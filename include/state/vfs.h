/* Changes to the way in which SQLite uses the file system. */
#ifndef ALARMFS_STATE_VFS_H
#define ALARMFS_STATE_VFS_H

/* Has SQLite leave out calls that would change nothing. Call it while no connection is in use. */
void vfs_skip_needless_calls(void);

#endif
