/* A leg is one stream on its way to one subscriber. */
#pragma once

#include <stdalign.h>

#include "datapath/tables/outbound.h"
#include "datapath/tables/selector.h"

/* Reasons why a subscriber is not sent a stream just now. */
enum th_hold {
    TH_HOLD_GONE = 1 << 0, /* it was removed, and its place in the list is unused */
    TH_HOLD_PAUSED = 1 << 1,
    TH_HOLD_LAST_N = 1 << 2,
    TH_HOLD_LAYER = 1 << 3,
    TH_HOLD_NEW = 1 << 4, /* selection has not seen it yet */
};

struct th_leg {
    alignas(64) struct th_outbound *out; /* the subscriber's; NULL if the leg was removed */
    struct th_numbering numbering;       /* not used if the leg is merged; see th_leg_numbering */
    struct th_leg_extra *extra;
    uint32_t serial;
    uint8_t hold;
    uint8_t marker;
    uint16_t awaits_keyframe : 1; /* a switch to this leg is under way */
    /* The subscriber's keyframe requests; see feedback/requests.c. */
    uint16_t backoff : 3;
    uint16_t requests_then : 3;
    uint16_t asked_at : 9;
};

_Static_assert(sizeof(struct th_leg) == 64, "a leg is one cache line");

static inline const char *th_leg_mid(const struct th_leg *leg)
{
    return leg->extra && leg->extra->options->mid[0] ? leg->extra->options->mid : NULL;
}

static inline struct th_selector *th_leg_selector(const struct th_leg *leg)
{
    return leg->extra ? leg->extra->selector : NULL;
}

/* The selector, if the leg is a layer of a merged group. */
static inline struct th_selector *th_leg_merger(const struct th_leg *leg)
{
    struct th_selector *selector = th_leg_selector(leg);
    return selector && selector->merged ? selector : NULL;
}

static inline struct th_skips *th_leg_skips(const struct th_leg *leg)
{
    struct th_selector *selector = th_leg_selector(leg);
    return selector ? &selector->skips : NULL;
}

/*
 * The numbering that maps the positions of the leg's stream. A merged leg has none while another
 * layer is the source, so two streams can never number through one map.
 */
static inline struct th_numbering *th_leg_numbering(const struct th_stream *stream,
                                                    struct th_leg *leg)
{
    struct th_selector *merger = th_leg_merger(leg);
    if (th_likely(!merger))
        return &leg->numbering;
    return merger->source == stream ? &merger->numbering : NULL;
}
