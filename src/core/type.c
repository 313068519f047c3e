#include "core/type.h"

const struct type_info type_table[TYPE_COUNT] = {
	[TYPE_RTC_WAKEUP] = {"rtc_wakeup", BASE_WALL, .wakes = true},
	[TYPE_RTC] = {"rtc", BASE_WALL, .wakes = false},
	[TYPE_ELAPSED_WAKEUP] = {"elapsed_realtime_wakeup", BASE_BOOT, .wakes = true},
	[TYPE_ELAPSED] = {"elapsed_realtime", BASE_BOOT, .wakes = false},
	[TYPE_SYSTEMTIME] = {"systemtime", BASE_MONOTONIC, .wakes = false},
	[TYPE_POWER_ON] = {"power_on", BASE_WALL, .wakes = true, .powers_on = true},
};

nsec_t moment_convert(const struct moment *now, nsec_t time, enum time_base from, enum time_base to)
{
	return nsec_add(time, now->on[to] - now->on[from]);
}
