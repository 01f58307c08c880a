/* What feedback, repair and selection learn from each packet of a stream that uses them. */
#pragma once

#include "datapath/tables/packet.h"

/* For a media packet, once its position is committed and before it is forwarded. */
void th_observe(struct th_runtime *runtime, struct th_opened_packet *packet);

/* Records the transport-wide number of a repair packet or a probe. */
void th_observe_transport(struct th_runtime *runtime, const struct th_stream *stream,
                          const uint8_t *rtp, size_t header_len);

/* Sets `observed` and `traits`, after anything that they depend on has changed. */
void th_observe_review(struct th_stream *stream);
