/*
 * The readers of each codec's payload descriptor, for reader.c. Each reads only the first bytes, so
 * the frame behind them may be encrypted. Each gets a zeroed `info`, and returns whether it holds.
 */
#pragma once

#include "rtp/bytes.h"
#include "video/frame_info.h"

struct th_video_payload {
    const uint8_t *data;
    size_t len;        /* at least 1, and without padding */
    uint64_t position; /* the SEQ, extended */
    bool marker;
    bool opens_picture; /* no packet with its timestamp came before it */
};

struct th_vp9_reader {
    uint64_t top_position; /* of the packet that last set `top_spatial` */
    uint8_t top_spatial;
};

struct th_h264_reader {
    uint64_t key_position; /* of the packet that started the last keyframe */
    uint32_t key_timestamp;
};

bool th_vp8_read(const struct th_video_payload *payload, struct th_frame_info *info,
                 struct th_frame_ids *ids);
bool th_vp9_read(struct th_vp9_reader *reader, const struct th_video_payload *payload,
                 struct th_frame_info *info, struct th_frame_ids *ids);
bool th_h264_read(struct th_h264_reader *reader, const struct th_video_payload *payload,
                  uint32_t timestamp, struct th_frame_info *info);
bool th_av1_read(const struct th_video_payload *payload, struct th_frame_info *info);

/* VP8 and VP9 write it alike: the first bit tells whether 7 or 15 follow. It moves `at` on. */
static inline bool th_picture_id_read(const struct th_video_payload *payload, size_t *at,
                                      struct th_frame_ids *ids)
{
    if (*at >= payload->len)
        return false;
    const uint8_t *p = payload->data + *at;
    bool is_long = *p & 0x80;
    if (*at + is_long >= payload->len)
        return false;
    ids->picture_id = is_long ? th_load16(p) & 0x7fff : *p;
    ids->picture_id_bits = is_long ? 15 : 7;
    ids->picture_id_at = (uint8_t)*at;
    *at += 1 + is_long;
    return true;
}

static inline bool th_tl0_index_read(const struct th_video_payload *payload, size_t *at,
                                     struct th_frame_ids *ids)
{
    if (*at >= payload->len)
        return false;
    ids->tl0_at = (uint8_t)*at;
    ids->tl0_index = payload->data[(*at)++];
    return true;
}
