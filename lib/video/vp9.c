/* The VP9 payload descriptor (RFC 9628 4.2). */
#include "video/payload.h"

enum {
    HAS_PICTURE_ID = 0x80,
    PREDICTED = 0x40,
    HAS_LAYERS = 0x20,
    FLEXIBLE = 0x10,
    STARTS_FRAME = 0x08,
    ENDS_FRAME = 0x04,
    HAS_STRUCTURE = 0x02,
    UNUSED_ABOVE = 0x01,
};
enum {
    SWITCHES_UP = 0x10,
    USES_LAYER_BELOW = 0x01
};

#define MAX_REFERENCES 3

static bool skip_references(const struct th_video_payload *payload, size_t *at)
{
    for (int i = 0; i < MAX_REFERENCES && *at < payload->len; i++) {
        if (!(payload->data[(*at)++] & 1))
            return true;
    }
    return false;
}

bool th_vp9_read(struct th_vp9_reader *reader, const struct th_video_payload *payload,
                 struct th_frame_info *info, struct th_frame_ids *ids)
{
    const uint8_t *p = payload->data;
    uint8_t flags = p[0], layers = 0;
    bool flexible = (flags & FLEXIBLE) && (flags & HAS_PICTURE_ID);
    size_t at = 1;
    if ((flags & HAS_PICTURE_ID) && !th_picture_id_read(payload, &at, ids))
        return false;
    if (flags & HAS_LAYERS) {
        if (at == payload->len)
            return false;
        layers = p[at++];
        if (!flexible && !th_tl0_index_read(payload, &at, ids))
            return false;
    }
    if (flexible && (flags & PREDICTED) && !skip_references(payload, &at))
        return false;
    info->temporal = layers >> 5;
    info->spatial = layers >> 1 & 7;
    if (at == payload->len || info->spatial >= TH_SPATIAL_LAYERS)
        return false;

    info->start = flags & STARTS_FRAME;
    info->end = flags & ENDS_FRAME;
    /* A sender that has turned its lowest layers off starts the picture with a higher one. */
    bool is_lowest = info->spatial == 0 || (payload->opens_picture && (flags & HAS_STRUCTURE) &&
                                            !(layers & USES_LAYER_BELOW));
    info->keyframe = info->start && !(flags & PREDICTED) && is_lowest;
    info->needed_by = flags & UNUSED_ABOVE ? 0 : (uint8_t)(0xff << info->spatial);
    info->switch_to = layers & SWITCHES_UP ? UINT32_MAX : 0;

    /* 4.2.1: the scalability structure starts with the count of spatial layers, less one. */
    if (payload->position > reader->top_position) {
        if ((flags & HAS_STRUCTURE) || info->keyframe) {
            uint8_t top = flags & HAS_STRUCTURE ? p[at] >> 5 : 0;
            reader->top_spatial = top < TH_SPATIAL_LAYERS ? top : TH_SPATIAL_LAYERS - 1;
            reader->top_position = payload->position;
        }
        if (info->spatial > reader->top_spatial)
            reader->top_spatial = info->spatial;
    }
    info->top_spatial = reader->top_spatial;
    return true;
}
