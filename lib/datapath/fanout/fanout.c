#include "datapath/fanout/fanout.h"

#include "datapath/egress/compose.h"
#include "datapath/egress/transmit.h"
#include "datapath/repair/fec_encoder.h"
#include "datapath/repair/history.h"

/* Whether the packet is of a temporal layer that the subscriber does without. */
static __rte_noinline bool skips_temporal_layer(const struct th_opened_packet *packet,
                                                struct th_leg *leg)
{
    struct th_leg_extra *extra = leg->extra;
    uint8_t wanted = extra->options->max_temporal_layer;
    /* A lower limit can start with any frame, a higher one only with a frame of the base layer. */
    if (packet->starts_frame && !packet->recovered &&
        (wanted < extra->temporal_limit || packet->temporal_id == 0))
        extra->temporal_limit = wanted;
    return packet->temporal_id > extra->temporal_limit &&
           th_numbering_skip(&leg->numbering, extra->skips, packet->position);
}

/* FEC, capture and the wait for a MAC all need the sealed bytes, so this cannot join the batch. */
static __rte_noinline void seal_and_send(struct th_egress *egress,
                                         const struct th_opened_packet *packet, struct th_leg *leg,
                                         struct rte_mbuf *frame, size_t header_len,
                                         struct th_body body, uint64_t index)
{
    uint8_t *rtp = th_transmit_payload(frame);
    bool is_double = packet->stream->peer->is_double;
    bool has_fec = leg->extra && leg->extra->fec;
    uint8_t header[TH_PACKET_ROOM];
    if (has_fec && !is_double)
        memcpy(header, rtp, header_len);

    size_t len = th_compose_seal_now(egress, leg->peer, rtp, header_len, body, index);
    if (len == 0)
        return;
    /* RFC 8723 7.3: under double, FEC covers the packet as it goes over the wire. */
    bool block_ends = false;
    if (has_fec)
        block_ends = is_double ? th_leg_fec_add(leg, rtp, len, NULL, 0)
                               : th_leg_fec_add(leg, header, header_len, body.payload, body.len);
    th_transmit_sealed(egress, frame, leg->peer, len);
    if (block_ends)
        th_leg_fec_send(egress, leg, th_rtp_timestamp(packet->plain));
}

static inline uint16_t next_twcc_number(struct th_peer *peer, const struct th_leg *leg,
                                        struct th_history_entry *entry)
{
    uint16_t twcc_number = peer->twcc_next++;
    if (entry)
        entry->twcc_numbers[entry->twcc_count++] =
            (struct th_twcc_number){leg->serial, twcc_number};
    return twcc_number;
}

static enum th_drop send_leg(struct th_egress *egress, struct th_opened_packet *packet,
                             struct th_leg *leg)
{
    struct th_peer *peer = leg->peer;
    struct th_leg_extra *extra = leg->extra;
    if (th_unlikely(peer->tx_flags & TH_TX_NO_ADDRESS)) {
        /* Nothing is numbered until the peer can be reached, so it starts at rollover counter 0. */
        th_numbering_restart(&leg->numbering, packet->stream->window.next);
        return TH_DROP_NO_ADDRESS;
    }
    uint64_t index = 0;
    enum th_claim claim =
        th_numbering_claim(&leg->numbering, extra ? extra->skips : NULL, &peer->usage,
                           packet->position, th_rtp_seq(packet->plain), &index);
    th_review_tx_limit(egress->runtime, peer);
    if (th_unlikely(claim != TH_CLAIM_OK))
        return claim == TH_CLAIM_LATE ? TH_DROP_LATE : TH_DROP_KEY_EXHAUSTED;

    struct th_header header;
    if (th_unlikely(!th_compose_start(egress, packet, leg, &header)))
        return TH_DROP_TOO_BIG;
    uint16_t twcc_number = header.twcc_at ? next_twcc_number(peer, leg, packet->entry) : 0;

    struct rte_mbuf *frame = th_transmit_buffer(egress);
    if (th_unlikely(!frame))
        return TH_DROP_NO_MBUF;
    uint8_t *rtp = th_transmit_payload(frame);
    uint32_t fields = th_compose_header(rtp, &header, leg, index, twcc_number);
    struct th_body body = th_compose_body(packet, peer->is_double, rtp + header.len, fields);
    if (th_unlikely(peer->tx_flags & (TH_TX_NO_MAC | TH_TX_CAPTURE) || (extra && extra->fec))) {
        seal_and_send(egress, packet, leg, frame, header.len, body, index);
        return TH_ACCEPTED;
    }

    size_t len = 0;
    enum th_drop outcome =
        th_compose_seal(&egress->seals, peer, rtp, header.len, body, index, &len);
    if (th_likely(outcome == TH_ACCEPTED)) {
        th_transmit_take(egress, frame, peer, len);
        th_transmit_queue(egress, frame, len);
    }
    return outcome;
}

