#include "datapath/rtcp/compound.h"

#include "datapath/feedback/announce.h"
#include "datapath/feedback/downlink.h"
#include "datapath/feedback/requests.h"
#include "datapath/repair/retransmit.h"
#include "datapath/runtime/notify.h"
#include "datapath/runtime/prefetch.h"
#include "datapath/selection/select.h"
#include "rtp/xr.h"

/* A few bytes of transport-wide feedback can cover 65,535 packets, and reading them takes time. */
#define STATUSES_PER_DATAGRAM 4096
/* The search for a leg reads too little of a longer list to fetch all of it. */
#define LEGS_PREFETCHED 16

/* A compound that is being read. */
struct compound {
    struct th_egress *egress;
    struct th_history *history;
    struct th_routes *routes;
    struct th_peer *peer;
    const uint8_t *data;
    size_t len;
    unsigned statuses_left;
    bool has_blocks;
};

/* The media stream with this SSRC if the peer publishes it, since only then may it report on it. */
static struct th_stream *own_stream(const struct compound *compound, uint32_t ssrc)
{
    struct th_stream *stream = th_room_stream(compound->routes, compound->peer->room, ssrc);
    bool is_own = stream && stream->peer == compound->peer && stream->ssrc == ssrc;
    return is_own && stream->role == TH_ROLE_MEDIA ? stream : NULL;
}

/*
 * The peer's leg that it knows as `ssrc`, or NULL: a peer may ask only about what it subscribes to.
 * Of a merged group's legs, it is that of the layer that was sent last.
 */
static struct th_leg *subscription(const struct compound *compound, uint32_t ssrc,
                                   struct th_stream **stream)
{
    *stream = th_room_stream(compound->routes, compound->peer->room, ssrc);
    struct th_leg *leg = *stream ? th_leg_find(*stream, compound->peer) : NULL;
    if (!leg || th_leg_ssrc(*stream, leg) != ssrc)
        return NULL;
    const struct th_selector *merger = th_leg_merger(leg);
    if (!merger || !merger->source)
        return leg;
    *stream = merger->source;
    return th_leg_find(*stream, compound->peer);
}

static struct th_cname find_cname(const struct compound *compound, uint32_t ssrc)
{
    struct th_rtcp_reader reader = th_rtcp_packets(compound->data, compound->len);
    struct th_rtcp packet;
    struct th_cname cname = {0};
    while (!cname.text && th_rtcp_next(&reader, &packet)) {
        if (packet.type == TH_RTCP_SDES)
            cname.text = th_rtcp_cname(&packet, ssrc, &cname.len);
    }
    return cname;
}

static void on_sender_report(const struct compound *compound, const struct th_rtcp *packet)
{
    struct th_stream *stream = own_stream(compound, th_rtcp_sender(packet));
    struct th_sender_info info = th_rtcp_sender_info(packet);
    /* At most one report a datagram is passed on, so RTCP is amplified no more than media is. */
    uint64_t datagram = th_stat_read(&compound->peer->rx_packets);
    if (!stream || stream->sr_datagram == datagram)
        return;
    stream->sr_datagram = datagram;
    th_reception_sender_report(&stream->reception, info.ntp, compound->egress->runtime->now);
    stream->clock = (struct th_source_clock){info.ntp, info.rtp_timestamp};
    th_announce_report(compound->egress, stream, &info, find_cname(compound, stream->ssrc));
}

/* Each block leads through four cold lines in turn. In passes, the misses of all blocks overlap. */
static void prefetch_subscriptions(const struct compound *compound, const struct th_rtcp *packet)
{
    struct th_route_key keys[TH_RTCP_COUNT_MAX];
    const struct th_stream *streams[TH_RTCP_COUNT_MAX];
    size_t count = 0;
    for (size_t i = 0; i < packet->count; i++) {
        keys[i] = th_route_room_key(compound->peer->room, th_rtcp_block(packet, i).ssrc);
        th_prefetch(th_route_bucket(compound->routes, &keys[i]));
    }
    for (size_t i = 0; i < packet->count; i++)
        th_prefetch(th_route_follow(th_route_bucket(compound->routes, &keys[i])));
    for (size_t i = 0; i < packet->count; i++) {
        const struct th_stream *stream =
            th_room_stream(compound->routes, compound->peer->room, th_rtcp_block(packet, i).ssrc);
        if (!stream)
            continue;
        streams[count++] = stream;
        th_prefetch(stream);
        th_prefetch_range(&stream->setup, &stream->reception + 1);
    }
    for (size_t i = 0; i < count; i++) {
        if (streams[i]->leg_count <= LEGS_PREFETCHED)
            th_prefetch_lines(streams[i]->legs, streams[i]->leg_count);
    }
    for (size_t i = 0; i < count; i++) {
        const struct th_leg *leg = th_leg_find(streams[i], compound->peer);
        if (leg && leg->extra)
            th_prefetch(leg->extra);
    }
}

