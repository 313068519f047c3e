/*
 * pm_wakeup_irq has the first interrupt that came during the sleep. On a PC most wakes share the
 * interrupt "acpi", and a wake from S3 has none. A driver then tells by adding to the event_count
 * of its device's wakeup source. The source's wakeup_count is of no use: it grows only if the
 * program that began the sleep wrote to /sys/power/wakeup_count, which systemd does not.
 */
#include "os/wakeup.h"

#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/file.h"

#define SOURCES "/sys/class/wakeup/wakeup"

struct source_count {
	int number; /* of wakeupN */
	int64_t events;
};

struct source_path {
	char text[sizeof(SOURCES) + WAKEUP_NAME_SIZE];
};

static struct source_path path_of(int number, const char *name)
{
	struct source_path path;

	snprintf(path.text, sizeof(path.text), SOURCES "%d/%s", number, name);
	return path;
}

static int64_t read_number(const char *path)
{
	int64_t number = -1;

	file_read_number(path, &number);
	return number;
}

int64_t wakeup_count_suspends(void)
{
	return read_number("/sys/power/suspend_stats/success");
}

void wakeup_note_counts(struct buffer *counts)
{
	glob_t found = {0};

	buffer_finish(counts);
	/* A source with no device is a program's wake lock, and ends no sleep. */
	glob(SOURCES "*/device", GLOB_NOSORT, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		struct source_count count = {
			(int)strtol(found.gl_pathv[i] + strlen(SOURCES), NULL, 10), 0};

		count.events = read_number(path_of(count.number, "event_count").text);
		buffer_append(counts, &count, sizeof(count));
	}
	globfree(&found);
}

/* Batteries and chargers report their state at each resume, whatever has caused it. */
static bool is_power_supply(int number)
{
	char subsystem[PATH_MAX] = "";

	return readlink(path_of(number, "device/subsystem").text, subsystem,
			sizeof(subsystem) - 1) > 0 &&
	       strstr(subsystem, "/power_supply");
}

/* The number of the only source that has had an event, or -1. */
static int find_only_source(const struct buffer *counts)
{
	const struct source_count *before = (const void *)counts->bytes;
	int found = -1;

	for (size_t i = 0; i < counts->length / sizeof(*before); i++) {
		const int number = before[i].number;

		if (read_number(path_of(number, "event_count").text) <= before[i].events ||
		    is_power_supply(number))
			continue;
		if (found >= 0)
			return -1;
		found = number;
	}
	return found;
}

void wakeup_find_source(struct buffer *counts, char name[WAKEUP_NAME_SIZE])
{
	const int64_t interrupt = read_number("/sys/power/pm_wakeup_irq");
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "/sys/kernel/irq/%" PRId64 "/actions", interrupt);
	if (interrupt <= 0 || file_read_line(path, name, WAKEUP_NAME_SIZE) < 0)
		name[0] = '\0';

	const int source = !name[0] || strcmp(name, "acpi") == 0 ? find_only_source(counts) : -1;

	if (source >= 0 && file_read_line(path_of(source, "name").text, name, WAKEUP_NAME_SIZE) < 0)
		name[0] = '\0';
	buffer_finish(counts);
}
