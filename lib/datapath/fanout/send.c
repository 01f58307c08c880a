#include "datapath/fanout/send.h"

#include "datapath/repair/fec_encoder.h"

/*
 * FEC, capture and the wait for a MAC all need the sealed bytes, so this cannot join the batch.
 * Returns the datagram's length, or 0 after counting a drop.
 */
static size_t seal_and_send(struct th_egress *egress, const struct th_opened_packet *packet,
                            const struct th_leg *leg, struct rte_mbuf *frame, size_t header_len,
                            struct th_body body, uint64_t index)
{
    uint8_t *rtp = th_transmit_payload(frame);
    bool is_double = leg->out->peer->is_double;
    bool has_fec = leg->extra && leg->extra->fec;
    uint32_t timestamp = th_rtp_timestamp(rtp);
    /* A rewritten payload is sealed in place, like the header. */
    uint8_t plain[TH_PACKET_ROOM];
    if (has_fec && !is_double)
        memcpy(mempcpy(plain, rtp, header_len), body.payload, body.len);

    size_t len = th_compose_seal_now(egress, leg->out->peer, rtp, header_len, body, index);
    if (len == 0)
        return 0;
    /* RFC 8723 7.3: under double, FEC covers the packet as it goes over the wire. */
    bool block_ends = false;
    if (has_fec)
        block_ends = is_double
                         ? th_leg_fec_add(leg, rtp, len, NULL, 0)
                         : th_leg_fec_add(leg, plain, header_len, plain + header_len, body.len);
    th_transmit_sealed(egress, frame, leg->out->peer, len, th_traffic_of(packet));
    if (block_ends)
        th_leg_fec_send(egress, leg, timestamp);
    return len;
}

enum th_drop th_send_apart(struct th_egress *egress, const struct th_opened_packet *packet,
                           const struct th_leg *leg, uint64_t index, const struct th_copy *copy)
{
    const struct th_template *template = &egress->template;
    struct th_outbound *out = leg->out;
    uint64_t now = egress->runtime->now;
    struct rte_mbuf *frame = th_transmit_buffer(egress);
    if (th_unlikely(!frame))
        return TH_DROP_NO_MBUF;
    uint8_t *rtp = th_transmit_payload(frame);
    struct th_body body = th_template_write(template, rtp, packet, index, copy);
    size_t len = 0;
    if (th_unlikely(out->flags & (TH_TX_NO_MAC | TH_TX_CAPTURE) ||
                    (leg->extra && leg->extra->fec))) {
        len = seal_and_send(egress, packet, leg, frame, template->header_len, body, index);
    } else {
        enum th_drop outcome = th_compose_seal(&egress->seals, out->peer, rtp, template->header_len,
                                               body, index, &len);
        if (th_unlikely(outcome != TH_ACCEPTED))
            return outcome;
        th_transmit_take(egress, out, len);
        th_transmit_queue(egress, frame, len);
        th_account(out, th_traffic_of(packet), len, now);
    }
    if (len && template->stamp_at)
        th_account_stamp(out, len, now);
    return TH_ACCEPTED;
}
