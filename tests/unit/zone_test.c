#include "system_zones.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "core/zone.h"
#include "os/file.h"
#include "random.h"

#define DATABASE "/usr/share/zoneinfo/"
#define BERLIN_RULE "CET-1CEST,M3.5.0,M10.5.0/3"

typedef void zone_check(const struct zone *zone, struct random *random);

static void check_every_zone(void **state, zone_check *check)
{
	struct random random = {1};
	size_t zones = 0;
	char *table;

	assert_int_equal(file_read(DATABASE "zone.tab", 1 << 20, &table, NULL), 0);
	for (char *rest = table; rest;) {
		char name[64];

		if (sscanf(strsep(&rest, "\n"), "%*2[A-Z] %*s %63s", name) == 1) {
			check(system_zone(state, name), &random);
			zones++;
		}
	}
	free(table);
	assert_true(zones > 300);
}

static void assert_like_libc_at(const struct zone *zone, nsec_t instant)
{
	const time_t seconds = nsec_floor(instant, NSEC_PER_SEC);
	struct tm expected;

	assert_non_null(localtime_r(&seconds, &expected));
	if (zone_offset(zone, instant) != expected.tm_gmtoff * NSEC_PER_SEC ||
	    strcmp(zone_abbreviation(zone, instant), expected.tm_zone) != 0)
		fail_msg("%s at %lld: %s, but libc says %s", zone_name(zone), (long long)seconds,
			 zone_abbreviation(zone, instant), expected.tm_zone);
}

/* On both sides of each change, and at random in case a change is missing. */
static void assert_like_libc_from(const struct zone *zone, nsec_t from, struct random *random)
{
	setenv("TZ", zone_name(zone), 1);
	tzset();
	for (nsec_t at = zone_era_at(zone, from).end; at < NSEC_LIMIT;
	     at = zone_era_at(zone, at).end) {
		assert_like_libc_at(zone, at - 1);
		assert_like_libc_at(zone, at);
	}
	for (int i = 0; i < 200; i++)
		assert_like_libc_at(zone, random_between(random, from, NSEC_LIMIT));
}

static void assert_like_libc(const struct zone *zone, struct random *random)
{
	nsec_t from = time_of("1850-01-01 00:00");

#ifndef __GLIBC__
	/* For a zone with only one change, musl applies the later offset to all time. */
	from = nsec_min(zone_era_at(zone, from).end, NSEC_LIMIT - NSEC_PER_DAY);
#endif
	assert_like_libc_from(zone, from, random);
}

static void every_zone_agrees_with_libc_from_1850_to_2261(void **state)
{
	check_every_zone(state, assert_like_libc);
}

static void assert_changes_resolve(const struct zone *zone, struct random *random)
{
	for (struct zone_era era = zone_era_at(zone, 0); era.end < NSEC_LIMIT;) {
		const nsec_t before = era.offset;

		era = zone_era_at(zone, era.end);

		const nsec_t doubt = llabs(era.shift);
		const local_t first = era.start + nsec_min(before, era.offset);
		const local_t within = first + random_between(random, -1, doubt - 1);

		assert_int_equal(zone_resolve(zone, within), within - before);
		assert_int_equal(zone_resolve(zone, first + doubt), first + doubt - era.offset);
	}
}

static void a_skipped_or_repeated_reading_goes_by_the_offset_before_the_change(void **state)
{
	check_every_zone(state, assert_changes_resolve);
}

static void a_skipped_reading_is_as_much_later_as_the_gap_is_long(void **state)
{
	assert_int_equal(
		zone_resolve(system_zone(state, "Europe/Dublin"), time_of("2027-03-28 01:30")),
		time_of("2027-03-28 02:30 +0100"));
	assert_int_equal(zone_resolve(system_zone(state, "Australia/Lord_Howe"),
				      time_of("2027-10-03 02:10")),
			 time_of("2027-10-03 02:40 +1100"));
	assert_int_equal(
		zone_resolve(system_zone(state, "Pacific/Apia"), time_of("2011-12-30 07:00")),
		time_of("2011-12-31 07:00 +1400"));
}

static void a_repeated_reading_means_the_first(void **state)
{
	assert_int_equal(
		zone_resolve(system_zone(state, "Europe/Dublin"), time_of("2027-10-31 01:30")),
		time_of("2027-10-31 01:30 +0100"));
}

