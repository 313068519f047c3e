// SPDX-License-Identifier: MIT
/*
 * Two RTC chips for the guest tests, each with the quirks that a test gives it. They sit under the
 * kernel's own RTC core. Load this only in a guest that was booted with
 * initcall_blacklist=cmos_init: it takes over the emulator's CMOS clock, as its time base and to
 * wake the machine from S3.
 *
 * In /sys/devices/platform/fake-rtc.N:
 *   quirks  write the words of quirk_names[]; the driver binds only once this has been written
 *   time    write to set the chip's time without the kernel's knowledge
 *   writes  how often the kernel has set or cleared the alarm
 *   rings   when the chip will really ring, on its own clock; empty for never
 * Binding and unbinding the driver plays a late module, and a boot: the chip keeps its registers.
 */
#include <linux/acpi.h>
#include <linux/bcd.h>
#include <linux/mc146818rtc.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/rtc.h>
#include <linux/workqueue.h>

#define CHIP_COUNT 2
#define DAY (24 * 60 * 60)

enum quirk {
	ROUND_DOWN, /* no seconds in the alarm, and the core is told so, as by pcf8563 */
	ROUND_UP,   /* no seconds in the alarm, and the driver rounds, as rv8803's does */
	NO_MONTH,   /* takes any date, and matches the day of the month, as ds3231 does */
	ONE_DAY,    /* refuses an alarm beyond a day, as a plain CMOS clock does */
	ONE_YEAR,   /* refuses an alarm beyond a year, as a CMOS clock with ACPI's registers does */
	READ_ONLY,  /* a counter of seconds whose time cannot be set, as pm8xxx often is */
	NO_WAKEUP,  /* wakeup is disabled when it is registered, as by ds1307 */
	UNWIRED,    /* its alarm does not reach the machine */
	LOST_TIME,  /* its battery was flat, so it cannot be read until it is set */
	QUIRK_COUNT
};

static const char *const quirk_names[QUIRK_COUNT] = {
	"round-down", "round-up",  "no-month", "one-day",   "one-year",
	"read-only",  "no-wakeup", "unwired",  "lost-time",
};

struct chip {
	struct platform_device *device;
	struct rtc_device *rtc; /* NULL while the driver is not bound */
	bool present;
	bool has[QUIRK_COUNT];
	time64_t offset; /* from the CMOS clock */
	time64_t alarm;  /* the alarm's registers */
	bool enabled;
	time64_t rings; /* 0 for never */
	unsigned int writes;
};

static struct chip chips[CHIP_COUNT];
static DEFINE_MUTEX(chips_lock);

/* What /sys/class/rtc/rtcN/name shows. The driver's directory keeps the first name. */
static char driver_name[32] = "fake-rtc";
module_param_string(driver, driver_name, sizeof(driver_name), 0644);

static struct chip *chip_of(struct device *device)
{
	return &chips[to_platform_device(device)->id];
}

static time64_t cmos_time(void)
{
	struct rtc_time parts;

	while (mc146818_get_time(&parts, 1000) < 0)
		cpu_relax();
	return rtc_tm_to_time64(&parts);
}

static time64_t chip_time(const struct chip *chip)
{
	return cmos_time() + chip->offset;
}

/* A chip rings when its time comes to equal its registers, so never for a time that has passed. */
static void plan_ring(struct chip *chip)
{
	const time64_t now = chip_time(chip);
	time64_t time = chip->alarm;

	if (chip->has[NO_MONTH]) {
		struct rtc_time wanted, parts;

		rtc_time64_to_tm(chip->alarm, &wanted);
		for (time = now - now % DAY + chip->alarm % DAY;; time += DAY) {
			rtc_time64_to_tm(time, &parts);
			if (time > now && parts.tm_mday == wanted.tm_mday)
				break;
		}
	}
	chip->rings = chip->enabled && time > now ? time : 0;
}

static void tick(struct work_struct *work);
static DECLARE_DELAYED_WORK(ticker, tick);

static void tick(struct work_struct *work)
{
	mutex_lock(&chips_lock);
	for (struct chip *chip = chips; chip < chips + CHIP_COUNT; chip++) {
		if (!chip->rings || chip_time(chip) < chip->rings)
			continue;
		plan_ring(chip);
		if (chip->rtc)
			rtc_update_irq(chip->rtc, 1, RTC_IRQF | RTC_AF);
	}
	mutex_unlock(&chips_lock);
	queue_delayed_work(system_freezable_wq, &ticker, HZ / 20);
}

