#include "datapath/rtcp_in.h"

#include "datapath/downlink.h"
#include "datapath/notice.h"
#include "datapath/observe.h"
#include "datapath/reports.h"
#include "datapath/resend.h"
#include "datapath/resync.h"
#include "datapath/roaming.h"
#include "datapath/rtcp_out.h"
#include "datapath/select.h"
#include "datapath/undeclared.h"
#include "rtp/xr.h"
#include "srtp/srtcp.h"

/* A few bytes of transport-wide feedback can cover 65,535 packets, and reading them takes time. */
#define STATUSES_PER_DATAGRAM 4096

/* A compound that is being read. */
struct compound {
    struct th_worker *worker;
    struct th_peer *peer;
    const uint8_t *data;
    size_t len;
    unsigned statuses_left;
};

/* A media stream that the peer publishes. Nobody speaks for another's. */
static struct th_stream *own_stream(const struct compound *compound, uint32_t ssrc)
{
    struct th_stream *stream = th_stream_find(compound->worker, compound->peer->room, ssrc);
    return stream && stream->peer == compound->peer && stream->role == TH_ROLE_MEDIA ? stream
                                                                                     : NULL;
}

/* The peer's subscription to `ssrc`. Nobody asks about a stream that is not theirs to get. */
static struct th_leg *subscription(const struct compound *compound, uint32_t ssrc,
                                   struct th_stream **stream)
{
    *stream = th_stream_find(compound->worker, compound->peer->room, ssrc);
    return *stream ? th_leg_find(*stream, compound->peer) : NULL;
}

/* Subscribers tie a publisher's streams together by this CNAME, for lip sync. */
static void copy_cname(const struct compound *compound, uint32_t ssrc,
                       struct th_rtcp_writer *writer)
{
    struct th_rtcp_reader reader = th_rtcp_packets(compound->data, compound->len);
    struct th_rtcp packet;
    while (th_rtcp_next(&reader, &packet)) {
        size_t len = 0;
        const uint8_t *cname =
            packet.type == TH_RTCP_SDES ? th_rtcp_cname(&packet, ssrc, &len) : NULL;
        if (cname) {
            th_rtcp_write_cname(writer, ssrc, cname, len);
            return;
        }
    }
}

static void on_sender_report(const struct compound *compound, const struct th_rtcp *packet)
{
    struct th_stream *stream = own_stream(compound, th_rtcp_sender(packet));
    struct th_sender_info info = th_rtcp_sender_info(packet);
    /* One for each datagram, which is no more than a media packet is multiplied. */
    uint64_t datagram = th_tally_read(&compound->peer->rx_packets);
    if (!stream || stream->sr_datagram == datagram)
        return;
    stream->sr_datagram = datagram;
    th_reception_sender_report(&stream->reception, info.ntp, compound->worker->now);
    stream->sr_ntp = info.ntp;

    uint8_t buffer[TH_RTCP_ROOM];
    struct th_rtcp_writer writer = {.data = buffer, .size = sizeof(buffer)};
    th_rtcp_write_report(&writer, stream->ssrc, &info, NULL, 0);
    copy_cname(compound, stream->ssrc, &writer);
    th_rtcp_send_on(compound->worker, stream, &writer, false);
}

static void on_report_blocks(const struct compound *compound, const struct th_rtcp *packet)
{
    for (size_t i = 0; i < packet->count; i++) {
        struct th_report_block block = th_rtcp_block(packet, i);
        struct th_stream *stream = NULL;
        if (subscription(compound, block.ssrc, &stream))
            th_downlink_report(compound->peer, stream, &block, compound->worker->now);
    }
}

static void on_bye(const struct compound *compound, const struct th_rtcp *packet)
{
    struct th_worker *worker = compound->worker;
    for (size_t i = 0; i < packet->count; i++) {
        struct th_stream *stream = own_stream(compound, th_rtcp_bye_ssrc(packet, i));
        /* Said once for each time that the stream flowed, since it is multiplied. */
        if (!stream || stream->bye_at == stream->window.next + 1)
            continue;
        stream->bye_at = stream->window.next + 1;
        uint8_t buffer[TH_RTCP_ROOM];
        struct th_rtcp_writer writer = {.data = buffer, .size = sizeof(buffer)};
        th_rtcp_write_report(&writer, stream->ssrc, NULL, NULL, 0);
        copy_cname(compound, stream->ssrc, &writer);
        th_rtcp_write_bye(&writer, &stream->ssrc, 1);
        th_rtcp_send_on(worker, stream, &writer, true);

        if (stream->setup.repair)
            stream->setup.repair->gaps.count = 0;
        th_select_silent(worker, stream);
        th_tell(worker, (struct th_notice){
                            .kind = TH_NOTICE_BYE, .peer = stream->peer->id, .ssrc = stream->ssrc});
    }
}

