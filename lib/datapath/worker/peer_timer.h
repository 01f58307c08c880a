/*
 * A peer has one timer for transport-wide feedback, and one that runs whatever else is due for it.
 * An adaptive peer has a third, which paces, allocates and probes.
 */
#pragma once

#include "datapath/worker/worker.h"

void th_peer_timers_set_up(struct th_peer *peer, struct th_egress *egress);
void th_adaptation_timer_set_up(struct th_adaptation *adaptation, struct th_worker *worker);
