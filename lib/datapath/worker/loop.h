/* The worker loop, and what a worker does when it has nothing to do. */
#pragma once

#include "datapath/worker/worker.h"

/* One turn: timers, a burst from each source, then commands. Returns how much it handled. */
unsigned th_worker_turn(struct th_worker *worker, uint64_t now);
/* A worker's thread. The argument is the th_worker. */
int th_worker_main(void *argument);
