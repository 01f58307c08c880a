#include "datapath/fanout/fanout.h"

#include "datapath/egress/compose.h"
#include "datapath/egress/transmit.h"
#include "datapath/fanout/pacer.h"
#include "datapath/fanout/send.h"
#include "datapath/fanout/thinning.h"

static inline void keep_copy(struct th_history_entry *entry, const struct th_copy *copy)
{
    if (entry)
        entry->copies[entry->copy_count++] = *copy;
}

/* Returns a drop reason, TH_ACCEPTED, or TH_DEFERRED for a packet that the pacer has taken. */
static enum th_drop send_leg(struct th_egress *egress, struct th_opened_packet *packet,
                             const struct th_leg *leg, struct th_numbering *numbering)
{
    struct th_peer *peer = leg->out->peer;
    if (th_unlikely(peer->out->flags & TH_TX_NO_ADDRESS)) {
        /* Nothing is numbered until the peer can be reached, so it starts at rollover counter 0. */
        th_numbering_restart(numbering, packet->stream->window.next);
        return TH_DROP_NO_ADDRESS;
    }
    uint64_t index = 0;
    enum th_claim claim = th_numbering_claim(numbering, th_leg_skips(leg), &peer->usage,
                                             packet->position, th_rtp_seq(packet->plain), &index);
    th_review_tx_limit(egress->runtime, peer);
    if (th_unlikely(claim != TH_CLAIM_OK))
        return claim == TH_CLAIM_LATE ? TH_DROP_LATE : TH_DROP_KEY_EXHAUSTED;

    struct th_copy copy = {.serial = leg->serial};
    if (th_leg_selector(leg))
        th_selector_rewrite(packet, leg, egress->runtime->now, &copy);
    enum th_drop outcome = TH_DEFERRED;
    if (peer->adaptation && th_pacer_holds(egress, packet, peer, index))
        copy.flags |= TH_COPY_PACED;
    else
        outcome = th_send_copy(egress, packet, leg, index, &copy);
    keep_copy(packet->entry, &copy);
    return outcome;
}

/* What has become of a packet's open legs, beyond being sent it. */
struct unsent {
    uint32_t skipped;
    uint32_t paced;
};

/* For a leg that the template does not serve. */
static __rte_noinline void serve_leg(struct th_egress *egress, struct th_opened_packet *packet,
                                     struct th_leg *leg, struct unsent *unsent)
{
    struct th_numbering *numbering = th_leg_numbering(packet->stream, leg);
    if (!numbering ||
        (th_leg_selector(leg) && th_selector_skips(egress->runtime, packet, leg, numbering))) {
        unsent->skipped++;
        return;
    }
    enum th_drop outcome = send_leg(egress, packet, leg, numbering);
    if (outcome == TH_DEFERRED)
        unsent->paced++;
    else if (outcome != TH_ACCEPTED)
        th_drop(egress->runtime, outcome);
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
    uint32_t stamp_at;
    bool keeps_seq; /* the OHB has no SEQ */
};

static inline bool can_use_template(const struct th_leg *leg)
{
    return !leg->out->flags && !(leg->out->form & ~TH_FORM_AES_256) && !leg->out->adaptation &&
           leg->marker == TH_MARKER_KEEP && (!leg->extra || leg->extra->fits_template);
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
    template->extmap = leg->out->extmap;
    template->payload = body.payload;
    template->payload_len = (uint32_t)body.len;
    template->header_len = (uint32_t)header.len;
    template->len = (uint32_t)(header.len + body.len + TH_GCM_TAG_LEN);
    template->stamp_at = (uint32_t)header.stamp_at;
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
    struct th_peer *peer = leg->out->peer;
    bool keeps_seq = (uint16_t)leg->numbering.next == (uint16_t)packet->original;
    struct rte_mbuf *frame = th_transmit_buffer(egress);
    uint64_t index = 0;
    if (th_unlikely(peer->extmap != template->extmap || keeps_seq != template->keeps_seq ||
                    template->len > peer->out->path.max_payload || !frame ||
                    !th_numbering_claim_next(&leg->numbering, packet->position, &index)))
        return false;

    uint8_t *rtp = th_transmit_payload(frame);
    memcpy(rtp, template->bytes, sizeof(template->bytes));
    th_store16(rtp + 2, (uint16_t)index);
    if (template->stamp_at) {
        th_store16(rtp + template->stamp_at, peer->out->twcc_next);
        keep_copy(packet->entry,
                  &(struct th_copy){.serial = leg->serial, .stamp = peer->out->twcc_next});
        th_account_stamp(peer, template->len, egress->runtime->now);
    }
    th_batch_add_gcm(&egress->seals, peer->out->layer, rtp, template->header_len, template->payload,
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
    uint32_t open = stream->open_legs;
    struct unsent unsent = {0};
    struct header_template template = {0};
    egress->mapped.extmap = NULL;
    struct th_leg *leg = stream->legs;
    for (uint32_t left = open ? count : 0; left; left--, leg++) {
        th_lookahead_step(ahead);
        if (th_unlikely(leg->hold))
            continue;
        if (th_unlikely(!can_use_template(leg) ||
                        (!template.len && !make_template(egress, packet, leg, &template)) ||
                        !send_from_template(egress, packet, leg, &template)))
            serve_leg(egress, packet, leg, &unsent);
    }
    uint32_t due = open - unsent.skipped;
    th_count(egress->runtime, TH_COUNT_TX_ATTEMPTS, due - unsent.paced);
    if (th_unlikely(due != count))
        th_count(egress->runtime, TH_COUNT_WITHHELD, count - stream->leg_holes - due);
}
