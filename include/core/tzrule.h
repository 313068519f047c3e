/* POSIX TZ rules, such as `CET-1CEST,M3.5.0,M10.5.0/3`, with RFC 9636's wider times of day. */
#ifndef ALARMFS_CORE_TZRULE_H
#define ALARMFS_CORE_TZRULE_H

#include "core/zone_table.h"

/* Makes `zone` follow the rule from the instant `from` on. Returns 0, -EINVAL or -ENOMEM. */
int tzrule_apply(const char *text, nsec_t from, struct zone *zone);

#endif
