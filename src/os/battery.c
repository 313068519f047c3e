#include "os/battery.h"

#include <glob.h>
#include <string.h>

#include "os/file.h"

enum {
	VALUE_SIZE = 32
};

static bool attribute_is(const char *supply, const char *name, const char *expected)
{
	char path[PATH_MAX];
	char value[VALUE_SIZE];

	return file_join(path, supply, name) == 0 &&
	       file_read_line(path, value, sizeof(value)) == 0 && strcmp(value, expected) == 0;
}

/* The first of the two attributes that the supply has, or -1. */
static int64_t read_either(const char *supply, const char *name, const char *other)
{
	char path[PATH_MAX];
	int64_t number = -1;

	if ((file_join(path, supply, name) < 0 || file_read_number(path, &number) < 0) &&
	    file_join(path, supply, other) == 0)
		file_read_number(path, &number);
	return number;
}

/* A mouse, a pen or a headset has the scope Device. */
static bool powers_machine(const char *supply)
{
	return (attribute_is(supply, "type", "Battery") || attribute_is(supply, "type", "UPS")) &&
	       !attribute_is(supply, "scope", "Device") && !attribute_is(supply, "present", "0");
}

struct battery battery_read(void)
{
	struct battery battery = {BATTERY_UNKNOWN, false};
	glob_t found = {0};
	int64_t left = 0;
	int64_t total = 0;

	glob("/sys/class/power_supply/*", GLOB_NOSORT, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		const char *supply = found.gl_pathv[i];

		if (!powers_machine(supply))
			continue;

		const int64_t full = read_either(supply, "energy_full", "charge_full");
		const int64_t now = read_either(supply, "energy_now", "charge_now");
		const int64_t weight = full > 0 ? full : 1;
		const int64_t percent = full > 0 && now >= 0
						? 100 * now / full
						: read_either(supply, "capacity", "capacity");

		battery.is_discharging |= attribute_is(supply, "status", "Discharging");
		if (percent >= 0) {
			left += (percent < 100 ? percent : 100) * weight;
			total += weight;
		}
	}
	globfree(&found);
	if (total > 0)
		battery.percent = (int)(left / total);
	return battery;
}
