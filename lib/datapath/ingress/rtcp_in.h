/* Opening SRTCP, and checking it for replay. */
#pragma once

#include "datapath/ingress/ingress.h"
#include "datapath/rtcp/replay.h"

/* `lookup` is NULL, unless the packet has waited for that answer of the control core. */
enum th_drop th_rtcp_receive(struct th_ingress *ingress, struct th_peer *peer,
                             struct th_arrival *arrival, uint8_t *plain,
                             const struct th_rtcp_lookup *lookup);
