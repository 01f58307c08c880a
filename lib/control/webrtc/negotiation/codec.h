/* Choosing a codec. The relay converts nothing, so a viewer must take what the publisher sends. */
#pragma once

#include <stdbool.h>
#include <twinhop/sdp.h>

#define TH_H264_UNSTATED (-1)

struct th_format {
    const char *name;     /* static */
    const char *mismatch; /* static: what a viewer that cannot receive it is told */
    const char *key;      /* static: the `codec` of a video stream */
    int profile;          /* in H.264 it may be TH_H264_UNSTATED */
    /* H.264 alone (RFC 6184 8.1). The mode may be TH_H264_UNSTATED. */
    int packetization_mode;
    uint8_t constraints;
    uint8_t level;
};

/*
 * Returns the section's best codec for receiving `wanted`, and fills in `format`. If `wanted` is
 * NULL, it takes the best form of the first codec that the relay serves, but VP9 or AV1 only from
 * a section with no other. Returns NULL if there is none.
 */
const struct th_sdp_codec *th_codec_choose(const struct th_sdp_media *media,
                                           const struct th_format *wanted,
                                           struct th_format *format);

/* The section's RTX type for a codec, or NULL. */
const struct th_sdp_codec *th_codec_rtx(const struct th_sdp_media *media,
                                        const struct th_sdp_codec *codec);

/* Whether the section has a=rtcp-fb with goog-remb for the codec. */
bool th_codec_offers_remb(const struct th_sdp_media *media, const struct th_sdp_codec *codec);

/* A codec for an inactive section to name, served or not. NULL if there is none. */
const struct th_sdp_codec *th_codec_any(const struct th_sdp_media *media);
