/* The stream and subscription objects within a peer. Private to the validator. */
#pragma once

#include "control/config/spec.h"
#include "control/config/value.h"

#define TH_FEC_BLOCK_DEFAULT 10

/* These names are in the order of their enums. An unknown kind or codec has no name. */
#define TH_KIND_NAMES TH_NAMES("audio", "video")
#define TH_CODEC_NAMES TH_NAMES("vp8", "vp9", "h264", "av1")
#define TH_MARKER_NAMES TH_NAMES("keep", "set", "clear")
#define TH_FEEDBACK_NAMES TH_NAMES("nack", "pli", "fir", "transport-cc")
#define TH_CRYPTEX_NAMES TH_NAMES("off", "on", "required")

static inline uint32_t th_value_ssrc(struct th_value value)
{
    return th_value_number(value, 0, UINT32_MAX, 0);
}

static inline uint8_t th_value_layer(struct th_value value)
{
    return (uint8_t)th_value_number(value, 0, TH_LAYER_MAX, TH_LAYER_MAX);
}

/* A list of TH_FEEDBACK_NAMES, as a set of enum th_feedback. */
uint8_t th_value_feedback(struct th_value list, uint8_t fallback);

void th_stream_spec_read(struct th_stream_spec *spec, struct th_value value, uint8_t peer_feedback);

/*
 * `ssrc` is NULL unless the API's path has given it. The caller frees `spec->options`, even after a
 * fault.
 */
void th_subscription_spec_read(struct th_subscription_spec *spec, struct th_value value,
                               const uint32_t *ssrc);

/* The rules between the entries of a list. Faults are recorded at `value`. */
void th_streams_check(const struct th_peer_spec *peer, struct th_value value);
void th_subscriptions_check(const struct th_peer_spec *peer, struct th_value value);

/* Ends a validation: unless `value` has met a fault, packs the draft into `*spec`. */
void th_value_pack_spec(struct th_value value, struct th_peer_spec **spec,
                        const struct th_peer_spec *draft);
