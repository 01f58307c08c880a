/* Opening SRTCP, and checking it for replay. */
#pragma once

#include "datapath/ingress/ingress.h"
#include "datapath/rtcp/replay.h"

/*
 * Fetches what a packet that this route has matched will touch. Stage 0 is for when the route is
 * found, and stage 1 for some time later. th_rtcp_receive does the rest.
 */
void th_rtcp_receive_prefetch(struct th_ingress *ingress, const struct th_route *route,
                              unsigned stage);

/* `lookup` is NULL, unless the packet has waited for that answer of the control core. */
enum th_drop th_rtcp_receive(struct th_ingress *ingress, struct th_peer *peer,
                             struct th_arrival *arrival, uint8_t *plain,
                             const struct th_rtcp_lookup *lookup);
