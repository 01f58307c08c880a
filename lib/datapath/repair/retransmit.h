/* Answering a subscriber's NACK from the history (RFC 4585 6.2.1, RFC 4588, RFC 8723 7.1). */
#pragma once

#include "datapath/egress/egress.h"
#include "datapath/repair/history.h"
#include "rtp/rtcp.h"

void th_retransmit(struct th_egress *egress, struct th_history *history, struct th_stream *stream,
                   struct th_leg *leg, const struct th_rtcp *nack);
