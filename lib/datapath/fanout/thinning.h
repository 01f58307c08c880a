/* What a leg's selector does with each packet: it leaves it out, or says how to rewrite it. */
#pragma once

#include "datapath/tables/packet.h"

/* Whether the subscriber does without the packet, which then leaves no gap in the numbering. */
bool th_selector_skips(struct th_runtime *runtime, const struct th_opened_packet *packet,
                       const struct th_leg *leg, struct th_numbering *numbering);

/* For a packet that has been given an index. */
void th_selector_rewrite(const struct th_opened_packet *packet, const struct th_leg *leg,
                         uint64_t now, struct th_copy *copy);

/*
 * Whether those two would do nothing. That is usual under double, where nothing is spliced: the
 * stream has no spatial layers, and its frames are not known or the filter is at rest.
 */
static inline bool th_selector_is_idle(const struct th_selector *selector,
                                       const struct th_stream *stream)
{
    const struct th_frames *frames = stream->setup.frames;
    return stream->peer->is_double && frames && !frames->has_spatial_layers && selector->started &&
           !selector->switched && !selector->merged &&
           th_layer_filter_is_idle(&selector->filter, &frames->info);
}
