#include "control/config/large_file.h"

#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* Below this, a file's allocations fill only a few huge pages. */
#define LARGE_FILE (1 << 20)
/* The JSON, the specs and the names take about this many times the text. */
#define HEAP_PER_BYTE 12
/* These two are the most to which glibc raises its thresholds by itself. */
#define MMAP_THRESHOLD (32 << 20)
#define TRIM_THRESHOLD (64 << 20)
#define MMAP_MAX_DEFAULT 65536

void th_large_file_begin(struct th_prefault *prefault, size_t file_len)
{
    if (file_len < LARGE_FILE)
        return;
    /* The block must come from the heap, and must stay a part of it when it is freed. */
    mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD);
    mallopt(M_TRIM_THRESHOLD, -1);
    mallopt(M_MMAP_MAX, 0);
    size_t size = file_len * HEAP_PER_BYTE;
    char *block = malloc(size);
    mallopt(M_MMAP_MAX, MMAP_MAX_DEFAULT);
    prefault->size = size;
    if (block) {
        char *start = block - (uintptr_t)block % (uintptr_t)getpagesize();
        madvise(start, size, MADV_HUGEPAGE);
        th_prefault_start(prefault, start, size);
    }
    free(block);
}

void th_large_file_end(struct th_prefault *prefault)
{
    if (!prefault->size)
        return;
    th_prefault_stop(prefault);
    prefault->size = 0;
    mallopt(M_TRIM_THRESHOLD, TRIM_THRESHOLD);
    malloc_trim(0);
}
