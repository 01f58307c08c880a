/* Choosing a codec. The relay converts nothing, so a viewer must take what the publisher sends. */
#pragma once

#include <stdbool.h>
#include <twinhop/sdp.h>

#define TH_H264_UNSTATED (-1)

struct th_format {
    const char *name;     /* static */
    const char *mismatch; /* static: what a viewer that cannot receive it is told */
    /* H.264 alone (RFC 6184 8.1). The first two may be TH_H264_UNSTATED. */
    int packetization_mode;
    int profile;
    uint8_t constraints;
    uint8_t level;
};

/*
 * Returns the section's best codec for receiving `wanted`, and fills in `format`. If `wanted` is
 * NULL, it takes the best form of the first codec that the relay serves. Returns NULL if there is
 * none.
 */
const struct th_sdp_codec *th_codec_choose(const struct th_sdp_media *media,
                                           const struct th_format *wanted,
                                           struct th_format *format);

/* The section's RTX type for a codec, or NULL. */
const struct th_sdp_codec *th_codec_rtx(const struct th_sdp_media *media,
                                        const struct th_sdp_codec *codec);

/* A codec for an inactive section to name, served or not. NULL if there is none. */
const struct th_sdp_codec *th_codec_any(const struct th_sdp_media *media);
