/* Ethernet frames between the peers and the relay. */
#pragma once

#include "net/frame.h"
#include "rtp/rtp.h"
#include "traffic.h"

#define FRAME_HEADERS_LEN (TH_ETHER_LEN + TH_IPV4_LEN + TH_UDP_LEN)

struct frame {
    alignas(64) uint8_t bytes[FRAME_HEADERS_LEN + DATAGRAM_ROOM];
    size_t len;
};

/* Besides RTP and RTCP, the relay announces its address when it starts. */
static inline bool frame_is_rtp(const uint8_t *frame)
{
    return th_load16(frame + 12) == TH_ETHER_TYPE_IPV4 && !th_is_rtcp(frame + FRAME_HEADERS_LEN);
}

/* Writes the traffic's next datagram as a frame to `relay`, and returns the frame's length. */
size_t frame_next(struct traffic *traffic, const struct th_local *relay, uint8_t *out);

/* Ends the program if the relay should not have sent this. Returns whether it was media. */
bool frame_check(const struct workload *workload, struct frame *frame, bool has_udp_checksum);
