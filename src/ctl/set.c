/* alarmctl set: writes one line to an alarm, and prints when the alarm will fire. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "arguments.h"
#include "client/client.h"
#include "client/display.h"
#include "commands.h"
#include "os/clock.h"
#include "os/log.h"
#include "text/scan.h"

/* Prints nothing for an alarm that the user may write but not read, or that is gone already. */
static void print_next_fire(const struct alarm_path *path)
{
	char state[CLIENT_TEXT_SIZE];
	char next[CLIENT_TEXT_SIZE];
	char due[CLIENT_TEXT_SIZE];
	nsec_t time;

	if (client_attribute(path, "next", next) < 0 || client_attribute(path, "due", due) < 0 ||
	    client_attribute(path, "state", state) < 0)
		return;
	if (strcmp(next, "-") != 0 && strcmp(state, "paused") != 0 &&
	    client_parse_seconds(due, &time))
		display_print("%s fires %s, in %s\n", alarm_path_name(path), next,
			      display_span(nsec_sub(time, clock_read_type(path->type))).text);
	else
		display_print("%s is %s\n", alarm_path_name(path), state);
}

static int write_words(const struct alarm_path *path, int count, char *words[],
		       struct reason *reason)
{
	char *line = ctl_join_words(count, words);

	if (!line)
		return reason_set(reason, ENOMEM, "%s", strerror(ENOMEM));

	const int fd = client_open_to_set(path, reason);
	const int result = fd < 0 ? fd : client_write(path, fd, line, reason);

	if (fd >= 0)
		close(fd);
	free(line);
	return result;
}

enum ctl_status ctl_set(int argc, char *argv[])
{
	struct alarm_path path;
	struct reason reason;
	char warning[CLIENT_TEXT_SIZE];

	if (argc < 3) {
		log_message(LOG_ERR, "set needs an alarm and a time, as in: set rtc/tea +3min");
		return CTL_USAGE;
	}

	const int result = alarm_path_parse(&path, argv[1], &reason);

	if (result < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return result == -EINVAL ? CTL_USAGE : CTL_FAILED;
	}

	const char *first = scan_past_spaces(argv[2]);
	const bool is_typo = scan_any_word(&first, "snooze dismiss resume hold cancel collect") &&
			     access(path.text, F_OK) < 0;

	if (write_words(&path, argc - 2, argv + 2, &reason) < 0) {
		log_message(LOG_ERR, "%s: %s", alarm_path_name(&path), reason.text);
		return CTL_FAILED;
	}
	if (is_typo)
		log_message(
			LOG_WARNING,
			"%s: warning: there was no such alarm, so it has been made; if that is a "
			"typo, remove %s",
			alarm_path_name(&path), path.text);
	if (client_attribute(&path, "warning", warning) == 0 && warning[0])
		log_message(LOG_WARNING, "%s: warning: %s", alarm_path_name(&path), warning);
	print_next_fire(&path);
	return CTL_DONE;
}
