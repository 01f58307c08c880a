/* The Internet checksum. Each call takes at most 65,535 bytes and reads none beyond them. */
#pragma once

#include <stddef.h>
#include <stdint.h>

static inline uint16_t th_checksum_fold(uint64_t sum)
{
    sum = (sum & 0xffffffff) + (sum >> 32);
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return (uint16_t)((sum & 0xffff) + (sum >> 16));
}

/* The folded one's complement sum (RFC 1071), not inverted, as a big-endian number. */
uint16_t th_checksum(const uint8_t *bytes, size_t len);

/* th_checksum picks among these by the CPU. */
uint16_t th_checksum_portable(const uint8_t *bytes, size_t len);
uint16_t th_checksum_avx2(const uint8_t *bytes, size_t len);
uint16_t th_checksum_avx512(const uint8_t *bytes, size_t len); /* needs AVX-512BW */
