#include "endpoint/video/merged.h"

#include "endpoint/hop/send.h"
#include "rtp/elements.h"

/* Four temporal layers put seven pictures between two of the base layer. */
#define THINNED_PICTURES_MAX 7

void th_layer_packet_read(const struct th_hop *hop, struct th_merged_layer *layer,
                          struct th_layer_packet *packet)
{
    const uint8_t *rtp = packet->rtp;
    th_rtp_parse(rtp, packet->len, &packet->header_len);
    packet->payload_len = packet->len - packet->header_len;
    packet->sources = th_options_frame_sources(hop->options, th_rtp_pt(rtp));
    th_frame_read(&layer->reader, packet->sources, rtp, packet->header_len, packet->payload_len,
                  &packet->info, &packet->ids);
    if (rtp[0] & TH_RTP_PADDING)
        th_rtp_strip_padding(rtp + packet->header_len, &packet->payload_len);
}

unsigned th_merged_pictures_missing(const struct th_merged *merged, const struct th_frame_ids *ids)
{
    if (!ids->picture_id_bits || !merged->picture.picture_id_bits)
        return 0;
    unsigned bits = ids->picture_id_bits < merged->picture.picture_id_bits
                        ? ids->picture_id_bits
                        : merged->picture.picture_id_bits;
    unsigned step = (unsigned)(ids->picture_id - merged->picture.picture_id) % (1U << bits);
    return step ? step - 1 : 0;
}

void th_merged_begin(struct th_hop *hop, struct th_merged *merged, struct th_merged_layer *layer,
                     const struct th_layer_packet *packet)
{
    struct th_segment *current = &merged->current;
    if (merged->switched_at) {
        struct th_source_clock from = {0};
        struct th_source_clock to = layer->clock;
        /* A layer that resumes has its own timestamps still, and any one clock says so. */
        if (current->layer == layer)
            from = to = (struct th_source_clock){.ntp = 1};
        else if (current->layer)
            from = current->layer->clock;
        if (current->layer)
            current->layer->floor = current->end;
        merged->previous = *current;
        th_splice_switch(&current->splice, &packet->ids, packet->info.keyframe, from, to,
                         layer->stream->options->clock_rate, hop->now);
        current->seq_shift += (uint16_t)(current->end - packet->index);
        current->first = packet->index;
    }
    current->layer = layer;
    current->end = packet->index;
    merged->picture = packet->ids;
    merged->sent.rtp_timestamp = packet->ids.timestamp + current->splice.offsets.timestamp;
    merged->switched_at = hop->now;
}

static void shift_marking(const struct th_layer_packet *packet, uint8_t tl0_offset)
{
    struct th_element marking;
    if (th_element_find(packet->rtp, packet->header_len, packet->sources.frame_marking_id,
                        &marking) &&
        marking.len == 3)
        packet->rtp[marking.data + 2 - packet->rtp] += tl0_offset;
}

static bool deliver(struct th_hop *hop, struct th_merged *merged, struct th_segment *segment,
                    struct th_layer_packet *packet)
{
    uint8_t *rtp = packet->rtp;
    struct th_rewrite rewrite = segment->splice.offsets;
    if (packet->payload_len && !th_splice_next(&segment->splice, &packet->ids, hop->now, &rewrite))
        return false;
    th_rewrite_header(&rewrite, rtp, packet->header_len, packet->sources.dependency_id);
    th_rewrite_payload(&rewrite, &packet->ids, rtp + packet->header_len);
    if (packet->sources.frame_marking_id)
        shift_marking(packet, rewrite.tl0_index);
    th_store16(rtp + 2, (uint16_t)(packet->index + segment->seq_shift));
    th_store32(rtp + 8, merged->options->ssrc);
    merged->sent.packets++;
    merged->sent.octets += (uint32_t)packet->payload_len;
    th_hop_deliver(hop, &th_stream_options(hop->options, merged->options->ssrc)->to, rtp,
                   packet->len, TH_DELIVERED_RTP);
    return true;
}

/*
 * The relay leaves no gap in the SEQ for what it withholds, so missing picture ids without such a
 * gap are its doing. If it withheld the base layer too, the decoder has to see the gap.
 */
static bool was_thinned(const struct th_merged *merged, const struct th_layer_packet *packet,
                        unsigned missing)
{
    uint8_t base_step = packet->ids.tl0_index - merged->picture.tl0_index;
    return !merged->lost_since_picture &&
           (packet->ids.tl0_at ? base_step == (packet->info.temporal == 0)
                               : missing <= THINNED_PICTURES_MAX);
}

void th_merged_append(struct th_hop *hop, struct th_merged *merged, struct th_layer_packet *packet)
{
    struct th_segment *current = &merged->current;
    merged->lost_since_picture |= packet->index > current->end;
    current->end = packet->index + 1;
    if (packet->payload_len) {
        unsigned missing = th_merged_pictures_missing(merged, &packet->ids);
        bool thinned = was_thinned(merged, packet, missing);
        for (struct th_frame_ids skipped = merged->picture; thinned && missing > 0; missing--) {
            skipped.picture_id = (skipped.picture_id + 1) % (1U << skipped.picture_id_bits);
            skipped.timestamp++;
            th_splice_skip(&current->splice, &skipped);
        }
        merged->picture = packet->ids;
        merged->lost_since_picture = false;
    }
    if (!deliver(hop, merged, current, packet))
        th_count_drop(&hop->counters, TH_NOT_MERGED);
}

static bool covers(const struct th_segment *segment, const struct th_merged_layer *layer,
                   uint64_t index)
{
    return segment->layer == layer && index >= segment->first && index < segment->end;
}

bool th_merged_insert(struct th_hop *hop, struct th_merged *merged,
                      const struct th_merged_layer *layer, struct th_layer_packet *packet)
{
    struct th_segment *segment =
        covers(&merged->current, layer, packet->index) ? &merged->current : &merged->previous;
    return covers(segment, layer, packet->index) && deliver(hop, merged, segment, packet);
}
