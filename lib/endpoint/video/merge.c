#include "endpoint/video/merge.h"

#include <stdlib.h>

#define STRAGGLER_US (UINT64_C(2) * TH_US_PER_S) /* as long as the relay keeps a packet */
/* A layer that was left can have had a frame or two on the way, but not a tenth of a second. */
#define STRAGGLER_LEADS_PER_S 10
/* Beyond half a second a repair comes too late for a jitter buffer. */
#define HOLD_US (TH_US_PER_S / 2)
/* The relay passes on one keyframe request in this time. */
#define KEYFRAME_INTERVAL_US (TH_US_PER_S / UINT64_C(2))

bool th_merge_start(struct th_hop *hop)
{
    const struct th_endpoint_options *options = hop->options;
    if (options->group_count)
        hop->merged = calloc(options->group_count, sizeof(*hop->merged));
    for (size_t i = 0; hop->merged && i < options->group_count; i++)
        hop->merged[i].options = &options->groups[i];
    return hop->merged || !options->group_count;
}

void th_merge_clear(struct th_hop *hop)
{
    for (size_t i = 0; hop->merged && i < hop->options->group_count; i++)
        for (size_t layer = 0; layer < TH_OPTION_LAYERS_MAX; layer++)
            th_packet_cache_clear(&hop->merged[i].layers[layer].held);
    free(hop->merged);
}

/* A held packet counts as dropped until it is released, which most never are. */
static void hold(struct th_hop *hop, struct th_merged_layer *layer,
                 const struct th_layer_packet *packet)
{
    th_packet_cache_put(&layer->held, packet->index, packet->rtp, packet->len);
    th_count_drop(&hop->counters, TH_NOT_MERGED);
}

/*
 * Behind a loss, a missing picture id may be a lost picture's or one that the relay left out. Only
 * the repair tells which, and so which id this packet is to have.
 */
static bool must_wait(const struct th_hop *hop, struct th_merged *merged,
                      const struct th_layer_packet *packet)
{
    if (packet->index == merged->current.end || !packet->ids.closes_gaps ||
        !th_merged_pictures_missing(merged, &packet->ids))
        return false;
    if (!merged->holding_until)
        merged->holding_until = hop->now + HOLD_US;
    uint64_t waiting = merged->current.layer->stream->seen.next - merged->current.end;
    return hop->now < merged->holding_until && waiting < TH_PACKET_CACHE_LEN / 2;
}

static void release(struct th_hop *hop, struct th_merged *merged)
{
    struct th_merged_layer *layer = merged->current.layer;
    uint8_t rtp[TH_PACKET_MAX];
    for (uint64_t index = merged->current.end; index < layer->stream->seen.next; index++) {
        const struct th_cached_packet *held = th_packet_cache_get(&layer->held, index);
        if (!held)
            continue;
        struct th_layer_packet packet = {
            .rtp = memcpy(rtp, held->data, held->len), .len = held->len, .index = index};
        th_layer_packet_read(hop, layer, &packet);
        if (must_wait(hop, merged, &packet))
            return;
        hop->counters.drops[TH_NOT_MERGED]--;
        th_merged_append(hop, merged, &packet);
    }
    merged->holding_until = 0;
    th_packet_cache_clear(&layer->held);
}

/* The relay answers no NACK for what it sent before a switch, and a keyframe needs none of it. */
static void give_up_below(struct th_inbound *stream, uint64_t index)
{
    th_gaps_forget_below(&stream->gaps, index);
    stream->gaps.abandoned = stream->abandoned = 0;
    stream->keyframe_wanted = stream->lacks_start = false;
}

/* What is missing just before a segment ended an earlier one, and says nothing of the path now. */
static void excuse_gap(struct th_inbound *stream, uint64_t index)
{
    while (index-- > stream->reception.first && th_replay_check(&stream->seen, index) == TH_OK)
        stream->reception.received++;
}

static void switch_to(struct th_hop *hop, struct th_merged *merged, struct th_merged_layer *layer,
                      const struct th_layer_packet *packet)
{
    struct th_merged_layer *left = merged->current.layer;
    if (left && left != layer) {
        give_up_below(left->stream, left->stream->seen.next);
        th_packet_cache_clear(&left->held);
    }
    give_up_below(layer->stream, packet->index);
    excuse_gap(layer->stream, packet->index);
    layer->stream->keyframe_wanted = !packet->info.keyframe;
    hop->counters.events[TH_LAYER_SWITCHES] += left && left != layer;
    merged->holding_until = 0;
    th_merged_begin(hop, merged, layer, packet);
}

