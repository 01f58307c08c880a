#include "datapath/repair/retransmit.h"

#include "datapath/egress/template.h"
#include "datapath/egress/transmit.h"
#include "rtp/rtx.h"

/* A peer may ask for this many a second, and for a quarter of what else it is sent. */
#define CREDIT_PER_SECOND 200
#define CREDIT_SHARE 4
#define CREDIT_MAX 512

static void earn_credit(struct th_peer *peer, uint64_t now)
{
    uint64_t by_time = (now - peer->nack_credit_time) / (TH_SECOND / CREDIT_PER_SECOND);
    uint64_t by_share =
        (th_stat_read(&peer->out->packets) - peer->nack_credit_packets) / CREDIT_SHARE;
    peer->nack_credit_time += by_time * (TH_SECOND / CREDIT_PER_SECOND);
    peer->nack_credit_packets += by_share * CREDIT_SHARE;
    peer->nack_credit =
        (uint32_t)RTE_MIN(peer->nack_credit + by_time + by_share, (uint64_t)CREDIT_MAX);
}

/* A packet from the history, as the subscriber got it, and for which the template is made. */
struct retransmission {
    struct th_opened_packet packet;
    uint64_t index;
    struct th_copy copy;
};

static bool recall(struct th_egress *egress, struct th_history *history, struct th_stream *stream,
                   struct th_leg *leg, uint16_t seq, struct retransmission *resent)
{
    const struct th_numbering *numbering = th_leg_numbering(stream, leg);
    uint64_t position = 0;
    if (leg->hold || !numbering ||
        !th_numbering_recall(numbering, th_leg_skips(leg), seq, &position, &resent->index) ||
        !th_history_find(history, stream, position, egress->runtime->now, &resent->packet))
        return false;
    const struct th_copy *copy = th_history_copy(resent->packet.entry, leg->serial);
    resent->copy = copy ? *copy : (struct th_copy){0};
    th_compose_forget(egress);
    return !(resent->copy.flags & TH_COPY_PACED) &&
           th_template_make(egress, &resent->packet, leg, resent->index, &resent->copy) &&
           (copy || (!egress->template.stamp_at && !th_leg_merger(leg)));
}

/* The packet at `rtp` becomes an RTX packet, sealed in repair mode. Returns its length, or 0. */
static size_t wrap(struct th_egress *egress, const struct th_leg *leg, uint8_t *rtp, size_t len,
                   enum th_rtx_payload payload, uint8_t pt)
{
    uint64_t index = 0;
    if (!th_sequence_claim(leg->extra->rtx_mark, &leg->out->peer->usage, &index)) {
        th_drop(egress->runtime, TH_DROP_KEY_EXHAUSTED);
        return 0;
    }
    struct th_rtp_id id = {leg->extra->options->rtx.ssrc, (uint16_t)index, pt};
    size_t header_len = 0;
    enum th_status status = th_rtp_parse(rtp, len, &header_len);
    if (status == TH_OK)
        status = th_rtx_wrap(rtp, leg->out->path.max_payload, rtp, &len, header_len, payload, id);
    if (status != TH_OK) {
        th_drop(egress->runtime, status == TH_TOO_BIG ? TH_DROP_TOO_BIG : TH_DROP_UNSEALABLE);
        return 0;
    }
    struct th_body body = {.payload = rtp + header_len, .len = len - header_len};
    return th_compose_seal_now(egress, leg->out->peer, rtp, header_len, body, index);
}

static size_t rebuild(struct th_egress *egress, const struct th_leg *leg,
                      struct retransmission *resent, uint8_t *rtp)
{
    struct th_peer *peer = leg->out->peer;
    const struct th_template *template = &egress->template;
    size_t header_len = template->header_len;
    struct th_body body =
        th_template_write(template, rtp, &resent->packet, resent->index, &resent->copy);
    int rtx_pt = -1;
    if (leg->extra && leg->extra->rtx_mark)
        rtx_pt = th_pt_lookup(&leg->extra->options->rtx.payload_types, th_rtp_pt(rtp));

    /* RTX drops padding, so what has nothing else goes again as it is. */
    if (resent->copy.flags & TH_COPY_EMPTY)
        rtx_pt = -1;
    if (rtx_pt >= 0 && !peer->is_double) {
        /* This RTX packet is sealed under its own index alone, so it can have a new stamp. */
        uint64_t now = egress->runtime->now;
        if (template->stamp_at)
            th_store16(rtp + template->stamp_at, th_next_stamp(peer->out, now));
        memmove(rtp + header_len, body.payload, body.len);
        size_t len = wrap(egress, leg, rtp, header_len + body.len, TH_RTX_PLAIN, (uint8_t)rtx_pt);
        if (len && template->stamp_at)
            th_account_stamp(peer->out, len, now);
        return len;
    }
    size_t len = th_compose_seal_now(egress, peer, rtp, header_len, body, resent->index);
    return len && rtx_pt >= 0 ? wrap(egress, leg, rtp, len, TH_RTX_SEALED, (uint8_t)rtx_pt) : len;
}

void th_retransmit(struct th_egress *egress, struct th_history *history, struct th_stream *stream,
                   struct th_leg *leg, const struct th_rtcp *nack)
{
    struct th_peer *peer = leg->out->peer;
    earn_credit(peer, egress->runtime->now);
    struct th_nack_reader reader = th_nack_seqs(nack);
    uint16_t seq = 0;
    while (th_nack_next(&reader, &seq)) {
        th_count(egress->runtime, TH_COUNT_TX_ATTEMPTS, 1);
        if (peer->nack_credit == 0) {
            th_drop(egress->runtime, TH_DROP_NACK_LIMIT);
            continue;
        }
        peer->nack_credit--;
        struct retransmission resent;
        if (!recall(egress, history, stream, leg, seq, &resent)) {
            th_drop(egress->runtime, TH_DROP_NOT_IN_HISTORY);
            continue;
        }
        if (peer->adaptation &&
            !th_controller_may_repair(&peer->adaptation->controller,
                                      peer->out->path.len + egress->template.header_len +
                                          resent.packet.payload_len,
                                      egress->runtime->now)) {
            th_drop(egress->runtime, TH_DROP_REPAIR_BUDGET);
            continue;
        }
        struct rte_mbuf *frame = th_transmit_begin(egress, peer);
        size_t len = frame ? rebuild(egress, leg, &resent, th_transmit_payload(frame)) : 0;
        if (len) {
            th_count(egress->runtime, TH_COUNT_RETRANSMITTED, 1);
            peer->nack_credit_packets++;
            th_transmit_sealed(egress, frame, peer, len, TH_TRAFFIC_REPAIR);
        }
    }
}
