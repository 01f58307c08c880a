/* The CPUs that the benchmark may use. Number 0 is the one that it started on. */
#pragma once

/* Call it before any thread is pinned. */
void cpus_find(void);
unsigned cpus_count(void);
/* Returns the kernel's number for a CPU. Numbers beyond the count start again at 0. */
unsigned cpus_id(unsigned number);
/* Keeps the calling thread on that CPU. */
void cpus_pin(unsigned number);
