// SPDX-License-Identifier: MIT
/*
 * A charger and a battery under the kernel's power supply core, for guests. A write to the
 * parameter `online` or `capacity` sends the uevent that real hardware would.
 */
#include <linux/module.h>
#include <linux/power_supply.h>

static int online = 1;
static int capacity = 80;
static struct power_supply *charger;
static struct power_supply *battery;

static int get_property(struct power_supply *supply, enum power_supply_property property,
			union power_supply_propval *value)
{
	if (property == POWER_SUPPLY_PROP_STATUS)
		value->intval =
			online ? POWER_SUPPLY_STATUS_CHARGING : POWER_SUPPLY_STATUS_DISCHARGING;
	else
		value->intval = property == POWER_SUPPLY_PROP_ONLINE ? online : capacity;
	return 0;
}

static const enum power_supply_property charger_properties[] = {POWER_SUPPLY_PROP_ONLINE};
static const enum power_supply_property battery_properties[] = {POWER_SUPPLY_PROP_STATUS,
								POWER_SUPPLY_PROP_CAPACITY};

static const struct power_supply_desc charger_description = {
	.name = "AC",
	.type = POWER_SUPPLY_TYPE_MAINS,
	.properties = charger_properties,
	.num_properties = ARRAY_SIZE(charger_properties),
	.get_property = get_property,
};

static const struct power_supply_desc battery_description = {
	.name = "BAT0",
	.type = POWER_SUPPLY_TYPE_BATTERY,
	.properties = battery_properties,
	.num_properties = ARRAY_SIZE(battery_properties),
	.get_property = get_property,
};

static int set_parameter(const char *text, const struct kernel_param *parameter)
{
	const int result = param_set_int(text, parameter);

	if (battery)
		power_supply_changed(parameter->arg == &online ? charger : battery);
	return result;
}

static const struct kernel_param_ops parameter_operations = {.set = set_parameter,
							     .get = param_get_int};
module_param_cb(online, &parameter_operations, &online, 0644);
module_param_cb(capacity, &parameter_operations, &capacity, 0644);

static int __init fake_power_init(void)
{
	charger = power_supply_register_no_ws(NULL, &charger_description, NULL);
	if (IS_ERR(charger))
		return PTR_ERR(charger);
	battery = power_supply_register_no_ws(NULL, &battery_description, NULL);
	if (IS_ERR(battery))
		power_supply_unregister(charger);
	return PTR_ERR_OR_ZERO(battery);
}

module_init(fake_power_init);
MODULE_LICENSE("Dual MIT/GPL");
MODULE_DESCRIPTION("A charger and a battery for the tests of alarmfs");
