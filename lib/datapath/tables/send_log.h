/* The size and the time of the latest packets that had a transport-wide number. */
#pragma once

#include "net/frame.h"

/* Enough for 20 Mbit/s with a second between a packet and its feedback. */
#define TH_SEND_LOG_PACKETS 2048
#define TH_SEND_LOG_SIZE_BITS 11
/* Times are kept in steps of 64 microseconds, which the rest of the word holds for two minutes. */
#define TH_SEND_LOG_TIME_SHIFT 6

_Static_assert(TH_MTU_MAX < 1 << TH_SEND_LOG_SIZE_BITS, "a datagram's size fits");

struct th_send_log {
    uint32_t entries[TH_SEND_LOG_PACKETS]; /* by number */
};

static inline uint32_t th_send_log_time_bits(uint64_t now)
{
    return (uint32_t)(now >> TH_SEND_LOG_TIME_SHIFT) << TH_SEND_LOG_SIZE_BITS;
}

static inline void th_send_log_add(struct th_send_log *log, uint16_t number, size_t len,
                                   uint64_t now)
{
    log->entries[number % TH_SEND_LOG_PACKETS] = th_send_log_time_bits(now) | (uint32_t)len;
}

/* The datagram's length, or 0 if no packet with this number has been logged. */
static inline uint16_t th_send_log_len(const struct th_send_log *log, uint16_t number)
{
    return log->entries[number % TH_SEND_LOG_PACKETS] & ((1U << TH_SEND_LOG_SIZE_BITS) - 1);
}

/*
 * Gives the low bits of each packet's time, and its length plus `header_len`. The arrays hold
 * `count` rounded up to four. Returns the sum of the lengths alone.
 */
static inline uint32_t th_send_log_read(const struct th_send_log *log, uint16_t first, size_t count,
                                        uint32_t header_len, uint64_t now, uint32_t *times,
                                        uint32_t *sizes)
{
    typedef uint32_t four __attribute__((vector_size(16)));
    const uint32_t step_now = (uint32_t)(now >> TH_SEND_LOG_TIME_SHIFT);
    four sums = {0};
    for (size_t i = 0; i < count; i += 4) {
        size_t at = (first + i) % TH_SEND_LOG_PACKETS;
        four entries;
        if (at + 4 <= TH_SEND_LOG_PACKETS && i + 4 <= count) {
            memcpy(&entries, &log->entries[at], sizeof(entries));
        } else {
            uint32_t last[4] = {0};
            for (size_t j = 0; j < 4 && i + j < count; j++)
                last[j] = log->entries[(at + j) % TH_SEND_LOG_PACKETS];
            memcpy(&entries, last, sizeof(entries));
        }
        four lens = entries & ((1U << TH_SEND_LOG_SIZE_BITS) - 1);
        four ages = (th_send_log_time_bits(now) - (entries - lens)) >> TH_SEND_LOG_SIZE_BITS;
        four then = (step_now - ages) << TH_SEND_LOG_TIME_SHIFT;
        sums += lens;
        lens += header_len;
        memcpy(times + i, &then, sizeof(then));
        memcpy(sizes + i, &lens, sizeof(lens));
    }
    return sums[0] + sums[1] + sums[2] + sums[3];
}
