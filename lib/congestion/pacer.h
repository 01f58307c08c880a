/* Spreads bursts of video over time, and keeps repairs within their share. */
#pragma once

#include "congestion/estimate.h"

/* Valid when zeroed, and then holds nothing back. */
struct th_pacer {
    uint64_t paid_until;   /* when all that was sent would have left at the pacing rate */
    uint64_t repair_until; /* the same for repairs, at their share of it */
    uint32_t byte_time;    /* at the pacing rate, in 1/65536 microseconds; 0 for no pacing */
    uint32_t repair_byte_time;
};

/* `usage` is the rate of all that was chosen to be sent. With `overflows` much of it is lost. */
void th_pacer_set(struct th_pacer *pacer, const struct th_estimate *estimate, int64_t usage,
                  bool overflows, uint64_t now);

/* Debts are bounded, or a fall of the rate would hold packets back for the sake of the past. */
#define TH_PACER_DEBT_MAX TH_MSEC(250)
#define TH_REPAIR_DEBT_MAX TH_MSEC(1000)

static inline uint64_t th_pacer_pay(uint64_t until, uint64_t cost, uint64_t most, uint64_t now)
{
    until = (until > now ? until : now) + (cost >> 16);
    return until < now + most ? until : now + most;
}

static inline void th_pacer_sent(struct th_pacer *pacer, size_t size, bool repair, uint64_t now)
{
    pacer->paid_until =
        th_pacer_pay(pacer->paid_until, size * pacer->byte_time, TH_PACER_DEBT_MAX, now);
    if (repair)
        pacer->repair_until = th_pacer_pay(pacer->repair_until, size * pacer->repair_byte_time,
                                           TH_REPAIR_DEBT_MAX, now);
}

/* This much leaves at once, which is an ordinary frame of a video that fits. */
#define TH_PACER_BURST_TIME TH_MSEC(40)
/* With more than this waiting, packets leave as fast as they come. */
#define TH_PACER_WAIT_MAX TH_MSEC(250)

static inline uint64_t th_pacer_send_time(const struct th_pacer *pacer, size_t queued, uint64_t now)
{
    if (pacer->paid_until <= now + TH_PACER_BURST_TIME ||
        queued * pacer->byte_time >> 16 > TH_PACER_WAIT_MAX)
        return now;
    return pacer->paid_until - TH_PACER_BURST_TIME;
}

bool th_pacer_may_repair(const struct th_pacer *pacer, size_t size, uint64_t now);