static void on_report_blocks(struct compound *compound, const struct th_rtcp *packet)
{
    prefetch_subscriptions(compound, packet);
    for (size_t i = 0; i < packet->count; i++) {
        struct th_report_block block = th_rtcp_block(packet, i);
        struct th_stream *stream = NULL;
        if (subscription(compound, block.ssrc, &stream)) {
            th_downlink_report(compound->peer, stream, &block, compound->egress->runtime->now);
            compound->has_blocks = true;
        }
    }
}

static void on_bye(const struct compound *compound, const struct th_rtcp *packet)
{
    struct th_runtime *runtime = compound->egress->runtime;
    for (size_t i = 0; i < packet->count; i++) {
        struct th_stream *stream = own_stream(compound, th_rtcp_bye_ssrc(packet, i));
        /* Every subscriber is told, so a repeat is ignored until the stream has flowed again. */
        if (!stream || stream->bye_at == stream->window.next + 1)
            continue;
        stream->bye_at = stream->window.next + 1;
        th_announce_bye(compound->egress, stream, find_cname(compound, stream->ssrc));

        if (stream->setup.repair)
            stream->setup.repair->gaps.count = 0;
        th_select_silent(runtime, stream);
        th_notify(runtime, (struct th_notice){.kind = TH_NOTICE_BYE,
                                              .peer = stream->peer->id,
                                              .ssrc = stream->ssrc});
    }
}

/* A subscriber who is not being sent the stream will get a keyframe anyway when that changes. */
static void on_keyframe_request(const struct compound *compound, uint32_t ssrc, bool by_fir)
{
    struct th_stream *stream = NULL;
    struct th_leg *leg = subscription(compound, ssrc, &stream);
    if (leg && !leg->hold)
        th_requests_take_keyframe(compound->egress->runtime, stream, leg, by_fir);
}

static void on_transport_feedback(struct compound *compound, const struct th_rtcp *packet)
{
    struct th_twcc_reader reader;
    if (!th_twcc_read(&reader, packet) || reader.remaining > compound->statuses_left)
        return;
    compound->statuses_left -= reader.remaining;
    th_downlink_feedback(compound->egress->runtime, compound->peer, &reader);
}

static void on_feedback(struct compound *compound, const struct th_rtcp *packet)
{
    struct th_stream *stream = NULL;
    uint32_t rate = 0;
    if (th_rtcp_remb(packet, &rate)) {
        th_downlink_remb(compound->egress->runtime, compound->peer, rate);
    } else if (th_rtcp_is_twcc(packet)) {
        on_transport_feedback(compound, packet);
    } else if (th_rtcp_is_nack(packet)) {
        struct th_leg *leg = subscription(compound, th_rtcp_media(packet), &stream);
        if (leg)
            th_retransmit(compound->egress, compound->history, stream, leg, packet);
    } else if (th_rtcp_is_pli(packet)) {
        on_keyframe_request(compound, th_rtcp_media(packet), false);
    } else if (th_rtcp_is_fir(packet)) {
        for (size_t i = 0; i < th_rtcp_fir_count(packet); i++)
            on_keyframe_request(compound, th_rtcp_fir(packet, i).ssrc, true);
    }
}

bool th_compound_is_well_formed(const uint8_t *data, size_t len)
{
    struct th_rtcp_reader reader = th_rtcp_packets(data, len);
    struct th_rtcp packet;
    while (th_rtcp_next(&reader, &packet)) {
        struct th_twcc_reader statuses;
        struct th_xr_times times;
        if ((th_rtcp_is_twcc(&packet) && !th_twcc_read(&statuses, &packet)) ||
            (packet.type == TH_RTCP_XR && !th_xr_read(&packet, 0, &times)))
            return false;
    }
    return !reader.malformed;
}

void th_compound_read(struct th_egress *egress, struct th_history *history,
                      struct th_routes *routes, struct th_peer *peer, const uint8_t *data,
                      size_t len)
{
    struct compound compound = {egress, history, routes, peer, data, len, STATUSES_PER_DATAGRAM,
                                false};
    struct th_rtcp_reader reader = th_rtcp_packets(data, len);
    struct th_rtcp packet;
    while (th_rtcp_next(&reader, &packet)) {
        if (packet.type == TH_RTCP_SR)
            on_sender_report(&compound, &packet);
        if (packet.type == TH_RTCP_SR || packet.type == TH_RTCP_RR)
            on_report_blocks(&compound, &packet);
        else if (packet.type == TH_RTCP_BYE)
            on_bye(&compound, &packet);
        else if (packet.type == TH_RTCP_XR)
            th_downlink_extended_report(egress, peer, &packet);
        else if (packet.type == TH_RTCP_RTPFB || packet.type == TH_RTCP_PSFB)
            on_feedback(&compound, &packet);
    }
    if (compound.has_blocks)
        th_downlink_report_end(egress->runtime, peer);
}