static void an_abbreviation_means_its_use_nearest_in_time(void **state)
{
	const struct zone *moscow = system_zone(state, "Europe/Moscow");
	const struct zone *berlin = system_zone(state, "Europe/Berlin");
	const nsec_t winter = time_of("2027-01-05 00:00");
	nsec_t offset;

	assert_true(zone_find_abbreviation(berlin, "cest", winter, &offset));
	assert_int_equal(offset, 2 * NSEC_PER_HOUR);
	assert_false(zone_find_abbreviation(berlin, "IST", winter, &offset));
	assert_true(zone_find_abbreviation(moscow, "MSK", time_of("2014-10-01 00:00"), &offset));
	assert_int_equal(offset, 4 * NSEC_PER_HOUR);
	assert_true(zone_find_abbreviation(moscow, "MSK", time_of("2014-11-01 00:00"), &offset));
	assert_int_equal(offset, 3 * NSEC_PER_HOUR);
	assert_false(zone_find_abbreviation(moscow, "MSD", winter, &offset));
}

static void posix_rules_agree_with_libc(void **state)
{
	static const char *const rules[] = {
		BERLIN_RULE,
		"JST-9",
		"<+0545>-5:45",
		"IST-1GMT0,M10.5.0,M3.5.0/1",
		"<-04>4<-03>,M9.1.6/24,M4.1.6/24",
		"<-02>2<-01>,M3.5.0/-1,M10.5.0/0",
		"EET-2EEST,M3.4.4/50,M10.4.4/50",
		"AAA+3:10:20BBB1:02:03,J60/1:30,J300",
		"AAA3BBB,59,300/0:00:01",
	};
	struct random random = {2};

	(void)state;
	for (size_t i = 0; i < sizeof(rules) / sizeof(*rules); i++) {
		struct zone zone = {0};

		assert_int_equal(tzrule_apply(rules[i], INT64_MIN, &zone), 0);
		assert_int_equal(zone_set_name(&zone, rules[i]), 0);
		assert_like_libc_from(&zone, 0, &random);
		zone_finish(&zone);
	}
}

static void summer_time_all_year_never_changes(void **state)
{
	struct zone zone = {0};

	(void)state;
	assert_int_equal(tzrule_apply("EST5EDT,0/0,J365/25", INT64_MIN, &zone), 0);
	assert_string_equal(zone_abbreviation(&zone, 0), "EDT");
	assert_int_equal(zone_era_at(&zone, 0).end, NSEC_NEVER);
	zone_finish(&zone);
}

static void a_malformed_rule_is_refused(void **state)
{
	static const char *const rules[] = {
		"",
		"CET",
		"C-1",
		"CET-25",
		"CET-99999999999",
		"<+01-1",
		"CET-1CEST,M3.5.0",
		"CET-1CEST,M13.5.0,M10.5.0",
		"CET-1CEST,J0,J300",
		"CET-1CEST,M3.5.0/168,M10.5.0",
		"CET-1CEST,M3.5.0,M10.5.0 ",
	};

	(void)state;
	for (size_t i = 0; i < sizeof(rules) / sizeof(*rules); i++) {
		struct zone zone = {0};

		assert_int_equal(tzrule_apply(rules[i], INT64_MIN, &zone), -EINVAL);
	}
}

struct image {
	uint8_t bytes[256];
	size_t length;
};

static void put_number(struct image *image, uint64_t number, int size)
{
	while (size-- > 0)
		image->bytes[image->length++] = (uint8_t)(number >> 8 * size);
}

static void put_bytes(struct image *image, const char *bytes, size_t length)
{
	memcpy(image->bytes + image->length, bytes, length);
	image->length += length;
}

/* A zone that goes from GMT to CET at the start of 2000. */
static void put_block(struct image *image, char version, int time_size, uint64_t leaps)
{
	const char header[20] = {'T', 'Z', 'i', 'f', version};
	const uint64_t counts[] = {0, 0, leaps, 1, 2, 8};

	put_bytes(image, header, sizeof(header));
	for (size_t i = 0; i < sizeof(counts) / sizeof(*counts); i++)
		put_number(image, counts[i], 4);
	put_number(image, 946684800, time_size);
	put_number(image, 1, 1);
	put_number(image, 0, 6);
	put_number(image, 3600 << 16 | 4, 6);
	put_bytes(image, "GMT\0CET", 8);
	image->length += (size_t)leaps * (size_t)(time_size + 4);
}

