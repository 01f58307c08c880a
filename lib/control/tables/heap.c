#include "control/tables/heap.h"

#include <malloc.h>
#include <stdalign.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "datapath/runtime/memory.h"

#define LINE ((size_t)64)
#define AREA_LINES (TH_HUGE_PAGE / LINE)
#define FIRST_LINE (sizeof(struct th_heap_area) / LINE)

/* AddressSanitizer finds overruns and leaks only in memory that it has handed out itself. */
extern void __asan_init(void) __attribute__((weak)); /* NOLINT: the name is the sanitizer's */

/* One huge page that is cut into blocks, or as many as one large object needs. */
struct th_heap_area {
    alignas(LINE) LIST_ENTRY(th_heap_area) link;
    size_t size;
    uint64_t starts[AREA_LINES / 64]; /* a bit for each line at which a block begins */
    uint64_t unused[AREA_LINES / 64]; /* the same, for the free blocks alone */
};

/* A free block is all zeros behind this. No two free blocks are neighbours. */
struct th_heap_block {
    LIST_ENTRY(th_heap_block) link;
    size_t lines;
};

static struct th_heap_area *area_of(void *block)
{
    return (struct th_heap_area *)((char *)block - (uintptr_t)block % TH_HUGE_PAGE);
}

static size_t line_of(const void *block)
{
    return (uintptr_t)block % TH_HUGE_PAGE / LINE;
}

static void *block_at(struct th_heap_area *area, size_t line)
{
    return (char *)area + line * LINE;
}

static bool has_bit(const uint64_t *bits, size_t line)
{
    return bits[line / 64] >> line % 64 & 1;
}

static void flip_bit(uint64_t *bits, size_t line)
{
    bits[line / 64] ^= UINT64_C(1) << line % 64;
}

/* Where the block after the one at `line` begins, or AREA_LINES. */
static size_t next_start(const struct th_heap_area *area, size_t line)
{
    size_t word = line / 64;
    uint64_t bits = area->starts[word] & ~UINT64_C(1) << line % 64;
    while (!bits && ++word < AREA_LINES / 64)
        bits = area->starts[word];
    return bits ? 64 * word + (size_t)__builtin_ctzll(bits) : AREA_LINES;
}

/* The area's own header counts as a block in use, so there always is one. */
static size_t previous_start(const struct th_heap_area *area, size_t line)
{
    size_t word = line / 64;
    uint64_t bits = area->starts[word] & ((UINT64_C(1) << line % 64) - 1);
    while (!bits)
        bits = area->starts[--word];
    return 64 * word + 63 - (size_t)__builtin_clzll(bits);
}

static size_t bin_of(size_t lines)
{
    return (lines < TH_HEAP_BINS ? lines : TH_HEAP_BINS) - 1;
}

static void add_free(struct th_heap *heap, struct th_heap_block *block, size_t lines)
{
    flip_bit(area_of(block)->starts, line_of(block));
    flip_bit(area_of(block)->unused, line_of(block));
    block->lines = lines;
    LIST_INSERT_HEAD(&heap->bins[bin_of(lines)], block, link);
}

/* Undoes add_free, and returns the block's lines. */
static size_t take_free(struct th_heap_block *block)
{
    size_t lines = block->lines;
    flip_bit(area_of(block)->starts, line_of(block));
    flip_bit(area_of(block)->unused, line_of(block));
    LIST_REMOVE(block, link);
    memset(block, 0, sizeof(*block));
    return lines;
}

static struct th_heap_block *best_fit(const struct th_heap *heap, size_t lines)
{
    for (size_t bin = bin_of(lines); bin < TH_HEAP_BINS; bin++) {
        struct th_heap_block *block;
        LIST_FOREACH (block, &heap->bins[bin], link) {
            if (block->lines >= lines)
                return block;
        }
    }
    return NULL;
}

void th_heap_expect(struct th_heap *heap, size_t size)
{
    struct th_prefault *reserve = &heap->reserve;
    th_prefault_stop(reserve);
    if (heap->reserve_taken < reserve->size)
        th_area_free(reserve->start + heap->reserve_taken, reserve->size - heap->reserve_taken);
    reserve->size = heap->reserve_taken = 0;
    size -= size % TH_HUGE_PAGE;
    void *start = size && !__asan_init ? th_area_new(size) : NULL;
    if (start)
        th_prefault_start(reserve, start, size);
}

static void *map_area(struct th_heap *heap, size_t size)
{
    if (size != TH_HUGE_PAGE || heap->reserve_taken == heap->reserve.size)
        return th_area_new(size);
    heap->reserve_taken += size;
    return heap->reserve.start + heap->reserve_taken - size;
}

/* Returns its first block, which is not marked yet. */
static void *add_area(struct th_heap *heap, size_t lines)
{
    struct th_heap_area *area = map_area(heap, lines * LINE);
    if (!area)
        return NULL;
    area->size = lines * LINE;
    heap->mapped += area->size;
    flip_bit(area->starts, 0);
    LIST_INSERT_HEAD(&heap->areas, area, link);
    return block_at(area, FIRST_LINE);
}

static void remove_area(struct th_heap *heap, struct th_heap_area *area)
{
    LIST_REMOVE(area, link);
    heap->mapped -= area->size;
    th_area_free(area, area->size);
}

void *th_heap_alloc(struct th_heap *heap, size_t size)
{
    size_t lines = (size + LINE - 1) / LINE;
    if (__asan_init) {
        void *object = aligned_alloc(LINE, lines * LINE);
        return object ? memset(object, 0, lines * LINE) : NULL;
    }
    if (FIRST_LINE + lines > AREA_LINES) {
        void *object = add_area(heap, FIRST_LINE + lines);
        heap->used += object ? lines * LINE : 0;
        return object;
    }

    struct th_heap_block *block = best_fit(heap, lines);
    size_t found = block ? take_free(block) : AREA_LINES - FIRST_LINE;
    if (!block && !(block = add_area(heap, AREA_LINES)))
        return NULL;
    flip_bit(area_of(block)->starts, line_of(block));
    if (found > lines)
        add_free(heap, block_at(area_of(block), line_of(block) + lines), found - lines);
    heap->used += lines * LINE;
    return block;
}

void th_heap_free(struct th_heap *heap, void *object)
{
    if (!object)
        return;
    if (__asan_init) {
        explicit_bzero(object, malloc_usable_size(object));
        free(object);
        return;
    }
    struct th_heap_area *area = area_of(object);
    if (area->size > TH_HUGE_PAGE) {
        explicit_bzero(object, area->size - sizeof(*area));
        heap->used -= area->size - sizeof(*area);
        remove_area(heap, area);
        return;
    }
    size_t start = line_of(object);
    size_t end = next_start(area, start);
    size_t before = previous_start(area, start);
    explicit_bzero(object, (end - start) * LINE);
    heap->used -= (end - start) * LINE;
    flip_bit(area->starts, start);
    if (end < AREA_LINES && has_bit(area->unused, end))
        end += take_free(block_at(area, end));
    if (has_bit(area->unused, before))
        start -= take_free(block_at(area, before));
    /* The newest area stays, or one peer's coming and going could map and unmap it each time. */
    if (end - start == AREA_LINES - FIRST_LINE && area != LIST_FIRST(&heap->areas))
        remove_area(heap, area);
    else
        add_free(heap, block_at(area, start), end - start);
}

void th_heap_destroy(struct th_heap *heap)
{
    th_heap_expect(heap, 0);
    while (!LIST_EMPTY(&heap->areas))
        remove_area(heap, LIST_FIRST(&heap->areas));
    *heap = (struct th_heap){0};
}
