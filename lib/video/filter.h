/* Thins one RTP stream to a decode target, and changes that only where the decoder can follow. */
#pragma once

#include "video/frame_info.h"

struct th_layer_filter {
    struct th_decode_target current;
    struct th_decode_target wanted; /* the owner may set it at any time */
    uint8_t abandoned; /* a bit for each lower spatial layer that was left out since the keyframe */
};

static inline bool th_decode_target_needs(struct th_decode_target target,
                                          const struct th_frame_info *info)
{
    return info->temporal <= target.temporal && (info->needed_by >> target.spatial & 1);
}

/* Whether the packet passes, and leaves the filter as it is. */
static inline bool th_layer_filter_is_idle(const struct th_layer_filter *filter,
                                           const struct th_frame_info *info)
{
    return !info->known || (filter->current.spatial == filter->wanted.spatial &&
                            filter->current.temporal == filter->wanted.temporal &&
                            !filter->abandoned && th_decode_target_needs(filter->current, info));
}

/* The part of th_layer_filter_passes for a known packet that may change the filter. */
bool th_layer_filter_review(struct th_layer_filter *filter, const struct th_frame_info *info,
                            bool in_order, bool starts_picture);

/*
 * Whether the packet is sent. `starts_picture` is set for the first packet of a picture, if it has
 * come in order, and `in_order` if no later packet has come before it. A packet that is not `known`
 * is always sent.
 *
 * While `current.spatial` is not `wanted.spatial`, the move may need a keyframe. The two also come
 * apart when a K-SVC sender stops the layer that served a higher `wanted`.
 */
static inline bool th_layer_filter_passes(struct th_layer_filter *filter,
                                          const struct th_frame_info *info, bool in_order,
                                          bool starts_picture)
{
    return th_layer_filter_is_idle(filter, info) ||
           th_layer_filter_review(filter, info, in_order, starts_picture);
}

/* Whether a packet that passed ends its picture for this receiver, and so needs the marker. */
static inline bool th_layer_filter_ends_picture(const struct th_layer_filter *filter,
                                                const struct th_frame_info *info)
{
    return info->end && info->spatial == filter->current.spatial;
}
