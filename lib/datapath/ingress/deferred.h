/* Authentic packets that wait on their worker while the control core is asked about their SSRC. */
#pragma once

#include "datapath/ingress/ingress.h"
#include "datapath/runtime/notice.h"

/* Sends the question. On TH_DEFERRED it has taken the arrival's frame. */
enum th_drop th_defer(struct th_ingress *ingress, struct th_peer *peer, struct th_arrival *arrival,
                      struct th_notice question);

/* Counts how a waiting packet has ended, and takes it off the list. */
void th_deferred_finish(struct th_ingress *ingress, struct th_deferred *deferred,
                        enum th_drop outcome);
/* Drops the waiting packets of a peer that is leaving. */
void th_deferred_abandon(struct th_ingress *ingress, const struct th_peer *peer);
