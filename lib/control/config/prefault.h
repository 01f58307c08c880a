/*
 * Has the kernel supply memory on another core, ahead of its use. Clearing fresh pages is up to a
 * third of a large start.
 */
#pragma once

#include <stdatomic.h>

#include "control/config/background.h"

/* All zeros is one that is not running. It must not move while it runs. */
struct th_prefault {
    char *start;
    size_t size;
    atomic_bool stopping;
    struct th_background background;
};

/*
 * `start` is page-aligned. The contents never change, so the memory may be in use meanwhile. If
 * there is no thread to be had, the user takes the faults.
 */
void th_prefault_start(struct th_prefault *prefault, void *start, size_t size);
void th_prefault_stop(struct th_prefault *prefault);
