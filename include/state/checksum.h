/* The 32-bit FNV-1a hash, which changes whenever any one byte does. */
#ifndef ALARMFS_STATE_CHECKSUM_H
#define ALARMFS_STATE_CHECKSUM_H

#include <stddef.h>
#include <stdint.h>

#define CHECKSUM_START UINT32_C(2166136261)

static inline uint32_t checksum_add_byte(uint32_t sum, uint8_t byte)
{
	return (sum ^ byte) * UINT32_C(16777619);
}

static inline uint32_t checksum_add(uint32_t sum, const void *bytes, size_t length)
{
	for (size_t i = 0; i < length; i++)
		sum = checksum_add_byte(sum, ((const uint8_t *)bytes)[i]);
	return sum;
}

#endif
