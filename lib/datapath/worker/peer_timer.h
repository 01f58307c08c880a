/* Each peer has one timer, which runs whatever is due for it, and an adaptive one has a second. */
#pragma once

#include "datapath/runtime/timer.h"

/* The `fire` of a peer's timer. Its context is the worker's th_egress. */
void th_peer_timer_fire(void *context, struct th_timer *timer);
/* The `fire` of the second, which paces, allocates and probes. Its context is the th_worker. */
void th_adaptation_timer_fire(void *context, struct th_timer *timer);
