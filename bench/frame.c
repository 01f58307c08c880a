#include "frame.h"

#include "engine.h"
#include "reference.h"

size_t frame_next(struct traffic *traffic, const struct th_local *relay, uint8_t *out)
{
    unsigned peer = 0;
    size_t len = traffic_next(traffic, out + FRAME_HEADERS_LEN, &peer);
    struct th_local sender = {.mac = {2}, .mtu = relay->mtu};
    sender.address[TH_IPV4] = peer_address(peer);
    struct th_path path;
    th_path_init(&path, &sender, &relay->address[TH_IPV4], relay->mac);
    th_path_write(&path, out, len);
    return FRAME_HEADERS_LEN + len;
}

bool frame_check(const struct workload *workload, struct frame *frame, bool has_udp_checksum)
{
    uint8_t *ip = frame->bytes + TH_ETHER_LEN;
    uint8_t *datagram = frame->bytes + FRAME_HEADERS_LEN;
    /* Only the relay's probes have padding. */
    if (!frame_is_rtp(frame->bytes) || (workload->feedback && datagram[0] & TH_RTP_PADDING))
        return false;
    size_t udp_len = frame->len - TH_ETHER_LEN - TH_IPV4_LEN;
    uint64_t sum = th_checksum(ip + 12, 8 + udp_len) + TH_IP_UDP + udp_len;
    if (th_checksum(ip, TH_IPV4_LEN) != 0xffff ||
        (has_udp_checksum && th_checksum_fold(sum) != 0xffff))
        die("the relay sent a frame with a wrong checksum");
    reference_check(workload, peer_at(th_load32(ip + 16)), datagram,
                    frame->len - FRAME_HEADERS_LEN);
    return true;
}
