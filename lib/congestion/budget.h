/* Works out how much of the estimate is left for video, once audio and repairs have their part. */
#pragma once

#include "congestion/allocator.h"
#include "congestion/estimator.h"

enum th_traffic {
    TH_TRAFFIC_FIXED, /* audio, RTCP and all else that is never held back */
    TH_TRAFFIC_VIDEO,
    TH_TRAFFIC_REPAIR, /* retransmissions and FEC */
    TH_TRAFFIC_PROBE,
    TH_TRAFFIC_KINDS,
};

/* What is being sent, by kind. Valid when zeroed. */
struct th_spending {
    uint32_t bytes[TH_TRAFFIC_KINDS]; /* since the rates were last measured */
    uint32_t rates[TH_TRAFFIC_KINDS];
    uint64_t measured_at;
};

void th_spending_measure(struct th_spending *spending, uint64_t now);
/* The rate of all that is sent along with this much video. */
int64_t th_spending_total(const struct th_spending *spending, int64_t video);
/* The estimate from which a step up to this much video is taken. */
int64_t th_spending_need(const struct th_spending *spending, int64_t video);

struct th_budget th_budget_make(const struct th_spending *spending,
                                const struct th_estimator *estimator, uint64_t now);
