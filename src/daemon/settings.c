#include "daemon/settings.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/file.h"

struct default_path {
	const char *for_root;
	const char *variable;
	const char *below_home; /* where the variable is unset; or NULL */
	const char *name;
};

static const struct default_path default_config = {"/etc/alarmfs.conf", "XDG_CONFIG_HOME",
						   ".config", "alarmfs.conf"};
static const struct default_path default_mount = {"/run/alarm", "XDG_RUNTIME_DIR", NULL, "alarm"};
static const struct default_path default_state = {"/var/lib/alarmfs", "XDG_STATE_HOME",
						  ".local/state", "alarmfs"};

static bool find_default(const struct default_path *rule, char path[PATH_MAX])
{
	const char *base = getenv(rule->variable);
	const char *home = getenv("HOME");
	int length = PATH_MAX;

	if (geteuid() == 0)
		length = snprintf(path, PATH_MAX, "%s", rule->for_root);
	else if (base && base[0] == '/')
		length = snprintf(path, PATH_MAX, "%s/%s", base, rule->name);
	else if (rule->below_home && home && home[0] == '/')
		length = snprintf(path, PATH_MAX, "%s/%s/%s", home, rule->below_home, rule->name);
	if (length >= PATH_MAX)
		path[0] = '\0';
	return length < PATH_MAX;
}

static int read_config(struct settings *settings, const char *path, struct reason *reason)
{
	char *bytes = NULL;
	size_t length = 0;
	int result = file_read(path, CONFIG_FILE_MAX, &bytes, &length);

	settings->config_was_found = result == 0;
	if (result == -ENOENT && !settings->config_is_named) {
		config_init(&settings->config);
		return 0;
	}
	if (result < 0)
		return reason_set(reason, -result, "cannot read %s: %s", path,
				  result == -EDEADLK ? "it leads into the mount"
				  : result == -ESPIPE
					  ? "it is a pipe, which can be read only at start"
					  : strerror(-result));
	result = config_parse(bytes, length, path, &settings->config, reason);
	free(bytes);
	return result;
}

int settings_init(struct settings *settings, const struct arguments *arguments,
		  struct reason *reason)
{
	const char *named = arguments->config_path;
	char here[PATH_MAX] = "";

	*settings = (struct settings){.config_is_named = named != NULL};
	config_init(&settings->config);
	if (!named)
		return find_default(&default_config, settings->config_path)
			       ? settings_reload(settings, reason)
			       : 0;
	/* Its links stay unresolved, so that a reload follows them anew. */
	if ((named[0] != '/' && !getcwd(here, sizeof(here))) ||
	    snprintf(settings->config_path, PATH_MAX, "%s%s%s", here, here[0] ? "/" : "", named) >=
		    PATH_MAX)
		return reason_set(reason, ENAMETOOLONG,
				  "cannot find %s from here; give its full path", named);
	return read_config(settings, named, reason);
}

int settings_reload(struct settings *settings, struct reason *reason)
{
	return settings->config_path[0] ? read_config(settings, settings->config_path, reason) : 0;
}

static int resolve(const char *what, const char *path, char resolved[PATH_MAX],
		   struct reason *reason)
{
	const int result = file_resolve(path, resolved);

	if (result == -EDEADLK)
		return reason_set(reason, EDEADLK,
				  "the %s %s leads into the mount point; keep it elsewhere", what,
				  path);
	if (result < 0)
		return reason_set(reason, -result, "cannot use the %s %s: %s", what, path,
				  strerror(-result));
	return 0;
}

static int choose(const char *what, const char *given, const char *configured,
		  const struct default_path *rule, char path[PATH_MAX], struct reason *reason)
{
	char usual[PATH_MAX];

	if (given || configured[0])
		return resolve(what, given ? given : configured, path, reason);
	if (!find_default(rule, usual))
		return reason_set(reason, ENOENT, "%s is not set; set it, or name a %s",
				  rule->variable, what);
	return resolve(what, usual, path, reason);
}

int settings_place(struct settings *settings, const struct arguments *arguments,
		   struct reason *reason)
{
	char unused[PATH_MAX];
	int result = choose("mount point", arguments->mount_point, settings->config.mount_point,
			    &default_mount, settings->mount_point, reason);

	if (result < 0)
		return result;
	file_forbid(settings->mount_point);
	result = choose("state directory", arguments->state_dir, settings->config.state_dir,
			&default_state, settings->state_dir, reason);
	if (result == 0 && settings->config_path[0])
		result = resolve("config file", settings->config_path, unused, reason);
	return result;
}
