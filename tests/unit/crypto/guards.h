/* Memory between guard pages, which catch what ASan cannot see in assembly or masked accesses. */
#pragma once

#include "unit.h"

#include <stdlib.h>
#include <sys/mman.h>

#define GUARD_LEN ((size_t)4096)
#define GUARDED_LEN (17 * GUARD_LEN) /* a little over 64 KiB */

/* GUARDED_LEN random bytes. */
static inline uint8_t *map_between_guards(uint64_t *seed)
{
    uint8_t *map =
        mmap(NULL, GUARDED_LEN + 2 * GUARD_LEN, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (map == MAP_FAILED || mprotect(map + GUARD_LEN, GUARDED_LEN, PROT_READ | PROT_WRITE) != 0)
        abort();
    unit_fill(seed, map + GUARD_LEN, GUARDED_LEN);
    return map + GUARD_LEN;
}
