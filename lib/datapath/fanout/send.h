/* Seals and sends one subscriber's copy of a media packet, whatever options it has. */
#pragma once

#include "crypto/prefetch.h"
#include "datapath/egress/template.h"
#include "datapath/egress/transmit.h"
#include "datapath/fanout/lookahead.h"

/* Of the media, only video is ever held back for lack of room. */
static inline enum th_traffic th_traffic_of(const struct th_opened_packet *packet)
{
    return packet->stream->traits.video ? TH_TRAFFIC_VIDEO : TH_TRAFFIC_FIXED;
}

/*
 * Two legs of a packet can share a template if they have the same look, the same extension map and
 * the same encrypted ids. A leg whose settings or selector change its header has no look.
 */
static inline uint32_t th_leg_look(const struct th_opened_packet *packet, const struct th_leg *leg,
                                   uint64_t index, uint8_t copy_flags)
{
    if (th_unlikely(leg->marker != TH_MARKER_KEEP || copy_flags ||
                    (leg->extra && !leg->extra->fits_template)))
        return 0;
    bool keeps_seq = (uint16_t)index == (uint16_t)packet->original;
    return (uint32_t)(leg->out->form << 8 | leg->out->flags) | (1U + keeps_seq) << 16;
}

static inline bool th_template_serves(const struct th_template *template,
                                      const struct th_outbound *out, uint32_t look)
{
    return look && look == template->look && out->extmap == template->extmap &&
           (th_likely(!(out->form & TH_FORM_ELEMENTS)) ||
            memcmp(&out->layer->encrypted_ids, template->encrypted_ids, sizeof(struct th_id_set)) ==
                0);
}

/* Offers a new template to the legs that follow, and plans its copies as a fan-out if they can be.
 */
static inline void th_template_share(struct th_egress *egress,
                                     const struct th_opened_packet *packet,
                                     const struct th_leg *leg, uint32_t look)
{
    struct th_template *template = &egress->template;
    const struct th_outbound *out = leg->out;
    template->look = look;
    template->extmap = out->extmap;
    template->encrypted_ids = &out->layer->encrypted_ids;
    bool fans_out = !out->flags && !template->has_own_body && !(leg->extra && leg->extra->fec) &&
                    th_fanout_plan(&egress->fanout, out->layer, out->form, template->header,
                                   template->header_len, template->body.payload, template->body.len,
                                   template->stamp_at ? 0 : packet->header_len);
    template->sealed_len =
        fans_out ? (uint32_t)(template->header_len + template->body.len + TH_GCM_TAG_LEN)
                 : UINT32_MAX;
}

/* Writes the template's header into the frame, as the `nth` of the fan-out's next copies. */
static __rte_always_inline void th_send_describe(struct th_egress *egress,
                                                 const struct th_opened_packet *packet,
                                                 const struct th_outbound *out, unsigned nth,
                                                 struct rte_mbuf *frame, uint64_t index,
                                                 uint16_t stamp)
{
    uint8_t *rtp = th_transmit_payload(frame);
    th_template_write_header(&egress->template, rtp, index, stamp);
    if (egress->fanout.count + nth < TH_KEYS_AHEAD &&
        !th_fills_lanes(egress->crypto, packet->stream, packet->payload_len))
        th_prefetch_key(egress->crypto, &out->layer->rtp.gcm, packet->payload_len);
    th_fanout_describe(&egress->fanout, nth,
                       (struct th_fanout_keys){out->layer, &out->lane_key, out->salt}, rtp,
                       egress->template.ssrc, index);
}

/* th_send_copy, for a copy that is no part of a fan-out. The template is made. */
enum th_drop th_send_apart(struct th_egress *egress, const struct th_opened_packet *packet,
                           const struct th_leg *leg, uint64_t index, const struct th_copy *copy);

/*
 * `index` is new, and this gives `copy` its stamp. The packet's plain buffer must last until the
 * next th_transmit_flush. The caller counts the attempt, and the drop that this may return.
 */
static __rte_always_inline enum th_drop th_send_copy(struct th_egress *egress,
                                                     struct th_opened_packet *packet,
                                                     const struct th_leg *leg, uint64_t index,
                                                     struct th_copy *copy)
{
    const struct th_template *template = &egress->template;
    struct th_outbound *out = leg->out;
    uint32_t look = th_leg_look(packet, leg, index, copy->flags);
    if (!th_template_serves(template, out, look)) {
        if (th_unlikely(!th_template_make(egress, packet, leg, index, copy)))
            return TH_DROP_TOO_BIG;
        th_template_share(egress, packet, leg, look);
    }
    uint16_t stamp = template->stamp_at ? th_next_stamp(out, egress->runtime->now) : 0;
    copy->stamp = stamp;
    struct rte_mbuf *frame = th_transmit_buffer(egress);
    size_t len = template->sealed_len;
    if (th_unlikely(!frame || len > out->path.max_payload))
        return th_send_apart(egress, packet, leg, index, copy);

    th_send_describe(egress, packet, out, 0, frame, index, stamp);
    th_fanout_add(&egress->fanout, 1);
    if (template->stamp_at)
        th_account_stamp(out, len, egress->runtime->now);
    th_account(out, th_traffic_of(packet), len, egress->runtime->now);
    th_transmit_take(egress, out, len);
    th_transmit_queue(egress, frame, len);
    return TH_ACCEPTED;
}
