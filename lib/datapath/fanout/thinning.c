#include "datapath/fanout/thinning.h"

/* The packet's frame, if the leg goes by what it was read from. */
static const struct th_frames *frames_for(const struct th_opened_packet *packet,
                                          const struct th_leg *leg)
{
    const struct th_stream *stream = packet->stream;
    return stream->peer->ids.frame_marking || th_leg_reads_descriptors(leg) ? stream->setup.frames
                                                                            : NULL;
}

/* Under double the inner layer authenticates all that a splice would change. */
static bool splices(const struct th_opened_packet *packet, const struct th_leg *leg)
{
    return !packet->stream->peer->is_double && th_leg_reads_descriptors(leg);
}

bool th_selector_skips(struct th_runtime *runtime, const struct th_opened_packet *packet,
                       const struct th_leg *leg, struct th_numbering *numbering)
{
    struct th_selector *selector = leg->extra->selector;
    struct th_layer_filter *filter = &selector->filter;
    const struct th_frames *frames = frames_for(packet, leg);
    if (!frames)
        return false;
    bool passes =
        th_layer_filter_passes(filter, &frames->info, frames->in_order, frames->starts_picture);
    /* If a whole base picture has had no place to change the spatial layer, only a keyframe has. */
    if (frames->has_spatial_layers && filter->current.spatial != filter->wanted.spatial &&
        packet->plain[1] & TH_RTP_MARKER && frames->info.known && frames->info.temporal == 0)
        th_request_keyframe(runtime, packet->stream);
    if (passes || !th_numbering_skip(numbering, &selector->skips, packet->position))
        return false;
    if (splices(packet, leg) && !selector->switched && packet->position >= numbering->floor)
        th_splice_skip(&selector->splice, &frames->ids);
    return true;
}

/* For the first packet after a leg has opened. */
static void begin_source(struct th_selector *selector, const struct th_stream *stream,
                         const struct th_frame_ids *ids, bool keyframe, uint64_t now)
{
    if (selector->merged && selector->started)
        th_splice_switch(&selector->splice, ids, keyframe, selector->clock, stream->clock,
                         stream->setup.spec->clock_rate, now);
    else
        selector->splice = (struct th_splice){0};
    selector->clock = stream->clock;
    selector->switched = false;
}

void th_selector_rewrite(const struct th_opened_packet *packet, const struct th_leg *leg,
                         uint64_t now, struct th_copy *copy)
{
    struct th_selector *selector = leg->extra->selector;
    const struct th_frames *frames = frames_for(packet, leg);
    struct th_frame_info info = frames ? frames->info : (struct th_frame_info){0};
    struct th_frame_ids ids =
        frames ? frames->ids : (struct th_frame_ids){.timestamp = th_rtp_timestamp(packet->plain)};
    if (selector->switched)
        begin_source(selector, packet->stream, &ids, info.keyframe, now);
    selector->started = true;
    /* Without spatial layers the sender's marker is right, though a picture may have many frames.
     */
    if (frames && frames->has_spatial_layers && leg->out->adaptation &&
        th_layer_filter_ends_picture(&selector->filter, &info))
        copy->flags |= TH_COPY_MARKER;

    /* A late packet is not skipped, since a gap was left for it, but it may be of no use. */
    if (splices(packet, leg) && (!th_splice_next(&selector->splice, &ids, now, &copy->rewrite) ||
                                 info.spatial > selector->filter.current.spatial))
        copy->flags |= TH_COPY_EMPTY;
    const struct th_rewrite *rewrite = &copy->rewrite;
    if (selector->merged || rewrite->timestamp || rewrite->picture_id || rewrite->frame_number ||
        rewrite->tl0_index)
        copy->flags |= TH_COPY_SPLICED;
    selector->packets++;
    selector->octets += copy->flags & TH_COPY_EMPTY ? 0 : packet->payload_len;
}
