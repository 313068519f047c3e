/*
 * A thread that waits for a stalled disk cannot be killed, and until it ends the kernel does not
 * report the death of its process. So while a thread of the server may be waiting like that, a
 * timer ticks, and at each tick the supervisor looks whether the server has died.
 */
#ifndef ALARMFS_OS_STALL_H
#define ALARMFS_OS_STALL_H

/* Makes the timer, and gives it to the supervisor. Until then the calls below do nothing. */
int stall_timer_init(void);

/* Any thread calls these before and after work that may wait for a disk. */
void stall_timer_begin(void);
void stall_timer_end(void);

#endif
