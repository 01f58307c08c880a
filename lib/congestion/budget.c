#include "congestion/budget.h"

#define RATE_TIME TH_MSEC(1000)
/* Congestion brings a burst of retransmissions that does not last. */
#define REPAIR_RISE_TIME TH_MSEC(3000)
#define MEASURE_INTERVAL_MIN TH_MSEC(100)

/* These are of the estimate. A step that needs 85% of the path is taken if that is 5% low. */
#define RAISE_PERCENT 90
/* A keyframe lifts a measured rate for a while. If it is more than that, congestion will tell. */
#define KEEP_PERCENT 115
/* In congestion, what is left over drains the queue in this time. */
#define DRAIN_TIME TH_MSEC(2000)
#define DRAIN_PERCENT_MIN 70
#define DRAIN_PERCENT_MAX 87
/* A lowest step may drain it more slowly. Beside TCP it yields only to heavy loss. */
#define PAUSE_PERCENT 97
#define SHARED_PAUSE_PERCENT 120
/* Another flow's burst passes within this time. Only a step that is far too much pauses sooner. */
#define PAUSE_WAIT TH_MSEC(700)
#define EARLY_PAUSE_PERCENT 150

void th_spending_measure(struct th_spending *spending, uint64_t now)
{
    int64_t passed = (int64_t)(now - spending->measured_at);
    if (passed < MEASURE_INTERVAL_MIN)
        return;
    for (int kind = 0; kind < TH_TRAFFIC_KINDS; kind++) {
        int64_t change = th_least(th_rate_of(spending->bytes[kind], passed), TH_RATE_MAX) -
                         spending->rates[kind];
        int64_t time = kind == TH_TRAFFIC_REPAIR && change > 0 ? REPAIR_RISE_TIME : RATE_TIME;
        spending->rates[kind] += change * th_least(passed, time) / time;
        spending->bytes[kind] = 0;
    }
    spending->measured_at = now;
}

/* Repairs grow with what they repair. This is the size of both, where that alone is 1,024. */
static int64_t with_repairs(const struct th_spending *spending)
{
    const uint32_t *rates = spending->rates;
    int64_t media = (int64_t)rates[TH_TRAFFIC_FIXED] + rates[TH_TRAFFIC_VIDEO];
    return 1024 + th_least(INT64_C(1024) * rates[TH_TRAFFIC_REPAIR] / th_most(media, 1), 1024);
}

int64_t th_spending_total(const struct th_spending *spending, int64_t video)
{
    int64_t media = video + spending->rates[TH_TRAFFIC_FIXED];
    return th_least(media * with_repairs(spending) / 1024, TH_RATE_MAX);
}

int64_t th_spending_need(const struct th_spending *spending, int64_t video)
{
    return th_spending_total(spending, video) * 100 / RAISE_PERCENT;
}

static int64_t video_within(const struct th_spending *spending, int64_t rate, int64_t percent)
{
    return th_percent(rate, percent) * 1024 / with_repairs(spending) -
           spending->rates[TH_TRAFFIC_FIXED];
}

struct th_budget th_budget_make(const struct th_spending *spending,
                                const struct th_estimator *estimator, uint64_t now)
{
    const struct th_estimate *estimate = &estimator->estimate;
    if (!estimate->congested) {
        int64_t keep = video_within(spending, estimate->rate, KEEP_PERCENT);
        return (struct th_budget){.raise = video_within(spending, estimate->rate, RAISE_PERCENT),
                                  .keep = keep,
                                  .pause = keep,
                                  .firm = th_estimate_is_limit(estimate, now)};
    }
    int64_t keep = th_clamp(100 - INT64_C(100) * estimator->own_delay / DRAIN_TIME,
                            DRAIN_PERCENT_MIN, DRAIN_PERCENT_MAX);
    int64_t pause = th_estimator_is_shared(estimator) ? SHARED_PAUSE_PERCENT : PAUSE_PERCENT;
    if (now < estimate->congested_at + PAUSE_WAIT)
        pause = EARLY_PAUSE_PERCENT;
    return (struct th_budget){.raise = TH_NO_ROOM,
                              .keep = video_within(spending, estimate->rate, keep),
                              .pause = video_within(spending, estimate->rate, pause),
                              .firm = true};
}
