/* Reads REMB and receiver reports, for a peer with no transport-wide feedback. */
#pragma once

#include "congestion/estimate.h"
#include "congestion/timeline.h"

/* Valid when zeroed. */
struct th_fallback {
    uint64_t remb_at;
    uint64_t risen_at; /* when the REMB last rose */
    uint64_t report_at;
    uint64_t full_at; /* when the path was last found full */
    uint32_t remb;
    uint32_t interval; /* between reports */
    uint32_t base_rtt;
    uint32_t rtt;
    uint32_t sent; /* the rate before the last message, if that found no fault */
};

enum th_finding {
    TH_FOUND_NOTHING,
    TH_FOUND_CLEAR,     /* the path carried the rate */
    TH_FOUND_FULL,      /* the rate is its limit, which is news enough to end a probe */
    TH_FOUND_CONGESTED, /* and more than that is being sent */
    TH_FOUND_CAPPED,    /* the peer wants no more than the rate */
};

struct th_verdict {
    enum th_finding finding;
    int64_t rate;
    int64_t proven; /* for a clear path, the part of the rate that is beyond doubt */
};

/* The peer's REMB while it sends one, or else TH_RATE_MAX. */
int64_t th_fallback_ceiling(const struct th_fallback *fallback, uint64_t now);

struct th_verdict th_fallback_remb(struct th_fallback *fallback, const struct th_timeline *timeline,
                                   uint64_t rate, uint64_t now);
struct th_verdict th_fallback_report(struct th_fallback *fallback,
                                     const struct th_timeline *timeline, uint8_t fraction_lost,
                                     uint32_t rtt, uint64_t now);
