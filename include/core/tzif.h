/* The files of the zone database: TZif, versions 1 to 4 (RFC 9636). */
#ifndef ALARMFS_CORE_TZIF_H
#define ALARMFS_CORE_TZIF_H

#include "core/zone_table.h"

/*
 * Makes a zone that has no name yet; end it with zone_finish(). Returns 0, -ENOMEM, -EINVAL, or
 * -ENOTSUP for a file that counts leap seconds, which the kernel's clock does not.
 */
int tzif_parse(const void *bytes, size_t length, struct zone *zone);

#endif
