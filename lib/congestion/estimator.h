/*
 * Estimates the path from transport-wide feedback. While a queue stands at the bottleneck, the rate
 * of arrival is the rate of the path. At other times the path has at least what it carried.
 */
#pragma once

#include "congestion/estimate.h"
#include "congestion/queue.h"

/* A shaper's token bucket lets about this many bytes through at any speed. */
#define TH_BURST_BYTES 10000
/* The shortest window from which the estimate rises. */
#define TH_CARRIED_SLOTS 8

/* Valid when zeroed. */
struct th_estimator {
    struct th_estimate estimate;
    struct th_queue queue;
    int64_t recovered;      /* the slot in which the last congestion ended */
    int64_t shared_until;   /* slot; until then another flow is taken to keep the queue filled */
    uint64_t crowded_until; /* until then other flows hold far more, and should yield first */
    uint32_t unshared_base; /* the base before another flow's queue was taken for it */
    int32_t own_delay;      /* the part of the queue that the estimate and our sending explain */

    /* These count slots in a row. */
    uint8_t unexplained; /* with none of the queue explained */
    uint8_t stuck;       /* in congestion that gets no worse */
    uint8_t quiet;       /* back at the unshared base */
    uint8_t endured;     /* of congestion, while crowded */
};

static inline bool th_estimator_is_shared(const struct th_estimator *estimator)
{
    return estimator->queue.slot < estimator->shared_until;
}

/*
 * Takes each slot once its feedback is whole. A queue up to slot `probed` is a probe's doing,
 * unless the path carries less than `usage`, which is what is sent without padding.
 */
void th_estimator_read(struct th_estimator *estimator, struct th_timeline *timeline, int64_t slot,
                       int64_t probed, int64_t usage, uint64_t now);
/* For when no video has been sent for seconds, so that a queue which stays is another flow's. */
void th_estimator_disown_queue(struct th_estimator *estimator, const struct th_timeline *timeline);
