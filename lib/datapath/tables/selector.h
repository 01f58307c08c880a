/* The state of an outgoing stream from which the relay leaves frames out, or which it merges. */
#pragma once

#include "datapath/tables/adaptation.h"
#include "datapath/tables/extra.h"
#include "datapath/tables/numbering.h"
#include "video/filter.h"
#include "video/splice.h"

#define TH_WHOLE_STREAM ((struct th_decode_target){TH_SPATIAL_LAYERS - 1, TH_TEMPORAL_LAYERS - 1})

/* The order is for the cache: most packets touch only the first line, and the top of `skips`. */
struct th_selector {
    struct th_leg_extra extra; /* what its legs point to */
    struct th_layer_filter filter;
    bool started;  /* a packet has been sent */
    bool switched; /* a leg has opened, and has sent none yet */
    bool merged;
    uint32_t packets; /* for the sender reports of a merged group */
    uint32_t octets;

    struct th_skips skips;
    struct th_splice splice;
    struct th_decode_target target; /* for the filter, when a leg next opens */
    alignas(64) struct th_share share;

    /*
     * The legs of a merged simulcast group share one selector, and so one numbering. That maps the
     * positions of `source` alone, and starts a new map whenever the source changes.
     */
    uint32_t ssrc;
    struct th_stream *source;
    struct th_numbering numbering;
    struct th_source_clock clock; /* of the source that the splice is at */
};
