/* What is believed of the path's rate, and how firmly. */
#pragma once

#include "congestion/units.h"

#define TH_RATE_MIN 16000      /* less than any audio, so nothing is lost by stopping here */
#define TH_RATE_MAX 1000000000 /* keeps every product within 64 bits */

/* A limit is forgotten unless congestion or a probe confirms it. That takes two probes' time. */
#define TH_LIMIT_LIFE TH_MSEC(15000)

/* Valid when zeroed. */
struct th_estimate {
    uint64_t limit_until; /* until then the path has only `rate`, and later at least that */
    uint64_t congested_at;
    uint32_t rate; /* 0 before any feedback */
    bool congested;
};

static inline bool th_estimate_is_limit(const struct th_estimate *estimate, uint64_t now)
{
    return estimate->congested || now < estimate->limit_until;
}

/* The path was full at this rate. */
static inline void th_estimate_limit(struct th_estimate *estimate, int64_t rate, uint64_t now)
{
    estimate->rate = th_clamp(rate, TH_RATE_MIN, TH_RATE_MAX);
    estimate->limit_until = now + TH_LIMIT_LIFE;
}

/* And more than that is being sent. */
static inline void th_estimate_congest(struct th_estimate *estimate, int64_t rate, uint64_t now)
{
    th_estimate_limit(estimate, rate, now);
    if (!estimate->congested)
        estimate->congested_at = now;
    estimate->congested = true;
}

/* The path carried this rate. A limit stands if it was off by no more than a measurement may be. */
static inline void th_estimate_carried(struct th_estimate *estimate, int64_t rate)
{
    if (rate > th_percent(estimate->rate, 105))
        estimate->limit_until = 0;
    estimate->rate = th_clamp(rate, estimate->rate, TH_RATE_MAX);
}
