/*
 * When a roaming peer has moved. RTP shows where its media must go, and moves it at once. RTCP may
 * have a port of its own, so it moves the peer only while no RTP says otherwise.
 */
#pragma once

#include "datapath/worker.h"

/* An authentic packet came from `source`, with a higher index than any before it of its SSRC. */
void th_roaming_rtp(struct th_worker *worker, struct th_peer *peer,
                    const struct th_address *source);
void th_roaming_rtcp(struct th_worker *worker, struct th_peer *peer,
                     const struct th_address *source);

/* The port to which the peer's RTCP goes, for a peer with `rtcp_port`. */
static inline uint16_t th_rtcp_port(const struct th_peer *peer)
{
    const struct th_address *seen = &peer->moves.rtcp_source;
    return th_address_same_ip(seen, &peer->address) ? seen->port : peer->rtcp_port;
}
