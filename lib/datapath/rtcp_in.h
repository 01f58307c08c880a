/* RTCP from a peer. It ends here: what others need of it is written anew for them. */
#pragma once

#include "datapath/rtcp_replay.h"

/* `lookup` is NULL, unless the packet has waited for that answer of the control core. */
enum th_drop th_rtcp_receive(struct th_worker *worker, struct th_peer *peer,
                             struct th_arrival *arrival, uint8_t *plain,
                             const struct th_rtcp_lookup *lookup);