static void move_time(struct chip *chip, time64_t time)
{
	mutex_lock(&chips_lock);
	chip->offset = time - cmos_time();
	plan_ring(chip);
	mutex_unlock(&chips_lock);
}

static int read_time(struct device *device, struct rtc_time *time)
{
	if (chip_of(device)->has[LOST_TIME])
		return -EINVAL;
	rtc_time64_to_tm(chip_time(chip_of(device)), time);
	return 0;
}

static int set_time(struct device *device, struct rtc_time *time)
{
	if (chip_of(device)->has[READ_ONLY])
		return -ENODEV;
	chip_of(device)->has[LOST_TIME] = false;
	move_time(chip_of(device), rtc_tm_to_time64(time));
	return 0;
}

static int read_alarm(struct device *device, struct rtc_wkalrm *alarm)
{
	const struct chip *chip = chip_of(device);

	rtc_time64_to_tm(chip->alarm, &alarm->time);
	if (chip->has[NO_MONTH])
		alarm->time.tm_mon = alarm->time.tm_year = -1;
	alarm->enabled = chip->enabled;
	return 0;
}

static int enable_alarm(struct device *device, unsigned int enabled)
{
	struct chip *chip = chip_of(device);

	mutex_lock(&chips_lock);
	chip->enabled = enabled;
	chip->writes++;
	plan_ring(chip);
	mutex_unlock(&chips_lock);
	return 0;
}

static int set_alarm(struct device *device, struct rtc_wkalrm *alarm)
{
	struct chip *chip = chip_of(device);
	time64_t time = rtc_tm_to_time64(&alarm->time);
	const time64_t ahead = time - chip_time(chip);

	if ((chip->has[ONE_DAY] && ahead >= DAY) || (chip->has[ONE_YEAR] && ahead >= 365 * DAY))
		return -EINVAL;
	if (chip->has[ROUND_UP])
		time += 59;
	if (chip->has[ROUND_UP] || chip->has[ROUND_DOWN])
		time -= time % 60;
	chip->alarm = time;
	return enable_alarm(device, alarm->enabled);
}

static const struct rtc_class_ops chip_operations = {
	.read_time = read_time,
	.set_time = set_time,
	.read_alarm = read_alarm,
	.set_alarm = set_alarm,
	.alarm_irq_enable = enable_alarm,
};

static void tell_core_resolution(const struct chip *chip)
{
	if (chip->rtc)
		assign_bit(RTC_FEATURE_ALARM_RES_MINUTE, chip->rtc->features,
			   chip->has[ROUND_DOWN]);
}

static ssize_t quirks_store(struct device *device, struct device_attribute *attribute,
			    const char *text, size_t length)
{
	struct chip *chip = chip_of(device);

	for (enum quirk quirk = 0; quirk < QUIRK_COUNT; quirk++)
		chip->has[quirk] = strstr(text, quirk_names[quirk]);
	chip->present = true;
	tell_core_resolution(chip);
	return length;
}
static DEVICE_ATTR_WO(quirks);

static ssize_t time_store(struct device *device, struct device_attribute *attribute,
			  const char *text, size_t length)
{
	time64_t time;

	if (kstrtos64(text, 10, &time) < 0)
		return -EINVAL;
	move_time(chip_of(device), time);
	return length;
}
static DEVICE_ATTR_WO(time);

static ssize_t rings_show(struct device *device, struct device_attribute *attribute, char *text)
{
	const time64_t rings = chip_of(device)->rings;

	return rings ? sysfs_emit(text, "%lld\n", rings) : sysfs_emit(text, "\n");
}
static DEVICE_ATTR_RO(rings);

static ssize_t writes_show(struct device *device, struct device_attribute *attribute, char *text)
{
	return sysfs_emit(text, "%u\n", chip_of(device)->writes);
}
static DEVICE_ATTR_RO(writes);

/* As on the I2C bus, where this tells apart the chips that share a driver. */
static char model[32] = "plain";
module_param_string(model, model, sizeof(model), 0644);

static ssize_t name_show(struct device *device, struct device_attribute *attribute, char *text)
{
	return sysfs_emit(text, "%s\n", model);
}
static DEVICE_ATTR_RO(name);

