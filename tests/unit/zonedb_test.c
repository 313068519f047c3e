#include "system_zones.h"

#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/file.h"

/* Each test runs in a directory of its own, with a small database in `db`. */
struct sandbox {
	char directory[32];
	struct zonedb *db;
};

static void install(const char *zone, const char *path)
{
	char source[PATH_MAX];
	char *bytes;
	size_t length;

	assert_int_equal(file_join(source, "/usr/share/zoneinfo", zone), 0);
	assert_int_equal(file_read(source, 1 << 20, &bytes, &length), 0);

	FILE *file = fopen(path, "we");

	assert_non_null(file);
	assert_int_equal(fwrite(bytes, 1, length, file), length);
	assert_int_equal(fclose(file), 0);
	free(bytes);
}

static void link_to(const char *target, const char *path)
{
	unlink(path);
	assert_int_equal(symlink(target, path), 0);
}

static int sandbox_enter(void **state)
{
	struct sandbox *sandbox = malloc(sizeof(*sandbox));

	assert_non_null(sandbox);
	*sandbox = (struct sandbox){.directory = "/tmp/zonedb_test.XXXXXX"};
	*state = sandbox;
	assert_non_null(mkdtemp(sandbox->directory));
	assert_int_equal(chdir(sandbox->directory), 0);
	assert_int_equal(file_make_directory("db/Europe", 0700), 0);
	install("Europe/Berlin", "db/Europe/Berlin");
	install("Asia/Tokyo", "db/Japan");
	install("Asia/Kathmandu", "outside");
	link_to("../Japan", "db/Europe/Alias");
	link_to("db/Europe/Berlin", "localtime");
	return setenv("TZDIR", "db", 1);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
	(void)status;
	(void)kind;
	(void)walk;
	return remove(path);
}

static int sandbox_leave(void **state)
{
	struct sandbox *sandbox = *state;
	const int result = nftw(sandbox->directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS);

	zonedb_close(sandbox->db);
	free(sandbox);
	return result;
}

static const char *absolute(const struct sandbox *sandbox, const char *name, char path[PATH_MAX])
{
	assert_int_equal(file_join(path, sandbox->directory, name), 0);
	return path;
}

/* Returns the local zone. */
static const struct zone *open_with(struct sandbox *sandbox, const char *tz)
{
	struct reason reason;

	zonedb_close(sandbox->db);
	sandbox->db = NULL;
	setenv("TZ", tz, 1);
	if (zonedb_open(&sandbox->db, &reason) < 0)
		fail_msg("%s", reason.text);
	return zonedb_source(sandbox->db)->local;
}

static const struct zone *open_with_file(struct sandbox *sandbox, const char *name)
{
	char tz[PATH_MAX + 1] = ":";

	absolute(sandbox, name, tz + 1);
	return open_with(sandbox, tz);
}

static const struct zone *find(const struct sandbox *sandbox, const char *name)
{
	const struct zone_source *source = zonedb_source(sandbox->db);

	return source->find(source->context, name);
}

static void assert_zone(const struct zone *zone, const char *name, int winter_minutes)
{
	assert_non_null(zone);
	assert_string_equal(zone_name(zone), name);
	assert_int_equal(zone_offset(zone, time_of("2027-01-05 00:00")),
			 winter_minutes * NSEC_PER_MIN);
}

static void every_spelling_of_a_name_gives_the_same_zone(void **state)
{
	link_to(".", "db/posix");
	open_with(*state, "UTC");

	const struct zone *zone = find(*state, "eUROPE/bERLIN");

	assert_zone(zone, "Europe/Berlin", 60);
	assert_ptr_equal(find(*state, "Europe/Berlin"), zone);
	assert_ptr_equal(find(*state, "posix/europe/berlin"), zone);
	assert_ptr_equal(find(*state, "posix/POSIX/Europe/Berlin"), zone);
}

static void a_link_within_the_database_keeps_its_own_name(void **state)
{
	char path[PATH_MAX];

	link_to(absolute(*state, "db/Japan", path), "db/Absolute");
	open_with(*state, "UTC");
	assert_zone(find(*state, "europe/alias"), "Europe/Alias", 540);
	assert_zone(find(*state, "absolute"), "Absolute", 540);
}

