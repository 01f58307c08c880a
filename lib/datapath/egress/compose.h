/* The parts of a packet as one subscriber gets it: header, OHB, seal and EKT field. */
#pragma once

#include "datapath/egress/egress.h"
#include "rtp/extension.h"
#include "srtp/ekt_field.h"

/* A packet's header with the subscriber's extensions, before its SEQ, marker and type are set. */
struct th_header {
    const uint8_t *bytes; /* at least 32 are readable */
    size_t len;
    size_t stamp_at; /* where the transport-wide number or the send time goes; 0 if nowhere */
};

/*
 * Rewrites the publisher's extensions for the leg, into egress->mapped. False if they do not fit.
 */
bool th_map_extensions(struct th_egress *egress, const struct th_opened_packet *packet,
                       const struct th_leg *leg);

/*
 * The extensions of a publisher that declares none pass unchanged, unless the subscriber must have
 * its stamp and the block can take one.
 */
static inline bool th_maps_extensions(const struct th_opened_packet *packet,
                                      const struct th_extmap *extmap)
{
    return extmap && (packet->stream->peer->extmap ||
                      (extmap->always_stamped && th_takes_elements(packet->plain)));
}

/* Call it before each new packet. */
static inline void th_compose_forget(struct th_egress *egress)
{
    egress->mapped.extmap = NULL;
    egress->template.look = 0;
}

/*
 * Finds the header that the leg starts from, and returns false if the packet would pass the MTU. A
 * mapped header is reused for the next leg, until th_compose_forget.
 */
static inline bool th_compose_start(struct th_egress *egress, const struct th_opened_packet *packet,
                                    const struct th_leg *leg, struct th_header *header)
{
    const struct th_extmap *extmap = leg->out->extmap;
    if (th_likely(!th_maps_extensions(packet, extmap))) {
        *header = (struct th_header){packet->plain, packet->header_len, 0};
    } else {
        const struct th_mapped_header *mapped = &egress->mapped;
        if (th_unlikely(mapped->extmap != extmap || th_leg_mid(leg)) &&
            !th_map_extensions(egress, packet, leg))
            return false;
        *header = (struct th_header){mapped->bytes, mapped->len, mapped->stamp_at};
    }
    return header->len + packet->payload_len <= leg->out->path.max_payload;
}

/* RFC 5761 4: with a marker, payload types 64 to 95 would be taken for RTCP. */
static inline bool th_may_have_marker(const uint8_t *rtp)
{
    return th_rtp_pt(rtp) < 64 || th_rtp_pt(rtp) > 95;
}

/* The type that the subscriber gets in place of the publisher's. */
static inline uint8_t th_leg_payload_type(const struct th_leg *leg, uint8_t pt)
{
    int mapped = leg->extra ? th_pt_lookup(&leg->extra->options->payload_types, pt) : -1;
    return mapped < 0 ? pt : (uint8_t)mapped;
}

static inline void th_compose_header(uint8_t *rtp, const struct th_header *header,
                                     const struct th_leg *leg, uint64_t index)
{
    uint32_t word = (th_load32(header->bytes) & ~(TH_FIELD_SEQ | TH_FIELD_PT)) |
                    (uint32_t)th_leg_payload_type(leg, th_rtp_pt(header->bytes)) << 16 |
                    (uint16_t)index;
    if (th_unlikely(leg->marker != TH_MARKER_KEEP))
        word = leg->marker == TH_MARKER_SET && th_may_have_marker(header->bytes)
                   ? word | TH_FIELD_MARKER
                   : word & ~TH_FIELD_MARKER;
    if (th_likely(header->len <= 32))
        memcpy(rtp, header->bytes, 32);
    else
        memcpy(rtp, header->bytes, header->len);
    th_store32(rtp, word);
    /* Implementations of RFC 6904 disagree about padding between elements, but not at the end. */
    if (th_unlikely(leg->out->form & TH_FORM_ELEMENTS) && !header->stamp_at)
        th_elements_pack(rtp, header->len);
}

/*
 * The payload that all subscribers share. The first call writes the OHB behind it, for the header
 * `fields` of that subscriber.
 */
static inline struct th_body th_compose_shared_body(struct th_opened_packet *packet, bool is_double,
                                                    uint32_t fields)
{
    uint8_t *payload = packet->plain + packet->header_len;
    if (is_double && packet->ohb_len == 0) {
        unsigned needs = th_ohb_needs(packet->original, fields);
        packet->ohb_needs = (uint8_t)needs;
        packet->ohb_len =
            (uint8_t)th_ohb_write(payload + packet->payload_len, packet->original, needs);
    }
    return (struct th_body){payload, (size_t)packet->payload_len + packet->ohb_len,
                            packet->ekt_len ? packet->ekt : NULL, packet->ekt_len};
}

/* Makes the changes to a header that a selector has decided on. */
void th_compose_rewrite(uint8_t *rtp, size_t header_len, const struct th_opened_packet *packet,
                        const struct th_leg *leg, const struct th_copy *copy);
/* Changes the shared body, in a copy behind the header at `rtp`: its OHB, or else its payload. */
void th_compose_own_body(struct th_body *body, uint8_t *rtp, size_t header_len,
                         const struct th_opened_packet *packet, const struct th_copy *copy);

/* Adds the seal to `batch`, and gives the length of the finished datagram. */
enum th_drop th_compose_seal(struct th_batch *batch, const struct th_peer *peer, uint8_t *rtp,
                             size_t header_len, struct th_body body, uint64_t index, size_t *len);
/* Seals at once. If that fails it counts the drop and returns 0, else the datagram's length. */
size_t th_compose_seal_now(struct th_egress *egress, const struct th_peer *peer, uint8_t *rtp,
                           size_t header_len, struct th_body body, uint64_t index);
