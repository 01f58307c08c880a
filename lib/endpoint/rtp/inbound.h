/* From the relay to the local program: media, and the lost packets that RTX and FEC recover. */
#pragma once

#include "endpoint/hop/hop.h"

/* The packet is in a buffer of TH_PACKET_MAX bytes, which may be changed. */
void th_inbound_rtp(struct th_hop *hop, uint8_t *data, size_t len);
