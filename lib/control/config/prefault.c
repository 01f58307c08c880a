#include "control/config/prefault.h"

#include <sys/mman.h>
#include <sys/param.h>

#include "datapath/runtime/memory.h"

/* Each step holds up other threads' mmap calls, so it is only one huge page. */
static void *run(void *argument)
{
    struct th_prefault *prefault = argument;
    for (size_t at = 0; at < prefault->size && !atomic_load(&prefault->stopping);
         at += TH_HUGE_PAGE)
        if (madvise(prefault->start + at, MIN(TH_HUGE_PAGE, prefault->size - at),
                    MADV_POPULATE_WRITE))
            break;
    return NULL;
}

void th_prefault_start(struct th_prefault *prefault, void *start, size_t size)
{
    *prefault = (struct th_prefault){.start = start, .size = size};
    th_background_start(&prefault->background, run, prefault);
}

void th_prefault_stop(struct th_prefault *prefault)
{
    atomic_store(&prefault->stopping, true);
    th_background_wait(&prefault->background);
}
