/*
 * A job's alarm, as the runner uses it. The runner only *peeks* at a fire, which leaves the fire in
 * the daemon. The monitor collects it once the run is on record.
 */
#ifndef ALARMFS_JOBS_ALARM_H
#define ALARMFS_JOBS_ALARM_H

#include <sys/types.h>

#include "client/client.h"
#include "jobs/records.h"
#include "shared.h"

struct job_alarm {
	struct runner *runner;
	const char *name;     /* of the job */
	enum alarm_type type; /* of the schedule in force; TYPE_COUNT if there is none */
	struct watch watch;   /* open for peeking; its callback runs at each change of the alarm */
	ino_t inode;
	int hold_fd;   /* open with `hold` written to it; or -1 */
	digest_t line; /* of the alarm's line just after the runner wrote it; or 0 */
	/*
	 * The runner has opened or set the alarm since the last run began. So the alarm may have a
	 * fire again that has had its run: it is new, or the daemon lost the collection in a power
	 * cut.
	 */
	bool may_repeat;
};

/* The line that a peek gives. */
struct fire_line {
	nsec_t due;
	int64_t count; /* 0 if there is no fire */
	nsec_t late;
	char label[COMMAND_LINE_MAX + 1];
};

/* `name` must stay valid. */
void job_alarm_init(struct job_alarm *alarm, struct runner *runner, const char *name,
		    struct callback changed);
/* Closes the descriptors on the mount. The alarm itself stays. */
void job_alarm_close(struct job_alarm *alarm);

void job_alarm_path(const struct job_alarm *alarm, struct alarm_path *path);
/* Whether the alarm is open, and nobody has renamed, replaced or chowned it since. */
bool job_alarm_is_open(const struct job_alarm *alarm);

/*
 * Makes `wanted` the schedule in force in place of that of `old`, and opens its alarm. Without
 * `force`, an alarm that exists is left as it is set. A failure leaves the old alarm as it was.
 */
int job_alarm_set(struct job_alarm *alarm, const struct job_schedule *wanted,
		  const struct job_record *old, bool force, struct reason *reason);
/* Removes the alarm that `record` names. Returns 0 or a negative errno. */
int job_alarm_remove(struct job_alarm *alarm, const struct job_record *record);

/*
 * Fails with -EBUSY while the machine is going to sleep or coming back, with -ESTALE if the open
 * alarm is no longer the job's, and with -ENOTCONN if the daemon is gone.
 */
int job_alarm_peek(const struct job_alarm *alarm, struct fire_line *fire);
/* Collects the fires that were due at `due` or before. Returns 0 or a negative errno. */
int job_alarm_collect(const struct job_alarm *alarm, nsec_t due);

/* Reads user.alarm.`name`, as client_attribute() does. */
int job_alarm_attribute(const struct job_alarm *alarm, const char *name,
			char value[CLIENT_TEXT_SIZE]);
bool job_alarm_has(const struct job_alarm *alarm, const char *name, const char *value);
/* Whether somebody has given the alarm another line since the runner wrote the job's. */
bool job_alarm_strays(const struct job_alarm *alarm);
/*
 * Two due times can be compared if this was the same for both. Only the wall clock outlives a boot.
 */
digest_t job_alarm_clock(const struct job_alarm *alarm);

/* At the event of `alarm-on`: sets the alarm to `line`, unless it is paused. */
int job_alarm_start(struct job_alarm *alarm, const struct line *line, struct reason *reason);
/* For `alarm-on: sleep`: cancels the fires that are still to come. */
void job_alarm_end_sleep(struct job_alarm *alarm);

/* Keeps the machine awake until job_alarm_release(). A failure is only logged. */
void job_alarm_hold(struct job_alarm *alarm);
void job_alarm_release(struct job_alarm *alarm);

#endif
