#include "video/filter.h"

/* Moves to the highest frame rate in `spatial`, from `lowest` up, that this frame leads into. */
static bool switch_into(struct th_layer_filter *filter, const struct th_frame_info *info,
                        uint8_t spatial, int lowest)
{
    for (int temporal = filter->wanted.temporal; temporal >= lowest; temporal--) {
        struct th_decode_target target = {spatial, (uint8_t)temporal};
        if (info->switch_to & th_decode_target_bit(target)) {
            filter->current = target;
            return true;
        }
    }
    return false;
}

/* For the first packet of a frame that is no keyframe. */
static void move(struct th_layer_filter *filter, const struct th_frame_info *info)
{
    struct th_decode_target *current = &filter->current, wanted = filter->wanted;
    if (current->spatial >= info->top_spatial && wanted.spatial >= info->top_spatial)
        current->spatial = wanted.spatial;
    /* A switch point holds only for a receiver that decodes its frame. */
    bool decodes = th_decode_target_needs(*current, info);
    if (decodes && info->switches_spatial && current->spatial != wanted.spatial &&
        switch_into(filter, info, wanted.spatial, info->temporal))
        return;
    /* A higher frame rate was meant for the lower layer, and would cost more in this one. */
    if (current->temporal >= wanted.temporal || current->spatial > wanted.spatial)
        return;
    if (decodes)
        switch_into(filter, info, current->spatial, current->temporal + 1);
    else if (info->sync && !info->from_marking && info->temporal == current->temporal + 1)
        current->temporal++;
}

bool th_layer_filter_review(struct th_layer_filter *filter, const struct th_frame_info *info,
                            bool in_order, bool starts_picture)
{
    struct th_decode_target *current = &filter->current;
    if (info->keyframe)
        filter->abandoned = 0;
    if (!in_order)
        return th_decode_target_needs(*current, info);

    /* A K-SVC sender has stopped the receiver's layer, and those below lack their references. */
    if (filter->abandoned >> info->top_spatial & 1) {
        current->spatial = (uint8_t)(32 - __builtin_clz(filter->abandoned));
        return false;
    }
    if (filter->wanted.temporal < current->temporal &&
        (info->from_marking ? info->start : starts_picture))
        current->temporal = filter->wanted.temporal;
    if (info->keyframe && !info->from_marking)
        *current = filter->wanted;
    else if (info->start)
        move(filter, info);

    if (th_decode_target_needs(*current, info))
        return true;
    if (info->temporal == 0 && info->spatial < current->spatial)
        filter->abandoned |= 1u << info->spatial;
    return false;
}
