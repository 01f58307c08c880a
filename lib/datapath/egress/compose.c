#include "datapath/egress/compose.h"

#include "rtp/extension.h"

/*
 * The subscriber's id for the publisher's `id`; 0 if either has not declared it. The ids of a
 * publisher that declares nothing stay as they are.
 */
static uint8_t translate(const struct th_extmap *from, const struct th_extmap *to, uint8_t id)
{
    if (!from)
        return id;
    for (unsigned i = 0; i < from->count; i++) {
        if (from->ids[i] != id)
            continue;
        for (unsigned j = 0; j < to->count; j++) {
            if (to->uris[j] == from->uris[i])
                return to->ids[j];
        }
    }
    return 0;
}

static size_t keep(const struct th_peer *subscriber, struct th_element *elements, size_t count,
                   struct th_element element)
{
    if (element.id == 0 ||
        (!subscriber->extmap->allow_two_byte && th_element_needs_two_bytes(&element)))
        return count;
    elements[count] = element;
    return count + 1;
}

bool th_map_extensions(struct th_egress *egress, const struct th_opened_packet *packet,
                       const struct th_leg *leg)
{
    const struct th_peer *subscriber = leg->out->peer;
    const struct th_known_ids *ids = &subscriber->ids;
    const char *mid = th_leg_mid(leg);

    /* Each hop has its own stamp. Ours is written first, so that its offset is fixed. */
    static const uint8_t blank[3];
    struct th_element stamp = {blank, ids->twcc, 2};
    if (!ids->twcc && subscriber->extmap->always_stamped)
        stamp = (struct th_element){blank, ids->send_time, 3};
    struct th_element elements[TH_EXTENSIONS_MAX + 2];
    bool unnumbered = subscriber->extmap->unnumbered_audio && ids->twcc &&
                      packet->stream->traits.kind == TH_KIND_AUDIO;
    size_t count = unnumbered ? 0 : keep(subscriber, elements, 0, stamp);
    bool has_stamp = count != 0;
    if (mid)
        count = keep(subscriber, elements, count,
                     (struct th_element){(const uint8_t *)mid, ids->mid, (uint8_t)strlen(mid)});

    struct th_element_reader reader = th_elements(packet->plain, packet->header_len);
    struct th_element element;
    while (count < RTE_DIM(elements) && th_element_next(&reader, &element)) {
        element.id = translate(packet->stream->peer->extmap, subscriber->extmap, element.id);
        if (element.id != stamp.id && !(mid && element.id == ids->mid))
            count = keep(subscriber, elements, count, element);
    }

    struct th_mapped_header *mapped = &egress->mapped;
    size_t start = th_rtp_csrc_end(packet->plain);
    size_t block_len = 0;
    memcpy(mapped->bytes, packet->plain, start);
    mapped->bytes[0] &= ~TH_RTP_EXTENSION;
    mapped->stamp_at = 0;
    mapped->extmap = NULL;
    if (count) {
        uint8_t *block = mapped->bytes + start;
        block_len = th_elements_write(block, TH_DATAGRAM_MAX - start, elements, count);
        if (block_len == 0)
            return false;
        mapped->bytes[0] |= TH_RTP_EXTENSION;
        if (has_stamp)
            mapped->stamp_at =
                (uint16_t)(start + (th_load16(block) == TH_PROFILE_ONE_BYTE ? 5 : 6));
    }
    mapped->len = (uint16_t)(start + block_len);
    if (!mid)
        mapped->extmap = subscriber->extmap;
    return true;
}

void th_compose_rewrite(uint8_t *rtp, size_t header_len, const struct th_opened_packet *packet,
                        const struct th_leg *leg, const struct th_copy *copy)
{
    const struct th_peer *publisher = packet->stream->peer;
    bool mapped = leg->out->extmap && publisher->extmap;
    th_store32(rtp + 8, th_leg_ssrc(packet->stream, leg));
    th_rewrite_header(&copy->rewrite, rtp, header_len,
                      (mapped ? leg->out->peer : publisher)->ids.dependency);
    if (copy->flags & TH_COPY_MARKER && leg->marker == TH_MARKER_KEEP && th_may_have_marker(rtp))
        rtp[1] |= TH_RTP_MARKER;
    if (copy->flags & TH_COPY_EMPTY) {
        rtp[0] |= TH_RTP_PADDING;
        rtp[1] &= ~TH_RTP_MARKER;
    }
}

void th_compose_own_body(struct th_body *body, uint8_t *rtp, size_t header_len,
                         const struct th_opened_packet *packet, const struct th_copy *copy)
{
    static const uint8_t padding_count = 1;
    uint8_t *to = rtp + header_len;
    if (packet->stream->peer->is_double) {
        unsigned needs = th_ohb_needs(packet->original, th_fields_load(rtp));
        body->payload = memcpy(to, body->payload, packet->payload_len);
        body->len =
            packet->payload_len + th_ohb_write(to + packet->payload_len, packet->original, needs);
    } else if (copy->flags & TH_COPY_EMPTY) {
        body->payload = &padding_count;
        body->len = 1;
    } else {
        body->payload = memcpy(to, body->payload, body->len);
        th_rewrite_payload(&copy->rewrite, packet->ids, to);
    }
}

enum th_drop th_compose_seal(struct th_batch *batch, const struct th_peer *peer, uint8_t *rtp,
                             size_t header_len, struct th_body body, uint64_t index, size_t *len)
{
    static const uint8_t short_field = TH_EKT_SHORT;
    size_t room = peer->out->path.max_payload;
    bool ekt = th_unlikely(peer->out->flags & TH_TX_EKT);
    if (ekt) {
        if (!body.ekt) {
            body.ekt = &short_field;
            body.ekt_len = 1;
        }
        if (body.ekt_len > room)
            return TH_DROP_TOO_BIG;
        room -= body.ekt_len;
    }
    enum th_status status = th_batch_add_seal(batch, peer->out->layer, rtp, room, header_len,
                                              body.payload, body.len, index, len);
    if (th_unlikely(status != TH_OK))
        return status == TH_TOO_BIG ? TH_DROP_TOO_BIG : TH_DROP_UNSEALABLE;
    if (ekt) {
        memcpy(rtp + *len, body.ekt, body.ekt_len);
        *len += body.ekt_len;
    }
    return TH_ACCEPTED;
}

size_t th_compose_seal_now(struct th_egress *egress, const struct th_peer *peer, uint8_t *rtp,
                           size_t header_len, struct th_body body, uint64_t index)
{
    size_t len = 0;
    enum th_drop outcome =
        th_compose_seal(&egress->single, peer, rtp, header_len, body, index, &len);
    if (outcome == TH_ACCEPTED && !th_batch_seal(&egress->single))
        outcome = TH_DROP_CRYPTO_FAILED;
    if (outcome == TH_ACCEPTED)
        return len;
    th_drop(egress->runtime, outcome);
    return 0;
}
