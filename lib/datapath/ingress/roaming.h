/*
 * When a roaming peer has moved. RTP shows where its media must go, and moves it at once. RTCP may
 * have a port of its own, so it moves the peer only while no RTP says otherwise.
 */
#pragma once

#include "datapath/tables/stream.h"

/* An authentic packet came from `source`, with a higher index than any before it of its SSRC. */
void th_roaming_rtp(struct th_runtime *runtime, struct th_peer *peer,
                    const struct th_address *source);
void th_roaming_rtcp(struct th_runtime *runtime, struct th_peer *peer,
                     const struct th_address *source);
