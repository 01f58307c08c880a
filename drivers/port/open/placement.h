/* Where the relay's threads and memory go. A `node` of -1 means no preference. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

/*
 * Writes the value of the EAL's --lcores, within the process's affinity mask. With `pin`, and a CPU
 * to spare for the control core, each worker gets one to itself; else the scheduler places them.
 */
void th_place_lcores(FILE *out, unsigned workers, int node, bool pin);

/*
 * Makes this thread, and those that it starts, prefer the node's memory. A policy that the operator
 * has set with numactl is left alone.
 */
void th_place_memory(int node);

/* Moves the heap of an EAL with --no-huge to transparent hugepages. No thread may be using it. */
void th_place_heap(void);
