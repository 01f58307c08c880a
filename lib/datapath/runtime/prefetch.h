/*
 * Asking for cache lines ahead of their use. In a full relay, misses cost more than the cipher. A
 * Zen 5 core ignores requests beyond about 48 in flight, so callers spread them over their work.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* gcc deletes the calls of a function that does nothing but __builtin_prefetch. */
static inline void th_prefetch(const void *address)
{
    __asm__ volatile("prefetcht0 %a0" : : "p"(address));
}

/* This also takes the line from other cores, which a store would have to wait for. */
static inline void th_prefetch_to_write(const void *address)
{
    __asm__ volatile("prefetchw %a0" : : "p"(address));
}

static inline void th_prefetch_range(const void *start, const void *end)
{
    for (const char *at = (const char *)start - (uintptr_t)start % 64; at < (const char *)end;
         at += 64)
        th_prefetch(at);
}

static inline void th_prefetch_lines(const void *start, unsigned count)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++)
        th_prefetch((const uint8_t *)start + 64 * i);
}
