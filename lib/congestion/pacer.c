#include "congestion/pacer.h"

/* On a path whose limit is known, a burst waits here, where audio can pass it. */
#define LIMITED_PERCENT 104
#define UNLIMITED_PERCENT 250

/* FEC for blocks of two takes a third of the rate, and must leave some for retransmission. */
#define REPAIR_PERCENT 40
#define CONGESTED_REPAIR_PERCENT 5
#define REPAIR_BURST_TIME TH_MSEC(200)
/* Repairs do not wait in the queue, so they stop when they have put video this far behind. */
#define REPAIR_DEBT_MAX TH_MSEC(120)

static uint32_t byte_time(int64_t rate)
{
    return th_clamp(th_time_for(65536, rate), 1, UINT32_MAX);
}

void th_pacer_set(struct th_pacer *pacer, const struct th_estimate *estimate, int64_t usage,
                  bool overflows, uint64_t now)
{
    if (!estimate->rate)
        return;
    int64_t rate = th_most(estimate->rate, usage);
    bool limited = th_estimate_is_limit(estimate, now);
    int64_t paced = th_percent(rate, limited ? LIMITED_PERCENT : UNLIMITED_PERCENT);
    pacer->byte_time = byte_time(paced);
    pacer->repair_byte_time = byte_time(
        th_percent(th_clamp(usage, rate / 4, estimate->rate),
                   estimate->congested || overflows ? CONGESTED_REPAIR_PERCENT : REPAIR_PERCENT));
}

bool th_pacer_may_repair(const struct th_pacer *pacer, size_t size, uint64_t now)
{
    /* On a slow path one packet is more than a burst, and goes when nothing is owed. */
    uint64_t time = th_least((int64_t)(size * pacer->repair_byte_time >> 16), REPAIR_BURST_TIME);
    return pacer->repair_until + time <= now + REPAIR_BURST_TIME &&
           pacer->paid_until <= now + REPAIR_DEBT_MAX;
}
