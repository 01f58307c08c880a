/* What a video packet says of its frame, in one form for every header extension and codec. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define TH_SPATIAL_LAYERS 4
#define TH_TEMPORAL_LAYERS 8

enum th_codec {
    TH_CODEC_UNKNOWN,
    TH_CODEC_VP8,
    TH_CODEC_VP9,
    TH_CODEC_H264,
    TH_CODEC_AV1,
};

/* The highest layers of one RTP stream that a receiver decodes. */
struct th_decode_target {
    uint8_t spatial;
    uint8_t temporal;
};

static inline uint32_t th_decode_target_bit(struct th_decode_target target)
{
    return UINT32_C(1) << (target.spatial * TH_TEMPORAL_LAYERS + target.temporal);
}

/* A picture is all that has one timestamp. It has one frame for each spatial layer. */
struct th_frame_info {
    bool known;    /* if not, the rest is zero */
    bool start;    /* the packet is the first of its frame */
    bool end;      /* the last */
    bool keyframe; /* it starts a picture from which every layer can be decoded */
    bool sync;     /* the frame refers only to the base temporal layer */
    uint8_t spatial;
    uint8_t temporal;
    uint8_t needed_by; /* a bit for each spatial layer whose receivers need the frame */
    /*
     * A th_decode_target_bit for each target that a receiver of this frame can go on to decode.
     * Only the Dependency Descriptor tells of targets in other spatial layers than the receiver's
     * own.
     */
    uint32_t switch_to;
    bool switches_spatial;
    bool from_marking; /* frame marking tells of no switch points, so the filter assumes them */
    uint8_t
        top_spatial; /* the highest layer that the sender makes; targets above it stand for it */
};

/* The counters that a decoder expects to run on, and where in the packet they stand. */
struct th_frame_ids {
    uint32_t timestamp;
    uint16_t picture_id;     /* VP8 and VP9 */
    uint8_t picture_id_bits; /* 7 or 15; 0 if the packet has none */
    uint8_t tl0_index;
    uint8_t tl0_at; /* in the payload; 0 if the packet has none */
    uint8_t picture_id_at;
    bool closes_gaps; /* the codec's receivers take a missing picture id for a loss */
    bool has_frame_number;
    uint16_t frame_number; /* of the Dependency Descriptor */
};