/* A subscriber who is not being sent the stream will get a keyframe anyway when that changes. */
static void on_keyframe_request(const struct compound *compound, uint32_t ssrc, bool by_fir)
{
    struct th_stream *stream = NULL;
    const struct th_leg *leg = subscription(compound, ssrc, &stream);
    if (leg && !leg->hold)
        th_request_keyframe(compound->worker, stream, by_fir);
}

static void on_transport_feedback(struct compound *compound, const struct th_rtcp *packet)
{
    struct th_twcc_reader reader;
    if (!th_twcc_read(&reader, packet) || reader.remaining > compound->statuses_left)
        return;
    compound->statuses_left -= reader.remaining;
    th_downlink_feedback(compound->peer, &reader, compound->worker->now);
}

static void on_feedback(struct compound *compound, const struct th_rtcp *packet)
{
    struct th_stream *stream = NULL;
    if (th_rtcp_is_twcc(packet)) {
        on_transport_feedback(compound, packet);
    } else if (th_rtcp_is_nack(packet)) {
        struct th_leg *leg = subscription(compound, th_rtcp_media(packet), &stream);
        if (leg)
            th_resend(compound->worker, stream, leg, packet);
    } else if (th_rtcp_is_pli(packet)) {
        on_keyframe_request(compound, th_rtcp_media(packet), false);
    } else if (th_rtcp_is_fir(packet)) {
        for (size_t i = 0; i < th_rtcp_fir_count(packet); i++)
            on_keyframe_request(compound, th_rtcp_fir(packet, i).ssrc, true);
    }
}

/* A compound is acted on whole or not at all. */
static bool is_well_formed(const struct compound *compound)
{
    struct th_rtcp_reader reader = th_rtcp_packets(compound->data, compound->len);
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

static void read_compound(struct compound *compound)
{
    struct th_rtcp_reader reader = th_rtcp_packets(compound->data, compound->len);
    struct th_rtcp packet;
    while (th_rtcp_next(&reader, &packet)) {
        if (packet.type == TH_RTCP_SR)
            on_sender_report(compound, &packet);
        if (packet.type == TH_RTCP_SR || packet.type == TH_RTCP_RR)
            on_report_blocks(compound, &packet);
        else if (packet.type == TH_RTCP_BYE)
            on_bye(compound, &packet);
        else if (packet.type == TH_RTCP_XR)
            th_downlink_extended_report(compound->worker, compound->peer, &packet);
        else if (packet.type == TH_RTCP_RTPFB || packet.type == TH_RTCP_PSFB)
            on_feedback(compound, &packet);
    }
}

enum th_drop th_rtcp_receive(struct th_worker *worker, struct th_peer *peer,
                             struct th_arrival *arrival, uint8_t *plain,
                             const struct th_rtcp_lookup *lookup)
{
    struct compound compound = {worker, peer, plain, arrival->datagram.len, STATUSES_PER_DATAGRAM};
    struct th_rtcp_index packet = {.ssrc = th_load32(arrival->data + 4)};
    enum th_status status = th_srtcp_open(worker->crypto, &peer->rx, arrival->data, &compound.len,
                                          plain, &packet.index);
    packet.old_key = status == TH_AUTH && peer->old_key;
    if (packet.old_key)
        status = th_srtcp_open(worker->crypto, &peer->old_key->layer, arrival->data, &compound.len,
                               plain, &packet.index);
    enum th_drop outcome =
        status == TH_OK ? th_rtcp_replay_check(worker, peer, &packet, lookup) : th_drop_for(status);
    if (outcome == TH_DEFERRED)
        return th_undeclared_defer(worker, peer, arrival,
                                   (struct th_notice){.ssrc = packet.ssrc, .index = packet.index});
    if (outcome != TH_ACCEPTED)
        return outcome;

    th_tally_add(&peer->rx_packets, 1);
    th_tally_add(&peer->rx_bytes, arrival->datagram.len);
    if (packet.newest)
        th_roaming_rtcp(worker, peer, &arrival->datagram.source);
    if (!packet.old_key && packet.index >= th_mark_load(peer->rx_rtcp)) {
        th_mark_store(peer->rx_rtcp, (uint64_t)packet.index + 1);
        if (packet.index >= TH_SRTCP_LIMIT / 2)
            th_peer_review_rx_limit(worker, peer, TH_SRTP_LIMIT / 2);
    }
    if (!is_well_formed(&compound))
        return TH_DROP_BAD_RTCP;

    th_count(worker, TH_COUNT_RTCP_RECEIVED, 1);
    if (!peer->sends_rtcp) {
        peer->sends_rtcp = true;
        for (uint32_t i = 0; i < peer->stream_count; i++)
            th_observe_review(peer->streams[i]);
    }
    read_compound(&compound);
    return TH_ACCEPTED;
}
