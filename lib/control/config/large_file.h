/*
 * A large file makes millions of small allocations, and their page faults and TLB misses would be a
 * fifth of a start. So malloc's heap grows on huge pages while such a file is read and applied.
 */
#pragma once

#include "control/config/prefault.h"

/* Prepares the heap for a file of that length. It does nothing for a small one, and cannot fail. */
void th_large_file_begin(struct th_prefault *prefault, size_t file_len);
/* Gives what is free back to the kernel. Call it after freeing what was read from the file. */
void th_large_file_end(struct th_prefault *prefault);