static struct attribute *chip_attrs[] = {&dev_attr_quirks.attr, &dev_attr_time.attr,
					 &dev_attr_rings.attr,  &dev_attr_writes.attr,
					 &dev_attr_name.attr,   NULL};
ATTRIBUTE_GROUPS(chip);

/* Has the CMOS clock wake the machine at `time`, or with 0 not at all. */
static void cmos_wake_at(time64_t time)
{
	const unsigned char alarm_on = time ? RTC_AIE : 0;
	struct rtc_time parts;

	rtc_time64_to_tm(time, &parts);
	spin_lock_irq(&rtc_lock);
	CMOS_WRITE(bin2bcd(parts.tm_sec), RTC_SECONDS_ALARM);
	CMOS_WRITE(bin2bcd(parts.tm_min), RTC_MINUTES_ALARM);
	CMOS_WRITE(bin2bcd(parts.tm_hour), RTC_HOURS_ALARM);
	CMOS_READ(RTC_INTR_FLAGS);
	CMOS_WRITE((CMOS_READ(RTC_CONTROL) & ~RTC_AIE) | alarm_on, RTC_CONTROL);
	spin_unlock_irq(&rtc_lock);
	acpi_clear_event(ACPI_EVENT_RTC);
	if (time)
		acpi_enable_event(ACPI_EVENT_RTC, 0);
	else
		acpi_disable_event(ACPI_EVENT_RTC, 0);
}

/* This runs after the kernel's alarm timers have set their chip. */
static int chip_suspend_late(struct device *device)
{
	const time64_t beyond = cmos_time() + DAY;
	time64_t first = beyond;

	for (const struct chip *chip = chips; chip < chips + CHIP_COUNT; chip++)
		if (chip->rings && !chip->has[UNWIRED] && device_may_wakeup(&chip->device->dev))
			first = min(first, chip->rings - chip->offset);
	cmos_wake_at(first < beyond ? first : 0);
	return 0;
}

static int chip_resume_early(struct device *device)
{
	cmos_wake_at(0);
	return 0;
}

static void forget_rtc(void *context)
{
	struct chip *chip = context;

	mutex_lock(&chips_lock);
	chip->rtc = NULL;
	mutex_unlock(&chips_lock);
	device_init_wakeup(&chip->device->dev, false);
}

static int chip_probe(struct platform_device *device)
{
	struct chip *chip = &chips[device->id];
	struct rtc_device *rtc;

	if (!chip->present)
		return -ENODEV;
	rtc = devm_rtc_allocate_device(&device->dev);
	if (IS_ERR(rtc))
		return PTR_ERR(rtc);
	rtc->ops = &chip_operations;
	if (chip->has[READ_ONLY])
		rtc->range_max = U32_MAX;
	chip->rtc = rtc;
	tell_core_resolution(chip);
	device_set_wakeup_capable(&device->dev, true);
	device_set_wakeup_enable(&device->dev, !chip->has[NO_WAKEUP]);
	return devm_add_action_or_reset(&device->dev, forget_rtc, chip)
		       ?: devm_rtc_register_device(rtc);
}

static const struct dev_pm_ops chip_power = {
	.suspend_late = chip_suspend_late,
	.resume_early = chip_resume_early,
};

static const struct platform_device_id chip_ids[] = {{"fake-rtc"}, {}};

static struct platform_driver chip_driver = {
	.probe = chip_probe,
	.id_table = chip_ids,
	.driver = {.name = driver_name, .pm = &chip_power},
};

/* There is no way out: the kernel's alarm timers never give up the first RTC that they take. */
static int __init fake_rtc_init(void)
{
	int result = platform_driver_register(&chip_driver);

	for (int id = 0; id < CHIP_COUNT && result == 0; id++) {
		chips[id].device = platform_device_alloc("fake-rtc", id);
		if (!chips[id].device)
			return -ENOMEM;
		chips[id].device->dev.groups = chip_groups;
		result = platform_device_add(chips[id].device);
	}
	if (result == 0)
		queue_delayed_work(system_freezable_wq, &ticker, 0);
	return result;
}
module_init(fake_rtc_init);

MODULE_DESCRIPTION("RTC chips with quirks, for the guest tests of alarmfs");
MODULE_LICENSE("Dual MIT/GPL");
