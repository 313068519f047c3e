/* Finding the config file and the daemon's paths, and passing the settings to a server. */
#include "settings.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/file.h"
#include "state/pack.h"

/* A path's default is `for_root`, or for other users $variable/name or $HOME/below_home/name. */
struct default_path {
	const char *for_root;
	const char *variable;
	const char *below_home; /* NULL if only the variable will do */
	const char *name;
};

static const struct default_path default_config = {"/etc/alarmfs.conf", "XDG_CONFIG_HOME",
						   ".config", "alarmfs.conf"};
static const struct default_path default_mount = {"/run/alarm", "XDG_RUNTIME_DIR", NULL, "alarm"};
static const struct default_path default_state = {"/var/lib/alarmfs", "XDG_STATE_HOME",
						  ".local/state", "alarmfs"};

/* What settings_save() writes. The supervisor that wrote it may be of an earlier release. */
static const struct saved_field settings_fields[] = {
	SAVED(struct settings, mount_point),     SAVED(struct settings, state_dir),
	SAVED(struct settings, mount_options),   SAVED(struct settings, config_path),
	SAVED(struct settings, config_is_named), SAVED(struct settings, in_background),
	SAVED(struct settings, config_text),     SAVED_END,
};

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
		buffer_finish(&settings->config_text);
		return 0;
	}
	if (result < 0)
		return reason_set(reason, -result, "cannot read %s: %s", path,
				  result == -EDEADLK ? "it leads into the mount"
				  : result == -ESPIPE
					  ? "it is a pipe, which can be read only at start"
					  : strerror(-result));
	result = config_parse(bytes, length, path, &settings->config, reason);
	if (result < 0) {
		free(bytes);
		return result;
	}
	buffer_finish(&settings->config_text);
	settings->config_text = (struct buffer){(uint8_t *)bytes, length, .capacity = length};
	return 0;
}

int settings_init(struct settings *settings, const struct arguments *arguments,
		  struct reason *reason)
{
	const char *named = arguments->config_path;

	*settings = (struct settings){.config_is_named = named != NULL,
				      .in_background = !arguments->foreground};
	memcpy(settings->mount_options, arguments->mount_options, MOUNT_OPTIONS_SIZE);
	config_init(&settings->config);
	if (!named)
		return find_default(&default_config, settings->config_path)
			       ? settings_reload(settings, reason)
			       : 0;
	/* Links stay unresolved, so that each reload follows them anew. */
	if (file_make_absolute(named, settings->config_path) < 0)
		return reason_set(reason, ENAMETOOLONG,
				  "cannot find %s from here; give its full path", named);
	return read_config(settings, named, reason);
}

int settings_reload(struct settings *settings, struct reason *reason)
{
	return settings->config_path[0] ? read_config(settings, settings->config_path, reason) : 0;
}

/* `what` names the path in a message, as "mount point". */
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

static int choose_path(const char *what, const char *given, const char *configured,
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

int settings_choose_paths(struct settings *settings, const struct arguments *arguments,
			  struct reason *reason)
{
	char unused[PATH_MAX];
	int result =
		choose_path("mount point", arguments->mount_point, settings->config.mount_point,
			    &default_mount, settings->mount_point, reason);

	if (result < 0)
		return result;
	file_forbid_mount(settings->mount_point);
	result = choose_path("state directory", arguments->state_dir, settings->config.state_dir,
			     &default_state, settings->state_dir, reason);
	/* Only to check that a reload would not have to read through the mount. */
	if (result == 0 && settings->config_path[0])
		result = resolve("config file", settings->config_path, unused, reason);
	return result;
}

int settings_save(const struct settings *settings)
{
	int fd = memfd_create("alarmfs-settings", MFD_CLOEXEC);
	struct buffer pack = {0};

	if (fd < 0)
		return -errno;
	pack_fields(&pack, settings_fields, settings);
	if (pack.failed || write(fd, pack.bytes, pack.length) != (ssize_t)pack.length) {
		close(fd);
		fd = -ENOMEM;
	}
	buffer_finish(&pack);
	return fd;
}

/* Restores settings_fields, and does not parse config_text. */
static int read_saved(struct settings *settings, int fd)
{
	struct stat file;
	uint8_t *bytes = fstat(fd, &file) < 0 ? NULL : malloc((size_t)file.st_size + 1);
	const ssize_t size = bytes ? pread(fd, bytes, (size_t)file.st_size, 0) : -1;

	if (size > 0)
		unpack_fields(&(struct unpack){bytes, bytes + size}, settings_fields, settings);
	free(bytes);
	return size > 0 ? 0 : -EIO;
}

int settings_load(struct settings *settings, int fd, struct reason *reason)
{
	if (read_saved(settings, fd) < 0)
		return reason_set(reason, EIO, "the supervisor has passed no settings");
	file_forbid_mount(settings->mount_point);
	return config_parse((const char *)settings->config_text.bytes, settings->config_text.length,
			    settings->config_path, &settings->config, reason);
}

bool settings_match(const struct settings *settings, int fd)
{
	struct settings saved = {0};
	const bool same = read_saved(&saved, fd) == 0 &&
			  strcmp(saved.mount_point, settings->mount_point) == 0 &&
			  strcmp(saved.state_dir, settings->state_dir) == 0 &&
			  strcmp(saved.mount_options, settings->mount_options) == 0;

	buffer_finish(&saved.config_text);
	return same;
}
