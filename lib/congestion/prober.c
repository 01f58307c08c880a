#include "congestion/prober.h"

/* Whatever a peer reports, it gets no more padding than this at once, and this in the long run. */
#define PADDING_RATE_MAX 4000000
#define BUDGET_RATE 500000
#define BUDGET_TIME TH_MSEC(60000)
/* A late timer may catch up by this much. */
#define CATCH_UP TH_MSEC(5)

/* The longest wait leaves time to climb and to get a keyframe within ten seconds of a rise. */
#define WAIT_MIN TH_MS(500)
#define PERIOD TH_MS(6000)
#define WAIT_MAX TH_MS(4500)
/* A probe ends when it has gained nothing for this long, and two lags of the feedback. */
#define STALL_TIME TH_MSEC(1000)

/* How far the rate runs ahead of the level: at first, below a known limit, and above one. */
#define FIRST_PERCENT 200
#define BELOW_PERCENT 160
#define ABOVE_PERCENT 160
/* At a known limit, it runs ahead by what queues this much before feedback can tell. */
#define RISKED_DELAY TH_MSEC(40)
#define NEAR_PERCENT_MIN 110
#define NEAR_PERCENT_MAX 125

#define NEAR_RATE_MIN 25000

#define BUCKET_MAX 12000
#define LEVEL_SLOTS 3
#define FULL_SLOTS 3
#define DRAIN_SLOTS_MAX 24
#define LOSS_SLOTS 6
#define LOSS_PACKETS 5
#define LOSS_PERCENT 10

static uint64_t later(uint64_t until, uint64_t now, size_t size, int64_t rate)
{
    return th_most((int64_t)until, (int64_t)now - CATCH_UP) + th_time_for((int64_t)size, rate);
}

void th_prober_pay(struct th_prober *prober, size_t size, bool padding, uint64_t now)
{
    prober->paid_until = later(prober->paid_until, now, size, prober->rate);
    if (padding) {
        prober->padding_until = later(prober->padding_until, now, size, PADDING_RATE_MAX);
        prober->budget_until = later(prober->budget_until, now, size, BUDGET_RATE);
    }
}

uint64_t th_prober_time(const struct th_prober *prober)
{
    if (prober->state != TH_PROBE_SENDING)
        return UINT64_MAX;
    return th_most(th_most((int64_t)prober->paid_until, (int64_t)prober->padding_until),
                   (int64_t)prober->budget_until - BUDGET_TIME);
}

bool th_prober_is_due(const struct th_prober *prober, bool shared, uint64_t now)
{
    return prober->state == TH_PROBE_IDLE && prober->budget_until <= now + BUDGET_TIME / 2 &&
           now >= prober->changed_at + ((uint64_t)prober->wait << shared);
}

void th_prober_start(struct th_prober *prober, const struct th_estimate *estimate, int64_t usage,
                     int64_t goal, uint64_t now)
{
    if (!prober->started_at)
        prober->bucket = TH_BURST_BYTES;
    prober->state = TH_PROBE_SENDING;
    prober->changed_at = prober->gained_at = prober->paid_until = now;
    prober->first_slot = (int64_t)(now / TH_SLOT);
    prober->last_slot = INT64_MAX;
    prober->busy_since = 0;
    prober->excess = 0;
    prober->started_at = now;
    prober->alarms = 0;
    prober->goal = th_least(goal, TH_RATE_MAX);
    prober->usage = th_least(usage, TH_RATE_MAX);
    prober->before = th_estimate_is_limit(estimate, now) ? estimate->rate : 0;
    /* The path may have shrunk unseen, so the probe climbs from what is being sent. */
    prober->level = th_clamp(usage, th_most(estimate->rate / 3, TH_RATE_MIN), estimate->rate);
    prober->rate = prober->level;
}

static void stop_sending(struct th_prober *prober, enum th_probe_state state, uint64_t now)
{
    if (prober->state == TH_PROBE_SENDING)
        prober->last_slot = (int64_t)(now / TH_SLOT) + 1;
    prober->state = state;
    prober->changed_at = now;
}

void th_prober_stop(struct th_prober *prober, enum th_probe_outcome outcome, uint64_t now)
{
    stop_sending(prober, TH_PROBE_IDLE, now);
    int64_t chance = (int64_t)((now + prober->level) * UINT64_C(0x9e3779b97f4a7c15) >> 54);
    int64_t took = (int64_t)(now - prober->started_at);
    int64_t shortest = TH_MS(300), longest = TH_MS(600);
    if (outcome == TH_PROBE_CHANGED) {
        longest = TH_MS(2500);
    } else if (outcome == TH_PROBE_CONGESTED) {
        shortest = TH_MS(1500);
        longest = TH_MS(3500);
    } else if (outcome == TH_PROBE_SAME) {
        longest = th_clamp(PERIOD - took, WAIT_MAX / 2, WAIT_MAX);
        shortest = longest * 2 / 3;
    }
    prober->wait = shortest + (longest - shortest) * chance / 1024;
}

/* The path was full at this rate. Only congestion takes the estimate below what is in use. */
static void conclude(struct th_prober *prober, struct th_estimate *estimate, int64_t rate,
                     uint64_t now)
{
    int64_t before = prober->before;
    bool agrees = rate > th_percent(before, 90) && rate < th_percent(before, 110);
    if (agrees)
        prober->bucket = th_least((prober->bucket + prober->excess * 2) / 2, BUCKET_MAX);
    if (rate)
        th_estimate_limit(estimate,
                          th_most(agrees ? (rate + before) / 2
                                  : rate > before
                                      ? th_most((rate + before) / 2, th_percent(rate, 92))
                                      : rate,
                                  prober->usage),
                          now);
    th_prober_stop(prober, agrees ? TH_PROBE_SAME : TH_PROBE_CHANGED, now);
}

