/* Asking for cache lines ahead of their use. In a full relay, misses cost more than the cipher. */
#pragma once

#include <stddef.h>
#include <stdint.h>

static inline void th_prefetch(const void *address)
{
    __asm__ volatile("prefetcht0 %a0" : : "p"(address));
}

static inline void th_prefetch_range(const void *start, const void *end)
{
    for (const char *at = (const char *)start - (uintptr_t)start % 64; at < (const char *)end;
         at += 64)
        th_prefetch(at);
}

/* Into L2 only, which has many more requests in flight than L1. */
static inline void th_prefetch_lines(const void *start, unsigned count)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++)
        __asm__ volatile("prefetcht1 %a0" : : "p"((const uint8_t *)start + 64 * i));
}
