/* A leg is one stream on its way to one subscriber. */
#pragma once

#include <stdalign.h>

#include "datapath/tables/numbering.h"
#include "datapath/tables/settings.h"
#include "rtp/fec.h"

struct th_peer;

/* Reasons why a subscriber is not sent a stream just now. */
enum th_hold {
    TH_HOLD_GONE = 1 << 0, /* it was removed, and its place in the list is unused */
    TH_HOLD_PAUSED = 1 << 1,
    TH_HOLD_LAST_N = 1 << 2,
    TH_HOLD_LAYER = 1 << 3,
    TH_HOLD_NEW = 1 << 4, /* selection has not seen it yet */
};

/* The state of a subscription that has options, which most do not. */
struct th_leg_extra {
    const struct th_subscription_options *options;
    struct th_mark *rtx_mark;
    struct th_mark *fec_mark;
    struct th_fec_encoder *fec;
    struct th_skips *skips;
    bool fits_template;     /* no option changes a packet that is sent for the first time */
    uint8_t temporal_limit; /* in force; it follows the option where a frame allows */
};

struct th_leg {
    alignas(64) struct th_peer *peer;
    struct th_numbering numbering;
    struct th_leg_extra *extra;
    uint32_t serial;
    uint8_t hold;
    uint8_t marker;
    bool awaits_keyframe; /* a simulcast switch to this leg is under way */
};

_Static_assert(sizeof(struct th_leg) == 64, "a leg is one cache line");

static inline const char *th_leg_mid(const struct th_leg *leg)
{
    return leg->extra && leg->extra->options->mid[0] ? leg->extra->options->mid : NULL;
}
