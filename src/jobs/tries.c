#include "tries.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"
#include "text/span.h"

nsec_t tries_time_left(const struct alarm_path *alarm, const struct run_fires *fires)
{
	char text[CLIENT_TEXT_SIZE];
	struct reason unused;
	nsec_t limit;

	if (client_attribute(alarm, "stale", text) < 0 || span_parse(text, &limit, &unused) < 0)
		return NSEC_NEVER;
	return nsec_sub(nsec_add(fires->wall_due, limit), clock_read(BASE_WALL));
}

bool tries_are_dropped(const struct alarm_path *alarm)
{
	char due[CLIENT_TEXT_SIZE];
	/* A job may set its own next time as it begins. That does not take back its run. */
	const bool is_set_once =
		client_has(alarm, "state", "armed") && client_has(alarm, "repeat", "-");

	return !is_set_once && client_attribute(alarm, "fired", due) == -ENODATA;
}

bool tries_snooze(const struct alarm_path *alarm, int fd, struct run_fires *fires, nsec_t span)
{
	char line[sizeof("snooze ") + sizeof(struct formatted)];
	struct reason reason;
	const nsec_t left = client_seconds(alarm, "left");
	const nsec_t regular_at = client_seconds(alarm, "due");

	/* A snooze would replace a fire that waits, or somebody else's snooze. */
	if (left <= span || tries_time_left(alarm, fires) < span ||
	    client_has(alarm, "state", "pending") || client_has(alarm, "state", "snoozed"))
		return false;
	snprintf(line, sizeof(line), "snooze %s", format_span(span).text);
	if (client_write(alarm, fd, line, &reason) < 0) {
		log_message(LOG_ERR, "cannot set its next try: %s", reason.text);
		return false;
	}
	/* The snooze is on the disk before the record that counts on it. */
	fsync(fd);

	const nsec_t due = client_seconds(alarm, "due");

	/* A paused alarm shows no due time. The runner learns that when the pause ends. */
	fires->retry_at = due == NSEC_NEVER ? nsec_add(clock_read_type(alarm->type), span) : due;
	fires->regular_at = regular_at;
	return true;
}

/*
 * After `dismiss` it would look as if the run had been dropped, so the snooze is used up instead.
 */
void tries_end_snooze(const struct alarm_path *alarm, int fd, struct run_fires *fires)
{
	struct reason unused;

	if (fires->retry_at && client_has(alarm, "state", "paused"))
		client_write(alarm, fd, "dismiss", &unused);
	else if (fires->retry_at && client_has(alarm, "state", "snoozed") &&
		 client_write(alarm, fd, "snooze 0", &unused) == 0)
		client_write(alarm, fd, client_collect_line(clock_read_type(alarm->type)).text,
			     &unused);
	fires->retry_at = 0;
}
