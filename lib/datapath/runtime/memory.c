#include "datapath/runtime/memory.h"

#include <stdint.h>
#include <sys/mman.h>

static size_t whole_pages(size_t size)
{
    return (size + TH_HUGE_PAGE - 1) / TH_HUGE_PAGE * TH_HUGE_PAGE;
}

void *th_area_new(size_t size)
{
    size = whole_pages(size);
    uint8_t *map =
        mmap(NULL, size + TH_HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (map == MAP_FAILED)
        return NULL;
    /* The kernel uses a huge page only for a range that is aligned to one. */
    size_t before = -(uintptr_t)map % TH_HUGE_PAGE;
    if (before)
        munmap(map, before);
    munmap(map + before + size, TH_HUGE_PAGE - before);
    madvise(map + before, size, MADV_HUGEPAGE);
    madvise(map + before, size, MADV_DONTDUMP);
    return map + before;
}

void th_area_free(void *area, size_t size)
{
    if (area)
        munmap(area, whole_pages(size));
}
