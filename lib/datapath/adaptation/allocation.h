/* Shares an adaptive peer's estimate among its videos, and has selection carry that out. */
#pragma once

#include "datapath/tables/stream.h"

/* Videos beyond this many stay paused. */
#define TH_SHARES_MAX 256

/* Allocates if that is due. Returns when it next is, or TH_NEVER. */
uint64_t th_allocation_run(struct th_runtime *runtime, const struct th_peer *peer);
/* Fetches what that will touch, in stages as a timer's `prefetch` does. */
void th_allocation_prefetch(const struct th_adaptation *adaptation, unsigned stage);
