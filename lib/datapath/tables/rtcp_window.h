/* The replay state of the SRTCP that a peer sends. rtcp/replay.h has the rules. */
#pragma once

#include "datapath/tables/mark.h"

/* SSRCs that a peer may use for RTCP without having declared them. */
#define TH_RTCP_SOURCES 8

/* An SRTCP replay window of 64. */
struct th_rtcp_window {
    uint64_t seen;
    struct th_mark *mark; /* keeps `next` and `tag`; NULL under a replaced key */
    uint32_t next;        /* one above the highest index seen */
    uint32_t tag;         /* in a shared window, a hash of the SSRC that has it */
};

/* The senders of a peer's SRTCP that are not its streams. */
struct th_rtcp_sources {
    struct th_rtcp_window windows[TH_RTCP_SOURCES]; /* free while `next` is 0 */
    struct th_mark *floor_mark;
    uint32_t floor; /* a source that has no record starts at this index */
};

/* What the ledger keeps for the SRTCP of one rx_key, apart from its streams' marks. */
struct th_rtcp_marks {
    struct th_mark *highest;
    struct th_mark *floor;
    struct th_mark *sources[TH_RTCP_SOURCES];
    bool has_ended_streams;
};
