/* Any file is refused with its name and line, or gives settings that are within their ranges. */
#include <errno.h>
#include <string.h>

#include "fuzz.h"
#include "text/config.h"
#include "text/sanitize.h"
#include "text/scan.h"

static bool is_path(const char *path)
{
	return (*path == '\0' || *path == '/') && !strpbrk(path, "\r\n");
}

static void check_settings(const struct config *config)
{
	const struct options *defaults = &config->defaults;

	require(is_path(config->mount_point) && is_path(config->state_dir));
	require(defaults->window >= 0 || defaults->window == SPAN_AUTO);
	require(defaults->stale > 0 && defaults->lead >= 0 && config->snooze > 0);
	require(defaults->hold >= 0 && defaults->hold <= config->max_hold);
	require(config->max_alarms && config->max_waiting_reads && config->max_open_files);
	require(config->rtc_range > 0 || config->rtc_range == SPAN_AUTO);
	require(config->spin >= 0 && config->spin <= 10 * NSEC_PER_MSEC);
	require(*config->wake_group && *config->rtc && !strchr(config->rtc, '/'));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct config config = {0};
	struct reason reason = {""};
	const char *at = reason.text;
	int line = 0;
	int result;

	QUICKLY(result = config_parse((const char *)data, size, "f", &config, &reason));
	if (result == 0) {
		check_settings(&config);
		return 0;
	}
	require(result == -EINVAL || result == -ERANGE);
	require(scan_word(&at, "f") && scan_char(&at, ':') && scan_number(&at, 1, 9, &line));
	require(line >= 1 && (size_t)line <= size && scan_char(&at, ':') && *at == ' ');
	require(!sanitize_has_control(reason.text) && config.snooze == 0);
	return 0;
}
