/*
 * Every datagram from the relay is opened here. The library's replay windows end with the process,
 * so each index is also checked against a mark and noted in it.
 */
#pragma once

#include "endpoint/hop/sources.h"

/* Tells the library how far earlier runs came, so that it need not even open an old packet. */
void th_hop_resume_receiving(struct th_hop *hop);
/*
 * These are th_unprotect() and th_unprotect_rtcp(), but also refuse what an earlier run received.
 */
enum th_status th_hop_open_rtp(struct th_hop *hop, struct th_packet *packet);
enum th_status th_hop_open_rtcp(struct th_hop *hop, struct th_packet *packet);
/* Makes the same check for a plain packet that RTX or FEC has recovered. */
bool th_hop_accept_recovered(struct th_hop *hop, struct th_inbound *stream, uint64_t index);
