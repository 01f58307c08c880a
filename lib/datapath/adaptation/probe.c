#include "datapath/adaptation/probe.h"

#include "datapath/egress/compose.h"
#include "datapath/egress/transmit.h"

/* RFC 3550 5.1: one byte counts the padding. */
#define PADDING_LEN UINT8_MAX
/* How many go in one turn of the timer, so that one peer's probe cannot hold up a worker. */
#define PACKETS_PER_TURN 64
/* At about 85 bytes on the wire, this costs little more than numbers on the audio would. */
#define HEARTBEAT_INTERVAL (200 * TH_MS)

/* The video whose MID and payload type a probe borrows, and the SSRC that it is numbered under. */
struct carrier {
    struct th_stream *stream;
    const struct th_leg *leg;
    struct th_mark *mark;
    struct th_rtp_id id;
};

/* Receivers expect padding on an RTX SSRC. Without one, they take SSRC 0 as browsers send it. */
static struct carrier find_carrier(const struct th_peer *peer)
{
    struct carrier carrier = {0};
    const struct th_share *share;
    LIST_FOREACH (share, &peer->adaptation->shares, link) {
        const struct th_leg *leg = th_leg_find(share->stream, peer);
        const struct th_rtx_spec *rtx = &leg->extra->options->rtx;
        uint8_t pt = th_leg_payload_type(leg, share->stream->setup.frames->payload_type);
        if (leg->extra->rtx_mark) {
            int rtx_pt = th_pt_lookup(&rtx->payload_types, pt);
            pt = rtx_pt < 0 ? rtx->payload_types.pairs[0].to : (uint8_t)rtx_pt;
            return (struct carrier){share->stream, leg, leg->extra->rtx_mark, {rtx->ssrc, 0, pt}};
        }
        carrier = (struct carrier){share->stream, leg, peer->adaptation->probe_mark, {0, 0, pt}};
    }
    return carrier;
}

/* Each probe takes a new index, like an RTX packet. Returns false after counting a drop. */
static bool send_probe(struct th_egress *egress, struct th_peer *peer, struct carrier carrier,
                       uint8_t padding_len)
{
    uint8_t padding[PADDING_LEN] = {0};
    padding[padding_len - 1] = padding_len;
    uint64_t now = egress->runtime->now;
    uint8_t fixed[32] = {2 << 6 | TH_RTP_PADDING};
    th_store32(fixed + 4, carrier.stream->setup.frames->picture_timestamp);
    struct th_opened_packet packet = {
        .stream = carrier.stream, .plain = fixed, .header_len = TH_RTP_FIXED_LEN};

    th_count(egress->runtime, TH_COUNT_TX_ATTEMPTS, 1);
    struct rte_mbuf *frame = th_transmit_begin(egress, peer);
    if (!frame)
        return false;
    uint64_t index = 0;
    bool claimed = th_sequence_claim(carrier.mark, &peer->usage, &index);
    th_review_tx_limit(egress->runtime, peer);
    struct th_header header;
    th_compose_forget(egress);
    if (!claimed || !th_compose_start(egress, &packet, carrier.leg, &header)) {
        th_drop(egress->runtime, claimed ? TH_DROP_TOO_BIG : TH_DROP_KEY_EXHAUSTED);
        return false;
    }
    uint8_t *rtp = memcpy(th_transmit_payload(frame), header.bytes, header.len);
    carrier.id.seq = (uint16_t)index;
    th_rtp_set_id(rtp, carrier.id);
    if (header.stamp_at)
        th_store16(rtp + header.stamp_at, th_next_stamp(peer->out, now));
    struct th_body body = {.payload = padding, .len = padding_len};
    size_t len = th_compose_seal_now(egress, peer, rtp, header.len, body, index);
    if (len == 0)
        return false;
    if (header.stamp_at)
        th_account_stamp(peer->out, len, now);
    th_count(egress->runtime, TH_COUNT_PROBES_SENT, 1);
    th_transmit_sealed(egress, frame, peer, len, TH_TRAFFIC_PROBE);
    return true;
}

uint64_t th_probe_run(struct th_egress *egress, struct th_peer *peer)
{
    const struct th_controller *controller = &peer->adaptation->controller;
    uint64_t now = egress->runtime->now;
    uint64_t due = th_controller_probe_time(controller);
    if (due > now)
        return due;
    struct carrier carrier = find_carrier(peer);
    for (unsigned sent = 0; due <= now && sent < PACKETS_PER_TURN; sent++) {
        /* After a failure, the next allocation brings the timer back. */
        if (!carrier.mark || !send_probe(egress, peer, carrier, PADDING_LEN))
            return TH_NEVER;
        due = th_controller_probe_time(controller);
    }
    return due;
}

static bool is_all_paused(const struct th_adaptation *adaptation)
{
    const struct th_share *share;
    LIST_FOREACH (share, &adaptation->shares, link) {
        if (!share->paused)
            return false;
    }
    return true;
}

uint64_t th_probe_heartbeat(struct th_egress *egress, struct th_peer *peer)
{
    struct th_adaptation *adaptation = peer->adaptation;
    if (!peer->ids.twcc || !peer->extmap->unnumbered_audio || !is_all_paused(adaptation))
        return TH_NEVER;
    if (egress->runtime->now >= adaptation->heartbeat_due) {
        /* A probe needs a sample in every slot, though the audio alone may make up its rate. */
        bool probing = th_controller_probe_time(&adaptation->controller) != TH_NEVER;
        adaptation->heartbeat_due = egress->runtime->now + (probing ? TH_SLOT : HEARTBEAT_INTERVAL);
        struct carrier carrier = find_carrier(peer);
        if (!carrier.mark || !send_probe(egress, peer, carrier, 1))
            return TH_NEVER;
    }
    return adaptation->heartbeat_due;
}