static void an_old_name_with_no_file_is_found_in_the_databases_source(void **state)
{
	FILE *source = fopen("db/tzdata.zi", "we");

	assert_non_null(source);
	fputs("# version\nL\nL Japan\nL ../outside Out\nL Nowhere Lost\nL Japan Old/NipponX\n"
	      "L Europe/Berlin Old/Prussia\nL Japan Old/Nippon",
	      source);
	assert_int_equal(fclose(source), 0);
	open_with(*state, "UTC");
	assert_zone(find(*state, "old/prussia"), "Old/Prussia", 60);
	assert_zone(find(*state, "Old/Nippon"), "Old/Nippon", 540);
	assert_null(find(*state, "Old/Pruss"));
	assert_null(find(*state, "Out"));
	assert_null(find(*state, "Lost"));
	assert_null(find(*state, ""));
}

static void no_name_reaches_outside_the_database(void **state)
{
	static const char *const names[] = {
		"../outside", "Europe/../../outside", "Europe/../Japan", "./Japan",   "/Japan",
		"Out",        "Up/outside",           "Up/db/Japan",     "localtime", "Sibling",
	};
	char path[PATH_MAX];

	link_to("../outside", "db/Out");
	link_to("..", "db/Up");
	link_to(absolute(*state, "localtime", path), "db/localtime");
	install("Asia/Tokyo", "db2");
	link_to("../db2", "db/Sibling");
	open_with(*state, "UTC");
	for (size_t i = 0; i < sizeof(names) / sizeof(*names); i++)
		if (find(*state, names[i]))
			fail_msg("%s was found", names[i]);
	assert_null(find(*state, absolute(*state, "outside", path)));
	assert_null(find(*state, absolute(*state, "db/Japan", path)));
}

static void only_a_regular_zone_file_is_a_zone(void **state)
{
	static const char *const names[] = {"",       "Europe",         "Europe/",
					    "Japan/", "Europe//Berlin", "Pipe",
					    "Loop",   "Japan/x",        "zone.tab"};
	char long_name[2 * PATH_MAX] = "";

	assert_int_equal(mkfifo("db/Pipe", 0600), 0);
	link_to("Loop", "db/Loop");
	install("zone.tab", "db/zone.tab");
	open_with(*state, "UTC");
	alarm(60);
	for (size_t i = 0; i < sizeof(names) / sizeof(*names); i++)
		if (find(*state, names[i]))
			fail_msg("%s was found", names[i]);
	alarm(0);
	assert_null(find(*state, memset(long_name, 'a', sizeof(long_name) - 1)));
}

static void utc_needs_no_database(void **state)
{
	const struct sandbox *sandbox = *state;
	char path[PATH_MAX];

	setenv("TZDIR", "missing", 1);
	assert_zone(open_with(*state, "UTC"), "UTC", 0);
	assert_zone(find(*state, "utc"), "UTC", 0);
	assert_int_equal(zonedb_path(sandbox->db, find(*state, "UTC"), path, PATH_MAX), -ENOENT);
	assert_false(zonedb_reload(sandbox->db));
}

static void tz_may_hold_a_name_a_path_a_rule_or_nothing(void **state)
{
	const struct sandbox *sandbox = *state;
	char path[PATH_MAX];

	assert_zone(open_with(*state, "Japan"), "Japan", 540);
	assert_zone(open_with(*state, ":europe/berlin"), "Europe/Berlin", 60);
	assert_zone(open_with(*state, absolute(*state, "db/Japan", path)), "Japan", 540);
	assert_string_equal(zonedb_local_path(sandbox->db), path);
	assert_zone(open_with(*state, "AAA5BBB"), "AAA5BBB", -300);
	assert_null(zonedb_local_path(sandbox->db));
	assert_zone(open_with(*state, ""), "UTC", 0);
	assert_zone(open_with(*state, ":"), "UTC", 0);
}

static void a_tz_that_means_nothing_is_refused_by_name(void **state)
{
	static const char *const values[] = {"Europe/Berln", "Europe", "CEST", ":/missing/zone"};

	(void)state;
	for (size_t i = 0; i < sizeof(values) / sizeof(*values); i++) {
		struct zonedb *db;
		struct reason reason;

		setenv("TZ", values[i], 1);
		assert_true(zonedb_open(&db, &reason) < 0);
		assert_non_null(strstr(reason.text, values[i]));
		assert_non_null(strstr(reason.text, "Europe/Berlin"));
	}
}

