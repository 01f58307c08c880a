/*
 * The one place where a media packet is put together. A template is made for one leg, and copies
 * are written from it: for that leg and others like it, for the pacer and for a retransmission. The
 * same inputs thus always give the same bytes, on which the reuse of an index depends.
 */
#pragma once

#include "datapath/egress/compose.h"

/* Fills in egress->template, for this leg alone. False if the packet would pass the MTU. */
static __rte_always_inline bool th_template_make(struct th_egress *egress,
                                                 struct th_opened_packet *packet,
                                                 const struct th_leg *leg, uint64_t index,
                                                 const struct th_copy *copy)
{
    struct th_template *template = &egress->template;
    struct th_header header;
    template->look = 0;
    if (th_unlikely(!th_compose_start(egress, packet, leg, &header)))
        return false;
    th_compose_header(template->header, &header, leg, index);
    bool rewritten = th_unlikely(copy->flags != 0);
    if (rewritten)
        th_compose_rewrite(template->header, header.len, packet, leg, copy);
    template->header_len = (uint16_t)header.len;
    template->stamp_at = (uint16_t)header.stamp_at;
    template->ssrc = th_rtp_ssrc(template->header);

    bool is_double = packet->stream->peer->is_double;
    uint32_t fields = th_fields_load(template->header);
    template->body = th_compose_shared_body(packet, is_double, fields);
    if (is_double)
        template->has_own_body = th_ohb_needs(packet->original, fields) != packet->ohb_needs;
    else
        template->has_own_body =
            rewritten && (copy->flags & TH_COPY_EMPTY ||
                          (packet->ids && th_rewrite_changes_payload(&copy->rewrite, packet->ids)));
    return true;
}

static inline void th_template_write_header(const struct th_template *template, uint8_t *rtp,
                                            uint64_t index, uint16_t stamp)
{
    if (th_likely(template->header_len <= 32))
        memcpy(rtp, template->header, 32);
    else
        memcpy(rtp, template->header, template->header_len);
    th_store16(rtp + 2, (uint16_t)index);
    if (template->stamp_at)
        th_store16(rtp + template->stamp_at, stamp);
}

/* Writes a copy's header at `rtp`, and returns what is to be sealed behind it. */
static inline struct th_body th_template_write(const struct th_template *template, uint8_t *rtp,
                                               const struct th_opened_packet *packet,
                                               uint64_t index, const struct th_copy *copy)
{
    struct th_body body = template->body;
    th_template_write_header(template, rtp, index, copy->stamp);
    if (template->has_own_body)
        th_compose_own_body(&body, rtp, template->header_len, packet, copy);
    return body;
}
