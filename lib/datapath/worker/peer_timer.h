/* Each peer has one timer, which runs whatever is due for it in any stage. */
#pragma once

#include "datapath/runtime/timer.h"

/* The `fire` of a peer's timer. Its context is the worker's th_egress. */
void th_peer_timer_fire(void *context, struct th_timer *timer);
