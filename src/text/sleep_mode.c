#include "text/sleep_mode.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text/format.h"
#include "text/scan.h"

int sleep_mode_parse(const char *name, const char *text, enum sleep_kind *mode,
		     struct reason *reason)
{
	/* The other names are those of the kernel and rtcwake(8). */
	static const char *const names[SLEEP_KIND_COUNT] = {
		[SLEEP_SUSPEND] = "suspend mem",
		[SLEEP_HIBERNATE] = "hibernate disk",
		[SLEEP_POWEROFF] = "poweroff power-off",
		[SLEEP_THEN_HIBERNATE] = "suspend-then-hibernate",
	};
	struct formatted spelled;

	snprintf(spelled.text, sizeof(spelled.text), "%s", text);
	for (char *joint = strpbrk(spelled.text, "_ "); joint; joint = strpbrk(joint, "_ "))
		*joint = '-';
	for (*mode = 0; *mode < SLEEP_KIND_COUNT; ++*mode) {
		const char *at = spelled.text;

		if (names[*mode] && scan_any_word(&at, names[*mode]) && !*at)
			return 0;
	}
	return reason_set(reason, EINVAL,
			  "%s cannot be %s; write suspend, hibernate, suspend-then-hibernate or "
			  "poweroff",
			  name, *text ? format_quote(text).text : "empty");
}
