/* Sends the padding with which an adaptive peer's path is probed for room. */
#pragma once

#include "datapath/egress/egress.h"

/* Sends what is due. Returns when more will be, or TH_NEVER. */
uint64_t th_probe_run(struct th_egress *egress, struct th_peer *peer);