/* Whether the relay sent this packet of another layer before it moved to the current one. */
static bool is_straggler(const struct th_hop *hop, const struct th_merged *merged,
                         const struct th_merged_layer *layer, const struct th_layer_packet *packet,
                         int32_t number)
{
    if (packet->index < layer->floor)
        return true;
    if (hop->now - merged->heard_at > STRAGGLER_US)
        return false;
    if (number != TH_NO_NUMBER && merged->heard_number != TH_NO_NUMBER)
        return (int16_t)(number - merged->heard_number) < 0;
    uint32_t timestamp = packet->ids.timestamp + merged->previous.splice.offsets.timestamp;
    return layer == merged->previous.layer && hop->now - merged->switched_at < STRAGGLER_US &&
           (int32_t)(timestamp - merged->sent.rtp_timestamp) <
               (int32_t)(layer->stream->options->clock_rate / STRAGGLER_LEADS_PER_S);
}

/* Where nothing tells of keyframes, any packet has to do. */
static bool can_start(const struct th_layer_packet *packet)
{
    bool could_tell = packet->info.known || packet->sources.codec || packet->ids.has_frame_number;
    return could_tell ? packet->info.keyframe : packet->payload_len > 0;
}

/* Whether the current layer goes on at a keyframe, after a pause or a loss that is still open. */
static bool resumes(const struct th_hop *hop, const struct th_merged *merged,
                    const struct th_layer_packet *packet)
{
    return packet->info.keyframe &&
           (hop->now - merged->heard_at > HOLD_US || merged->holding_until ||
            th_merged_pictures_missing(merged, &packet->ids));
}

/* Either the start of the keyframe is lost, or the relay could not see where keyframes are. */
static void await_keyframe(struct th_hop *hop, struct th_merged *merged,
                           struct th_merged_layer *layer, const struct th_layer_packet *packet)
{
    hold(hop, layer, packet);
    layer->stream->lacks_start |= packet->index == layer->stream->lowest;
    if (!merged->keyframe_due) {
        merged->keyframe_due = hop->now + KEYFRAME_INTERVAL_US / 2;
    } else if (hop->now >= merged->keyframe_due) {
        merged->keyframe_due = hop->now + KEYFRAME_INTERVAL_US;
        layer->stream->keyframe_wanted = true;
    }
}

/* After a BYE or a new numbering, a layer's packets have nothing to do with its earlier ones. */
static void start_afresh(struct th_merged *merged, struct th_merged_layer *layer,
                         struct th_inbound *stream)
{
    th_packet_cache_clear(&layer->held);
    *layer = (struct th_merged_layer){.stream = stream, .clock = layer->clock};
    if (merged->current.layer == layer)
        merged->current.layer = NULL;
    if (merged->previous.layer == layer)
        merged->previous.layer = NULL;
    stream->delivering = true;
}

static void advance(struct th_hop *hop, struct th_merged *merged, struct th_layer_packet *packet,
                    int32_t number)
{
    struct th_merged_layer *layer = merged->current.layer;
    merged->heard_at = hop->now;
    merged->heard_number = number;
    merged->keyframe_due = 0;
    /* A request can be lost, and a program without feedback would then never see a picture. */
    uint64_t asked_at = layer->stream->keyframe_asked_at;
    layer->stream->keyframe_wanted |= asked_at && hop->now - asked_at > 2 * KEYFRAME_INTERVAL_US;
    if (layer->held.used || must_wait(hop, merged, packet)) {
        hold(hop, layer, packet);
        release(hop, merged);
    } else {
        th_merged_append(hop, merged, packet);
    }
}

void th_merge_rtp(struct th_hop *hop, struct th_inbound *stream, struct th_layer_packet *packet,
                  int32_t number)
{
    struct th_merged *merged = &hop->merged[stream->options->group - hop->options->groups];
    struct th_merged_layer *layer = &merged->layers[stream->options->layer];
    if (!stream->delivering)
        start_afresh(merged, layer, stream);
    layer->ended = false;
    th_layer_packet_read(hop, layer, packet);
    if (can_start(packet))
        stream->keyframe_asked_at = 0;

    bool is_current = layer == merged->current.layer;
    if (is_current ? packet->index < merged->current.end
                   : merged->switched_at && is_straggler(hop, merged, layer, packet, number)) {
        if (!th_merged_insert(hop, merged, layer, packet))
            th_count_drop(&hop->counters, TH_NOT_MERGED);
        if (!is_current)
            give_up_below(stream, packet->index);
        return;
    }
    if (is_current ? resumes(hop, merged, packet) : !merged->switched_at || can_start(packet))
        switch_to(hop, merged, layer, packet);
    if (layer == merged->current.layer)
        advance(hop, merged, packet, number);
    else
        await_keyframe(hop, merged, layer, packet);
}
