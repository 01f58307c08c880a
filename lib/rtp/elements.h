/* The header extension elements whose values are read here. Each reader fails on a bad length. */
#pragma once

#include "rtp/extension.h"

#define TH_URI_ABS_SEND_TIME "http://www.webrtc.org/experiments/rtp-hdrext/abs-send-time"
#define TH_URI_AUDIO_LEVEL "urn:ietf:params:rtp-hdrext:ssrc-audio-level"
#define TH_URI_DEPENDENCY \
    "https://aomediacodec.github.io/av1-rtp-spec/#dependency-descriptor-rtp-header-extension"
#define TH_URI_FRAME_MARKING "urn:ietf:params:rtp-hdrext:framemarking"
#define TH_URI_MID "urn:ietf:params:rtp-hdrext:sdes:mid"
#define TH_URI_REPAIRED_RID "urn:ietf:params:rtp-hdrext:sdes:repaired-rtp-stream-id"
#define TH_URI_RID "urn:ietf:params:rtp-hdrext:sdes:rtp-stream-id"
#define TH_URI_TWCC "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01"

static inline bool th_element_find(const uint8_t *rtp, size_t header_len, uint8_t id,
                                   struct th_element *element)
{
    struct th_element_reader reader = th_elements(rtp, header_len);
    while (th_element_next(&reader, element)) {
        if (element->id == id)
            return true;
    }
    return false;
}

#define TH_AUDIO_SILENCE 127

/* RFC 6464 3. */
struct th_audio_level {
    uint8_t level; /* in -dBov: 0 is the loudest */
    bool voice;    /* meaningless if the sender signalled vad=off */
};

static inline bool th_audio_level_read(const struct th_element *element,
                                       struct th_audio_level *audio)
{
    if (element->len == 0)
        return false;
    *audio = (struct th_audio_level){element->data[0] & 0x7f, element->data[0] >> 7};
    return true;
}

/* RFC 9626 3.1. The short form (3.2) reads as layer 0. */
struct th_frame_marking {
    bool start;
    bool end;
    bool independent;
    bool discardable;
    bool base_sync;
    bool has_tl0_index;
    uint8_t temporal_id;
    uint8_t layer_id;
    uint8_t tl0_index;
};

static inline bool th_frame_marking_read(const struct th_element *element,
                                         struct th_frame_marking *marking)
{
    if (element->len < 1 || element->len > 3)
        return false;
    const uint8_t *p = element->data;
    *marking = (struct th_frame_marking){
        .start = p[0] & 0x80,
        .end = p[0] & 0x40,
        .independent = p[0] & 0x20,
        .discardable = p[0] & 0x10,
        .base_sync = p[0] & 0x08,
        .temporal_id = p[0] & 0x07,
        .layer_id = element->len >= 2 ? p[1] : 0,
        .has_tl0_index = element->len == 3,
        .tl0_index = element->len == 3 ? p[2] : 0,
    };
    return true;
}

static inline bool th_twcc_seq_read(const struct th_element *element, uint16_t *seq)
{
    if (element->len != 2)
        return false;
    *seq = th_load16(element->data);
    return true;
}
