/*
 * The memory of all that workers touch: whole cache lines, packed on huge pages. With many peers, a
 * TLB miss on a small page costs more than the cache miss behind it.
 */
#pragma once

#include <stddef.h>
#include <sys/queue.h>

#include "control/config/prefault.h"

/* Free blocks of up to this many lines have a list for each size. Larger ones share the last. */
#define TH_HEAP_BINS 512

/* Valid when zeroed. */
struct th_heap {
    LIST_HEAD(, th_heap_area) areas;
    LIST_HEAD(, th_heap_block) bins[TH_HEAP_BINS];
    size_t mapped; /* bytes, as is `used` */
    size_t used;
    struct th_prefault reserve; /* huge pages for the next areas */
    size_t reserve_taken;
};

/* Returns zeroed memory that is aligned to a cache line, or NULL. `size` is not 0. */
void *th_heap_alloc(struct th_heap *heap, size_t size);
/* Wipes the object, which may be NULL. Its memory serves later ones of any size. */
void th_heap_free(struct th_heap *heap, void *object);
/* Has another core make `size` bytes ready for what comes next. It frees the last call's rest. */
void th_heap_expect(struct th_heap *heap, size_t size);
void th_heap_destroy(struct th_heap *heap);
