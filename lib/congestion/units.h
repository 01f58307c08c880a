/* Arithmetic on times in microseconds, rates in bits a second and sizes in bytes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TH_MSEC(count) ((count)*INT64_C(1000))

static inline int64_t th_least(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static inline int64_t th_most(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static inline int64_t th_clamp(int64_t value, int64_t low, int64_t high)
{
    return th_most(low, th_least(value, high));
}

static inline int64_t th_percent(int64_t value, int64_t percent)
{
    return value * percent / 100;
}

static inline int64_t th_rate_of(int64_t bytes, int64_t time)
{
    return bytes * 8000000 / th_most(time, 1);
}

static inline int64_t th_time_for(int64_t bytes, int64_t rate)
{
    return bytes * 8000000 / th_most(rate, 1);
}

static inline int64_t th_bytes_in(int64_t rate, int64_t time)
{
    return rate * time / 8000000;
}
