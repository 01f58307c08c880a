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

static inline uint64_t th_send_log_time(const struct th_send_log *log, uint16_t number,
                                        uint64_t now)
{
    uint32_t then = log->entries[number % TH_SEND_LOG_PACKETS] - th_send_log_len(log, number);
    uint64_t age = (th_send_log_time_bits(now) - then) >> TH_SEND_LOG_SIZE_BITS;
    return ((now >> TH_SEND_LOG_TIME_SHIFT) - age) << TH_SEND_LOG_TIME_SHIFT;
}
