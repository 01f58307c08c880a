/* What the relay asks of a publisher: keyframes by PLI or FIR, and lost packets by NACK. */
#pragma once

#include "datapath/egress/egress.h"

/* Passes on a subscriber's PLI or FIR, later and later if that subscriber keeps asking. */
void th_requests_take_keyframe(struct th_runtime *runtime, struct th_stream *stream,
                               struct th_leg *leg, bool by_fir);

/* Sends the stream's requests that are due. Returns when the next is, or TH_NEVER. */
uint64_t th_requests_send(struct th_egress *egress, struct th_stream *stream);
