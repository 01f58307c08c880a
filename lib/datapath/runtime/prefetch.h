/* Asking for cache lines ahead of their use. In a full relay, misses cost more than the cipher. */
#pragma once

#include <stddef.h>
#include <stdint.h>

static inline void th_prefetch(const void *address)
{
    __builtin_prefetch(address, 0, 3);
}

/* Into L2 only, which has many more requests in flight than L1. */
static inline void th_prefetch_lines(const void *start, unsigned count)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch((const uint8_t *)start + 64 * i, 0, 2);
}