static void the_local_zone_is_named_after_the_first_link_into_the_database(void **state)
{
	link_to("db/Europe/Alias", "localtime");
	link_to("localtime", "indirect");
	assert_zone(open_with_file(*state, "localtime"), "Europe/Alias", 540);
	assert_zone(open_with_file(*state, "indirect"), "Europe/Alias", 540);
}

static void a_local_zone_of_unknown_name_goes_by_its_path(void **state)
{
	char path[PATH_MAX];

	assert_zone(open_with_file(*state, "outside"), absolute(*state, "outside", path), 345);
}

static void a_reload_follows_the_local_link_in_place(void **state)
{
	const struct sandbox *sandbox = *state;
	const struct zone *local = open_with_file(*state, "localtime");
	const struct zone *berlin = find(*state, "Europe/Berlin");

	assert_false(zonedb_reload(sandbox->db));
	link_to("db/Japan", "localtime");
	assert_true(zonedb_reload(sandbox->db));
	assert_zone(local, "Japan", 540);
	assert_zone(berlin, "Europe/Berlin", 60);
	assert_false(zonedb_reload(sandbox->db));
}

static void a_reload_takes_up_new_rules_for_a_named_zone(void **state)
{
	const struct sandbox *sandbox = *state;

	open_with(*state, "UTC");

	const struct zone *japan = find(*state, "Japan");

	install("Asia/Kathmandu", "db/Japan");
	assert_true(zonedb_reload(sandbox->db));
	assert_zone(japan, "Japan", 345);
}

static void a_zone_that_cannot_be_read_keeps_its_rules(void **state)
{
	const struct sandbox *sandbox = *state;
	const struct zone *local = open_with_file(*state, "localtime");
	const struct zone *japan = find(*state, "Japan");

	assert_int_equal(unlink("localtime"), 0);
	assert_int_equal(truncate("db/Japan", 50), 0);
	assert_false(zonedb_reload(sandbox->db));
	assert_zone(local, "Europe/Berlin", 60);
	assert_zone(japan, "Japan", 540);
}

static void once_tz_is_ignored_the_system_zone_is_in_force(void **state)
{
	const struct sandbox *sandbox = *state;
	const struct zone *local = open_with(*state, "AAA-3:21");
	const time_t now = time(NULL);
	struct tm system;

	zonedb_ignore_tz(sandbox->db);
	assert_string_equal(zonedb_local_path(sandbox->db), "/etc/localtime");
	assert_true(zonedb_reload(sandbox->db));
	unsetenv("TZ");
	tzset();
	assert_non_null(localtime_r(&now, &system));
	assert_int_equal(zone_offset(local, now * NSEC_PER_SEC), system.tm_gmtoff * NSEC_PER_SEC);
}

static void a_found_zone_has_a_path(void **state)
{
	const struct sandbox *sandbox = *state;
	char path[PATH_MAX];

	open_with(*state, "UTC");
	assert_int_equal(zonedb_path(sandbox->db, find(*state, "japan"), path, PATH_MAX), 0);
	assert_non_null(strstr(path, "/db/Japan"));
	assert_int_equal(zonedb_path(sandbox->db, find(*state, "japan"), path, 8), -ENAMETOOLONG);
}

#define SANDBOXED(test) cmocka_unit_test_setup_teardown(test, sandbox_enter, sandbox_leave)

int main(void)
{
	const struct CMUnitTest tests[] = {
		SANDBOXED(every_spelling_of_a_name_gives_the_same_zone),
		SANDBOXED(a_link_within_the_database_keeps_its_own_name),
		SANDBOXED(an_old_name_with_no_file_is_found_in_the_databases_source),
		SANDBOXED(no_name_reaches_outside_the_database),
		SANDBOXED(only_a_regular_zone_file_is_a_zone),
		SANDBOXED(utc_needs_no_database),
		SANDBOXED(tz_may_hold_a_name_a_path_a_rule_or_nothing),
		SANDBOXED(a_tz_that_means_nothing_is_refused_by_name),
		SANDBOXED(the_local_zone_is_named_after_the_first_link_into_the_database),
		SANDBOXED(a_local_zone_of_unknown_name_goes_by_its_path),
		SANDBOXED(a_reload_follows_the_local_link_in_place),
		SANDBOXED(a_reload_takes_up_new_rules_for_a_named_zone),
		SANDBOXED(a_zone_that_cannot_be_read_keeps_its_rules),
		SANDBOXED(once_tz_is_ignored_the_system_zone_is_in_force),
		SANDBOXED(a_found_zone_has_a_path),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
