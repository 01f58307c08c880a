/* Estimates the path from REMB and receiver reports, for a peer with no transport-wide feedback. */
#pragma once

#include "congestion/estimate.h"
#include "congestion/timeline.h"

/* Valid when zeroed. */
struct th_fallback {
    uint64_t remb_at;
    uint64_t report_at;
    uint64_t cut_at;
    uint32_t remb;
    uint32_t interval; /* between reports */
    uint32_t base_rtt;
    uint32_t rtt;
    uint32_t carried; /* the rate before the last report, if that found no fault */
};

/* The peer's REMB while it sends one, or else TH_RATE_MAX. */
int64_t th_fallback_ceiling(const struct th_fallback *fallback, uint64_t now);

/* Each returns the rate that the path has carried without complaint, or 0. */
int64_t th_fallback_remb(struct th_fallback *fallback, struct th_estimate *estimate,
                         const struct th_timeline *timeline, uint64_t rate, uint64_t now);
int64_t th_fallback_report(struct th_fallback *fallback, struct th_estimate *estimate,
                           const struct th_timeline *timeline, uint8_t fraction_lost, uint32_t rtt,
                           uint64_t now);
