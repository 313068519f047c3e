/* alarmctl's commands, one to a file. Each is given its own name as argv[0]. */
#ifndef ALARMFS_CTL_COMMANDS_H
#define ALARMFS_CTL_COMMANDS_H

/* alarmctl's exit status. That of `run` may also be any that a job has. */
enum ctl_status {
	CTL_DONE = 0,
	CTL_FAILED = 1,
	CTL_USAGE = 2, /* the command has logged the mistake, and main.c adds the synopsis */
	CTL_CANCELLED = 3,
	CTL_MISSED = 4,
	CTL_TIMED_OUT = 124,
};

enum ctl_status ctl_set(int argc, char *argv[]);
enum ctl_status ctl_wait(int argc, char *argv[]);
enum ctl_status ctl_list(int argc, char *argv[]);
enum ctl_status ctl_jobs(int argc, char *argv[]);
enum ctl_status ctl_run(int argc, char *argv[]);
enum ctl_status ctl_stop(int argc, char *argv[]);
enum ctl_status ctl_log(int argc, char *argv[]);
enum ctl_status ctl_at(int argc, char *argv[]);
enum ctl_status ctl_import(int argc, char *argv[]);
enum ctl_status ctl_status(int argc, char *argv[]);
enum ctl_status ctl_timeline(int argc, char *argv[]);
enum ctl_status ctl_sleep(int argc, char *argv[]);
enum ctl_status ctl_check(int argc, char *argv[]);

#endif
