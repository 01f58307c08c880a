/*
 * Every datagram from the relay is opened here. The library's replay windows end with the process,
 * so each index is also checked against a mark and noted in it.
 */
#pragma once

#include "endpoint/hop/sources.h"

/* Tells the library how far earlier runs came, so that it need not even open an old packet. */
void th_hop_resume_receiving(struct th_hop *hop);
/* Each is the library's call, but also refuses what was received before a restart. */
enum th_status th_hop_open_rtp(struct th_hop *hop, struct th_packet *packet);
enum th_status th_hop_open_rtcp(struct th_hop *hop, struct th_packet *packet);
/* The same check for a plain packet that RTX or FEC has brought. */
bool th_hop_accept_recovered(struct th_hop *hop, struct th_inbound *stream, uint64_t index);
