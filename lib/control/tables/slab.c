#include "control/tables/slab.h"

#include <string.h>

#include "datapath/runtime/memory.h"

/* The macros of this header do nothing in a build without ASan. */
#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(address, size) ((void)0)
#endif

#define LINK_ROOM 128

void *th_slab_alloc(struct th_slab *slab)
{
    void **object = slab->freed;
    if (object) {
        ASAN_UNPOISON_MEMORY_REGION(object, slab->size);
        slab->freed = *object;
        *object = NULL;
        return object;
    }
    if (slab->unused_len < slab->size) {
        void **area = th_area_new(TH_HUGE_PAGE);
        if (!area)
            return NULL;
        *area = slab->areas;
        slab->areas = area;
        slab->unused = (char *)area + LINK_ROOM;
        slab->unused_len = TH_HUGE_PAGE - LINK_ROOM;
    }
    object = (void **)slab->unused;
    slab->unused += slab->size;
    slab->unused_len -= slab->size;
    return object;
}

void th_slab_free(struct th_slab *slab, void *object)
{
    explicit_bzero(object, slab->size);
    *(void **)object = slab->freed;
    slab->freed = object;
    ASAN_POISON_MEMORY_REGION(object, slab->size);
}

void th_slab_destroy(struct th_slab *slab)
{
    while (slab->areas) {
        void **area = slab->areas;
        slab->areas = *area;
        ASAN_UNPOISON_MEMORY_REGION(area, TH_HUGE_PAGE);
        th_area_free(area, TH_HUGE_PAGE);
    }
}
