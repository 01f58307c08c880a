/* What the relay asks of a publisher: keyframes by PLI or FIR, and lost packets by NACK. */
#pragma once

#include "datapath/egress/egress.h"

/* Asks now, or when the last request is 500 ms old. */
void th_request_keyframe(struct th_runtime *runtime, struct th_stream *stream, bool by_fir);

/* Sends the stream's requests that are due. Returns when the next is, or TH_NEVER. */
uint64_t th_requests_send(struct th_egress *egress, struct th_stream *stream);
