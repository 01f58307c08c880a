/* The heap of the workers' tables. */
#include <stdbool.h>
#include <stdlib.h>

#include "control/tables/heap.h"
#include "datapath/runtime/memory.h"
#include "unit.h"

#define OBJECTS 2000

static struct th_heap heap;

static bool is_filled(const uint8_t *object, size_t size, uint8_t byte)
{
    return object[0] == byte && memcmp(object, object + 1, size - 1) == 0;
}

static void test_objects_start_zeroed_never_overlap_and_all_come_back(void)
{
    static uint8_t *objects[OBJECTS];
    static size_t sizes[OBJECTS];
    unsigned seed = 1;
    unsigned faults = 0;
    for (unsigned turn = 0; turn < 30 * OBJECTS; turn++) {
        unsigned i = (unsigned)rand_r(&seed) % OBJECTS;
        faults += objects[i] && !is_filled(objects[i], sizes[i], (uint8_t)(i | 1));
        th_heap_free(&heap, objects[i]);
        size_t limit = turn % 1000 == 0 ? 2 * TH_HUGE_PAGE : turn % 50 == 0 ? 100000 : 4000;
        sizes[i] = 1 + (size_t)rand_r(&seed) % limit;
        objects[i] = th_heap_alloc(&heap, sizes[i]);
        faults += (uintptr_t)objects[i] % 64 != 0 || !is_filled(objects[i], sizes[i], 0);
        memset(objects[i], (int)(i | 1), sizes[i]);
    }
    for (unsigned i = 0; i < OBJECTS; i++)
        th_heap_free(&heap, objects[i]);
    CU_ASSERT_EQUAL(faults, 0);
    CU_ASSERT(heap.used == 0 && heap.mapped <= TH_HUGE_PAGE);
    th_heap_destroy(&heap);
}

static void test_sizes_around_a_huge_page(void)
{
    for (size_t size = TH_HUGE_PAGE - 8384; size <= TH_HUGE_PAGE - 8128; size += 64) {
        uint8_t *object = th_heap_alloc(&heap, size);
        CU_ASSERT(is_filled(object, size, 0));
        th_heap_free(&heap, memset(object, 1, size));
        CU_ASSERT(heap.used == 0 && heap.mapped <= TH_HUGE_PAGE);
    }
    th_heap_destroy(&heap);
}

/* Rooms that all fill at the same pace leave behind blocks that are too small for any of them. */
static void test_lists_that_grow_together_reuse_what_they_leave(void)
{
    static void *lists[OBJECTS];
    for (size_t size = 1500; size <= 15000; size += 1500) {
        for (unsigned i = 0; i < OBJECTS; i++) {
            void *larger = th_heap_alloc(&heap, size);
            th_heap_free(&heap, lists[i]);
            lists[i] = larger;
        }
    }
    CU_ASSERT(heap.mapped <= heap.used + heap.used / 8);
    for (unsigned i = 0; i < OBJECTS; i++)
        th_heap_free(&heap, lists[i]);
    th_heap_destroy(&heap);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_objects_start_zeroed_never_overlap_and_all_come_back),
        UNIT_TEST(test_sizes_around_a_huge_page),
        UNIT_TEST(test_lists_that_grow_together_reuse_what_they_leave),
        CU_TEST_INFO_NULL,
    };
    return unit_run("heap", tests);
}