/* For a leg that the template does not serve. Returns whether the packet was due on it. */
static __rte_noinline bool serve_leg(struct th_egress *egress, struct th_opened_packet *packet,
                                     struct th_leg *leg)
{
    if (leg->extra && leg->extra->skips && skips_temporal_layer(packet, leg))
        return false;
    enum th_drop outcome = send_leg(egress, packet, leg);
    if (outcome != TH_ACCEPTED)
        th_drop(egress->runtime, outcome);
    return true;
}

/*
 * Most of a packet's legs get the same short header but for the SEQ and the transport-wide number,
 * the same OHB, and GCM with nothing more. The first such leg fills this in, and the rest copy it.
 */
struct header_template {
    uint8_t bytes[32];
    const struct th_extmap *extmap;
    const uint8_t *payload;
    uint32_t payload_len;
    uint32_t header_len;
    uint32_t len; /* sealed; 0 while it is not set */
    uint32_t twcc_at;
    bool keeps_seq; /* the OHB has no SEQ */
};

static inline bool can_use_template(const struct th_leg *leg)
{
    return !leg->peer->tx_flags && leg->marker == TH_MARKER_KEEP &&
           (!leg->extra || leg->extra->fits_template);
}

static inline bool make_template(struct th_egress *egress, struct th_opened_packet *packet,
                                 const struct th_leg *leg, struct header_template *template)
{
    struct th_header header;
    if (th_unlikely(!th_compose_start(egress, packet, leg, &header) ||
                    header.len > sizeof(template->bytes)))
        return false;
    uint32_t fields =
        (th_fields_load(header.bytes) & ~TH_FIELD_SEQ) | (uint16_t)leg->numbering.next;
    if (th_unlikely(packet->ohb_len && packet->ohb_needs != th_ohb_needs(packet->original, fields)))
        return false;
    struct th_body body = th_compose_shared_body(packet, packet->stream->peer->is_double, fields);
    memcpy(template->bytes, header.bytes, sizeof(template->bytes));
    template->extmap = leg->peer->extmap;
    template->payload = body.payload;
    template->payload_len = (uint32_t)body.len;
    template->header_len = (uint32_t)header.len;
    template->len = (uint32_t)(header.len + body.len + TH_GCM_TAG_LEN);
    template->twcc_at = (uint32_t)header.twcc_at;
    template->keeps_seq = (uint16_t)fields == (uint16_t)packet->original;
    return true;
}

/*
 * Builds the same bytes as send_leg, with less work. It returns false, and has changed nothing, if
 * the leg or the packet needs more than the template holds.
 */
static __rte_always_inline bool send_from_template(struct th_egress *egress,
                                                   const struct th_opened_packet *packet,
                                                   struct th_leg *leg,
                                                   const struct header_template *template)
{
    struct th_peer *peer = leg->peer;
    bool keeps_seq = (uint16_t)leg->numbering.next == (uint16_t)packet->original;
    struct rte_mbuf *frame = th_transmit_buffer(egress);
    uint64_t index = 0;
    if (th_unlikely(peer->extmap != template->extmap || keeps_seq != template->keeps_seq ||
                    template->len > peer->path.max_payload || !frame ||
                    !th_numbering_claim_next(&leg->numbering, packet->position, &index)))
        return false;

    uint8_t *rtp = th_transmit_payload(frame);
    memcpy(rtp, template->bytes, sizeof(template->bytes));
    th_store16(rtp + 2, (uint16_t)index);
    if (template->twcc_at)
        th_store16(rtp + template->twcc_at, next_twcc_number(peer, leg, packet->entry));
    th_batch_add_gcm(&egress->seals, &peer->tx, rtp, template->header_len, template->payload,
                     rtp + template->header_len, template->payload_len, packet->stream->ssrc,
                     index);
    th_transmit_take(egress, frame, peer, template->len);
    th_transmit_queue(egress, frame, template->len);
    return true;
}

void th_fan_out(struct th_egress *egress, struct th_lookahead *ahead,
                struct th_opened_packet *packet)
{
    const struct th_stream *stream = packet->stream;
    uint32_t count = stream->leg_count;
    uint32_t attempts = stream->open_legs;
    struct header_template template = {0};
    egress->mapped.extmap = NULL;
    struct th_leg *leg = stream->legs;
    for (uint32_t left = attempts ? count : 0; left; left--, leg++) {
        th_lookahead_step(ahead);
        if (th_unlikely(leg->hold))
            continue;
        if (th_unlikely(!can_use_template(leg) ||
                        (!template.len && !make_template(egress, packet, leg, &template)) ||
                        !send_from_template(egress, packet, leg, &template)))
            attempts -= !serve_leg(egress, packet, leg);
    }
    th_count(egress->runtime, TH_COUNT_TX_ATTEMPTS, attempts);
    if (th_unlikely(attempts != count))
        th_count(egress->runtime, TH_COUNT_WITHHELD, count - stream->leg_holes - attempts);
}