static struct image make_image(char version, uint64_t leaps)
{
	struct image image = {0};

	put_block(&image, version, 4, leaps);
	if (version) {
		put_block(&image, version, 8, leaps);
		put_bytes(&image, "\n" BERLIN_RULE "\n", strlen(BERLIN_RULE) + 2);
	}
	return image;
}

static void a_slim_file_follows_its_footer_after_its_last_transition(void **state)
{
	(void)state;
	for (const char *version = "234"; *version; version++) {
		const struct image image = make_image(*version, 0);
		struct zone zone;

		assert_int_equal(tzif_parse(image.bytes, image.length, &zone), 0);
		assert_string_equal(zone_abbreviation(&zone, time_of("1999-07-01 00:00")), "GMT");
		assert_string_equal(zone_abbreviation(&zone, time_of("2000-01-01 00:00")), "CET");
		assert_string_equal(zone_abbreviation(&zone, time_of("2000-07-01 00:00")), "CEST");
		assert_string_equal(zone_abbreviation(&zone, time_of("2261-07-01 00:00")), "CEST");
		zone_finish(&zone);
	}
}

static void a_version_1_file_keeps_its_last_offset(void **state)
{
	const struct image image = make_image(0, 0);
	struct zone zone;

	(void)state;
	assert_int_equal(tzif_parse(image.bytes, image.length, &zone), 0);
	assert_int_equal(zone_offset(&zone, 0), 0);
	assert_int_equal(zone_offset(&zone, time_of("2100-07-01 00:00")), NSEC_PER_HOUR);
	zone_finish(&zone);
}

static void a_file_that_counts_leap_seconds_is_refused(void **state)
{
	const struct image image = make_image('2', 1);
	struct zone zone;

	(void)state;
	assert_int_equal(tzif_parse(image.bytes, image.length, &zone), -ENOTSUP);
}

static void a_file_cut_short_anywhere_is_refused(void **state)
{
	const struct image image = make_image('2', 0);

	(void)state;
	for (size_t length = 1; length < image.length; length++) {
		void *copy = malloc(length); /* of the exact size, for the sanitizers */
		struct zone zone;

		assert_non_null(copy);
		assert_int_equal(tzif_parse(memcpy(copy, image.bytes, length), length, &zone),
				 -EINVAL);
		free(copy);
	}
}

static void a_damaged_file_is_refused_or_gives_a_usable_zone(void **state)
{
	struct random random = {3};
	int accepted = 0;

	(void)state;
	for (int round = 0; round < 5000; round++) {
		struct image image = make_image('2', 0);
		struct zone zone;

		for (int64_t n = random_between(&random, 1, 4); n > 0; n--)
			image.bytes[random_next(&random) % image.length] =
				(uint8_t)random_next(&random);
		if (tzif_parse(image.bytes, image.length, &zone) < 0)
			continue;

		const nsec_t instant = random_between(&random, 0, NSEC_LIMIT);

		assert_true(llabs(zone_offset(&zone, instant)) <= ZONE_OFFSET_MAX);
		assert_true(llabs(zone_resolve(&zone, instant) - instant) <= ZONE_OFFSET_MAX);
		assert_true(zone_era_at(&zone, instant).end > instant);
		zone_finish(&zone);
		accepted++;
	}
	assert_in_range(accepted, 100, 4900);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_zone_agrees_with_libc_from_1850_to_2261),
		cmocka_unit_test(
			a_skipped_or_repeated_reading_goes_by_the_offset_before_the_change),
		cmocka_unit_test(a_skipped_reading_is_as_much_later_as_the_gap_is_long),
		cmocka_unit_test(a_repeated_reading_means_the_first),
		cmocka_unit_test(an_abbreviation_means_its_use_nearest_in_time),
		cmocka_unit_test(posix_rules_agree_with_libc),
		cmocka_unit_test(summer_time_all_year_never_changes),
		cmocka_unit_test(a_malformed_rule_is_refused),
		cmocka_unit_test(a_slim_file_follows_its_footer_after_its_last_transition),
		cmocka_unit_test(a_version_1_file_keeps_its_last_offset),
		cmocka_unit_test(a_file_that_counts_leap_seconds_is_refused),
		cmocka_unit_test(a_file_cut_short_anywhere_is_refused),
		cmocka_unit_test(a_damaged_file_is_refused_or_gives_a_usable_zone),
	};

	return cmocka_run_group_tests(tests, system_zones_open, system_zones_close);
}