void th_prober_carried(struct th_prober *prober, int64_t rate, uint64_t now)
{
    if (rate > th_percent(prober->level, 103))
        prober->gained_at = now;
    prober->level = th_clamp(rate, prober->level, TH_RATE_MAX);
}

void th_prober_read(struct th_prober *prober, struct th_estimate *estimate,
                    const struct th_queue *queue, const struct th_timeline *timeline, int64_t slot,
                    uint64_t now)
{
    if (prober->state == TH_PROBE_IDLE || slot <= prober->first_slot)
        return;

    /*
     * A growing queue gives us a part of other flows' shares, and a draining one gives it back.
     * So the rate over the queue's whole life is what they leave free.
     */
    if (prober->state == TH_PROBE_DRAINING) {
        if (!queue->busy_since || slot >= prober->last_slot + 16) {
            struct th_window window = th_timeline_window(timeline, prober->busy_since, slot - 1);
            if (window.duration >= TH_MS(200)) {
                {
                    struct th_window grew = th_timeline_window(
                        timeline, prober->busy_since - 2, th_least(prober->last_slot - 2, slot));
                    int64_t rate = window.delivered;
                    if (grew.sent > th_percent(rate, 110) &&
                        (grew.sent - grew.delivered) * 4 < grew.sent - rate) {
                        rate = grew.delivered;
                        estimate->crowded_until = now + TH_MS(10000);
                    }
                    conclude(prober, estimate, rate, now);
                }
            } else if (prober->alarms++ < 2) {
                prober->state = TH_PROBE_SENDING;
                prober->last_slot = INT64_MAX;
                prober->first_slot = (int64_t)(now / TH_SLOT);
                prober->gained_at = now;
            } else
                th_prober_stop(prober, TH_PROBE_CHANGED, now);
        }
        return;
    }

    struct th_window window =
        th_timeline_window(timeline, th_most(slot - LOSS_SLOTS, prober->first_slot), slot);
    if (queue->busy_since && slot - queue->busy_since + 1 >= FULL_SLOTS) {
        prober->busy_since = queue->busy_since;
        stop_sending(prober, TH_PROBE_DRAINING, now);
    } else if ((queue->ignored ? window.lost >= 2
                               : th_window_loses(&window, LOSS_PACKETS, LOSS_PERCENT))) {
        window = th_timeline_window(timeline, slot - LEVEL_SLOTS, slot);
        conclude(prober, estimate, th_least(window.delivered, window.sent), now);
    } else if (!queue->busy_since && slot - LEVEL_SLOTS >= prober->first_slot) {
        int64_t excess =
            th_timeline_slot(timeline, slot)->bytes - prober->before * TH_SLOT / 8000000;
        if (excess > 0 && prober->excess < prober->bucket)
            prober->gained_at = now;
        prober->excess = th_clamp(prober->excess + excess, 0, INT32_MAX);
        window = th_timeline_window(timeline, slot - LEVEL_SLOTS, slot);
        th_prober_carried(prober, th_least(th_least(window.delivered, window.sent), prober->rate),
                          now);
    }
}

static int64_t rate_ahead(const struct th_prober *prober, int64_t lag)
{
    int64_t level = prober->level;
    int64_t limit = prober->before;
    if (!limit)
        return th_percent(level, FIRST_PERCENT);
    int64_t near =
        th_clamp(100 + 100 * RISKED_DELAY / th_most(lag, 1), NEAR_PERCENT_MIN, NEAR_PERCENT_MAX);
    int64_t ahead = th_percent(level, ABOVE_PERCENT);
    if (prober->excess > prober->bucket + limit * TH_MS(50) / 8000000)
        return level > 2 * limit ? th_percent(level, FIRST_PERCENT) : ahead;
    return th_least(th_percent(level, BELOW_PERCENT),
                    th_most(th_percent(limit, near), limit + NEAR_RATE_MIN) + prober->excess * 4);
}

void th_prober_steer(struct th_prober *prober, const struct th_estimate *estimate, int64_t lag,
                     bool hold, int64_t ceiling, uint64_t now)
{
    if (prober->state == TH_PROBE_IDLE)
        return;
    uint64_t since = prober->state == TH_PROBE_SENDING ? prober->gained_at : prober->changed_at;
    if (estimate->congested || now >= since + STALL_TIME + 2 * lag) {
        th_prober_stop(prober,
                       estimate->rate > th_percent(prober->before, 110) ? TH_PROBE_CHANGED
                                                                        : TH_PROBE_SAME,
                       now);
    } else if (estimate->rate >= prober->goal) {
        th_prober_stop(prober, TH_PROBE_REACHED, now);
    } else {
        /* The estimator doubts a burst's worth of each window, so the probe sends that too. */
        int64_t enough =
            th_percent(prober->goal, 108) + th_rate_of(TH_BURST_BYTES, TH_CARRIED_SLOTS * TH_SLOT);
        int64_t rate = hold ? th_least(prober->level, th_most(prober->before, estimate->rate))
                            : rate_ahead(prober, lag);
        prober->rate = th_clamp(th_least(rate, ceiling), TH_RATE_MIN, enough);
    }
}
