/*
 * The job runner, which runs each script in a directory whenever the script's alarm fires. It is a
 * plain client of the mount. Its files in src/jobs, each of which uses only those below it:
 *
 *     runner.c     the main loop, signals, and the connection to the mount
 *     machine.c    sleeps, and the changes after which checks are asked again
 *     directory.c  the directory of jobs: follows their files, and gives queues their turns
 *     job.c        one job: sets its alarm from its file, and acts on the alarm's changes
 *     run.c        the runner's side of a run: whether one is due, its start, a request to stop
 *     alarm.c      a job's alarm on the mount
 *     monitor.c    the process that records a run, and sees it to its end
 *     tries.c      the later tries of a fire, as snoozes of the job's alarm
 *     helpers.c    runs the checks and the notifier
 *     supervise.c  waits for a monitor's child, and ends its tree
 *     output.c     a child's output
 *     launch.c     a child's own process, up to its exec
 *     tree.c       finds all the processes of a run
 *     file.c       reads a job's file, and finds its faults and warnings
 *     header.c     parses the alarm line and the settings
 *     programs.c   finds the checks and the notifier
 *     script.c     whether a script will run as it is meant to
 *     control.c    how `alarmctl run` and `stop` reach the runner
 *     history.c    a job's past runs
 *     records.c    what else is stored on disk
 *     result.c     how a run went, in words
 *     trust.c      whether another user could change a file
 */
#ifndef ALARMFS_JOBS_RUNNER_H
#define ALARMFS_JOBS_RUNNER_H

#include "text/reason.h"

/*
 * Runs the jobs in `directory`, or in the user's default one if that is NULL, until a signal ends
 * the runner. Returns 0, or a negative errno with a reason.
 */
int runner_main(const char *directory, struct reason *reason);

#endif
