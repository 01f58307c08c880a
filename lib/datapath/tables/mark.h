/*
 * A high-water mark that outlives the process: one word of a file that the control core has mapped.
 * A worker stores it with an ordinary write, which the kernel keeps even through kill -9.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define TH_MARK_BITS 49 /* values reach 2^48 itself */

/* The value, under 15 check bits. A word of all zeros or all ones is invalid. */
struct th_mark {
    _Atomic uint64_t word;
};

static inline uint64_t th_mark_encode(uint64_t value)
{
    uint64_t check = (value + 1) * UINT64_C(0x9e3779b97f4a7c15) >> TH_MARK_BITS;
    return check << TH_MARK_BITS | value;
}

/* Relaxed: a mark has one writer at a time, and changes hands only through a worker's command. */
static inline void th_mark_store(struct th_mark *mark, uint64_t value)
{
    atomic_store_explicit(&mark->word, th_mark_encode(value), memory_order_relaxed);
}

static inline uint64_t th_mark_load(const struct th_mark *mark)
{
    uint64_t word = atomic_load_explicit(&mark->word, memory_order_relaxed);
    return word & ((UINT64_C(1) << TH_MARK_BITS) - 1);
}

static inline bool th_mark_valid(const struct th_mark *mark)
{
    return atomic_load_explicit(&mark->word, memory_order_relaxed) ==
           th_mark_encode(th_mark_load(mark));
}
