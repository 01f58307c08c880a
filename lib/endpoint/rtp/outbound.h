/* From the local program to the relay: media, its FEC, and the answers to NACKs. */
#pragma once

#include "endpoint/hop/sources.h"

/* The packet is in a buffer of TH_PACKET_MAX bytes, which may be changed. */
void th_outbound_rtp(struct th_hop *hop, uint8_t *data, size_t len);
void th_outbound_nack(struct th_hop *hop, uint32_t ssrc, uint16_t seq);
/* The relay cannot see that the last packet before a pause was lost, so that is sent again. */
void th_outbound_repeat_tail(struct th_hop *hop, struct th_outbound *stream);
