#include "datapath/ingress/rtcp_in.h"

#include "datapath/feedback/downlink.h"
#include "datapath/ingress/deferred.h"
#include "datapath/ingress/observe.h"
#include "datapath/ingress/roaming.h"
#include "datapath/ingress/rx_key.h"
#include "datapath/rtcp/compound.h"
#include "datapath/runtime/prefetch.h"
#include "srtp/srtcp.h"

static struct th_route *_Atomic *room_bucket(struct th_ingress *ingress, const struct th_peer *peer,
                                             uint32_t ssrc)
{
    struct th_route_key key = th_route_room_key(peer->room, ssrc);
    return th_route_bucket(ingress->routes, &key);
}

void th_rtcp_receive_prefetch(struct th_ingress *ingress, const struct th_route *route,
                              unsigned stage)
{
    const struct th_peer *peer = route->peer;
    const struct th_stream *stream = route->stream;
    th_downlink_prefetch(peer, stage);
    if (stage == 0) {
        th_prefetch(peer);
        th_prefetch(&peer->rx);
        th_prefetch(peer->rx.rtcp_key);
        th_prefetch(&peer->out);
        th_prefetch(&peer->rx_rtcp);
        th_prefetch(stream);
        th_prefetch_range(&stream->rtcp, &stream->rtcp + 1);
    } else {
        th_prefetch(peer->rx_rtcp);
        th_prefetch(stream->rtcp.mark);
        th_prefetch(room_bucket(ingress, peer, stream->ssrc));
    }
}

enum th_drop th_rtcp_receive(struct th_ingress *ingress, struct th_peer *peer,
                             struct th_arrival *arrival, uint8_t *plain,
                             const struct th_rtcp_lookup *lookup)
{
    size_t len = arrival->datagram.len;
    struct th_rtcp_index packet = {.ssrc = th_load32(arrival->data + 4)};
    th_prefetch(th_route_follow(room_bucket(ingress, peer, packet.ssrc)));
    th_downlink_prefetch(peer, 2);
    enum th_status status =
        th_srtcp_open(ingress->crypto, &peer->rx, arrival->data, &len, plain, &packet.index);
    packet.old_key = status == TH_AUTH && peer->old_key;
    if (packet.old_key)
        status = th_srtcp_open(ingress->crypto, &peer->old_key->layer, arrival->data, &len, plain,
                               &packet.index);
    enum th_drop outcome = status == TH_OK
                               ? th_rtcp_replay_check(ingress->routes, peer, &packet, lookup)
                               : th_drop_for(status);
    if (outcome == TH_DEFERRED)
        return th_defer(ingress, peer, arrival,
                        (struct th_notice){.ssrc = packet.ssrc, .index = packet.index});
    if (outcome != TH_ACCEPTED)
        return outcome;

    th_stat_add(&peer->rx_packets, 1);
    th_stat_add(&peer->rx_bytes, arrival->datagram.len);
    if (packet.newest)
        th_roaming_rtcp(ingress->runtime, peer, &arrival->datagram.source);
    if (!packet.old_key && packet.index >= th_mark_load(peer->rx_rtcp)) {
        th_mark_store(peer->rx_rtcp, (uint64_t)packet.index + 1);
        if (packet.index >= TH_SRTCP_LIMIT / 2)
            th_peer_review_rx_limit(ingress->runtime, peer, TH_SRTP_LIMIT / 2);
    }
    if (!th_compound_is_well_formed(plain, len))
        return TH_DROP_BAD_RTCP;

    th_count(ingress->runtime, TH_COUNT_RTCP_RECEIVED, 1);
    if (!peer->sends_rtcp) {
        peer->sends_rtcp = true;
        for (uint32_t i = 0; i < peer->stream_count; i++)
            th_observe_review(peer->streams[i]);
    }
    th_compound_read(ingress->egress, ingress->history, ingress->routes, peer, plain, len);
    return TH_ACCEPTED;
}
