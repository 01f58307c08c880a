/* Large zeroed areas, on huge pages where the kernel has them, and left out of core dumps. */
#pragma once

#include <stddef.h>

#define TH_HUGE_PAGE ((size_t)2 << 20)

/* NULL if there is no memory. */
void *th_area_new(size_t size);
void th_area_free(void *area, size_t size);
