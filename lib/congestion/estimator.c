#include "congestion/estimator.h"

/* A queue counts from here, above the noise. Keyframes and others' probes seldom keep more. */
#define STANDING_DELAY TH_MS(40)
/* It must last this long at the receiver, whose stalls end with packets that come all at once. */
#define STANDING_TIME TH_MSEC(400)
#define STANDING_SAMPLES 4
/* One that neither grows nor overflows may be a longer route, and is given more time. */
#define FLAT_SLOTS 30
/* Rates and losses are taken over a second at most, so that they follow a second fall. */
#define WINDOW_SLOTS 20
#define LONG_SLOTS 40
/* Random loss of a few percent must not reach these, even in a short window. */
#define HEAVY_LOSS_PERCENT 12
#define HEAVY_LOSS_PACKETS 8
#define QUEUE_LOSS_PERCENT 4
#define QUEUE_LOSS_PACKETS 5
/* Beside another flow's queue, only a shortfall to this share of what was sent is congestion. */
#define OVERLOAD_PERCENT 80
#define CREEP_SLOTS 30
#define CREEP_DELAY TH_MSEC(10)
#define STUCK_SLOTS 100
#define SHARED_LOSS_PERCENT 5
#define RUNAWAY_DELAY TH_MSEC(700)
#define UNEXPLAINED_SLOTS 10
#define QUIET_SLOTS 100
/* TCP's queue can stay low for this long after a loss. */
#define SHARED_SLOTS 400

static int64_t standing_delay(const struct th_queue *queue)
{
    return STANDING_DELAY + th_queue_noise(queue);
}

static bool is_overloaded(const struct th_window *window)
{
    return window->duration >= STANDING_TIME && window->samples >= STANDING_SAMPLES &&
           window->delivered < th_percent(window->sent, OVERLOAD_PERCENT);
}

/* The latest slots after `first` in which the queue stood, as far as they go back. */
static int64_t standing_since(const struct th_queue *queue, const struct th_timeline *timeline,
                              int64_t first)
{
    int64_t since = queue->slot;
    for (int64_t n = queue->slot; n >= th_most(first, queue->slot - FLAT_SLOTS); n--) {
        const struct th_slot *slot = th_timeline_slot(timeline, n);
        if (slot->received && th_queue_above_base(queue, slot->delay) <= standing_delay(queue))
            break;
        since = n;
    }
    return since;
}

/* The path's rate if delay or loss shows that it is full, or else 0. */
static int64_t find_congestion(const struct th_estimator *estimator,
                               const struct th_timeline *timeline, int64_t slot, int64_t first)
{
    const struct th_queue *queue = &estimator->queue;

    /* Beside a flow that ignores delay, only loss and a queue that runs away count. */
    if (th_estimator_is_shared(estimator)) {
        struct th_window window = th_timeline_window(timeline, slot - LONG_SLOTS, slot);
        struct th_window later = th_timeline_window(timeline, slot - WINDOW_SLOTS / 2, slot);
        bool full = (th_window_loses(&window, HEAVY_LOSS_PACKETS, SHARED_LOSS_PERCENT) &&
                     th_window_loses(&later, 2, SHARED_LOSS_PERCENT)) ||
                    (window.rise > RUNAWAY_DELAY && is_overloaded(&later));
        return full && slot - first >= WINDOW_SLOTS ? th_least(later.delivered, later.sent) : 0;
    }

    if (queue->busy_since) {
        int64_t since = standing_since(queue, timeline, first);
        struct th_window window = th_timeline_window(timeline, since, slot);
        bool lasts = window.duration >= STANDING_TIME && window.samples >= 3;
        bool worsens = window.rise > th_queue_noise(queue) ||
                       th_window_loses(&window, QUEUE_LOSS_PACKETS, QUEUE_LOSS_PERCENT);
        bool stays = slot - since >= FLAT_SLOTS && window.rise > -th_queue_noise(queue);
        if (lasts && (worsens || stays))
            return window.delivered;

        if (slot - th_most(queue->busy_since, first) >= CREEP_SLOTS) {
            struct th_window earlier =
                th_timeline_window(timeline, slot - CREEP_SLOTS, slot - CREEP_SLOTS / 2);
            struct th_window later = th_timeline_window(timeline, slot - CREEP_SLOTS / 3, slot);
            if ((int32_t)(later.least_delay - earlier.least_delay) > CREEP_DELAY)
                return th_timeline_window(timeline, slot - CREEP_SLOTS, slot).delivered;
        }

        /* A short buffer overflows before its delay counts. */
        since = th_most(th_most(queue->busy_since, first), slot - LONG_SLOTS);
        window = th_timeline_window(timeline, since, slot);
        if (slot - since >= WINDOW_SLOTS &&
            th_window_loses(&window, QUEUE_LOSS_PACKETS, QUEUE_LOSS_PERCENT))
            return window.delivered;
    }

    /* A policer has no queue at all. The window's later half shows that the loss goes on. */
    int64_t since = th_most(first, slot - WINDOW_SLOTS);
    if (!th_timeline_slot(timeline, slot)->lost || slot - since < WINDOW_SLOTS / 2)
        return 0;
    struct th_window window = th_timeline_window(timeline, since, slot);
    struct th_window earlier = th_timeline_window(timeline, since, slot - WINDOW_SLOTS / 2);
    struct th_window later = th_timeline_window(timeline, slot - WINDOW_SLOTS / 2, slot);
    if (earlier.lost && th_window_loses(&window, HEAVY_LOSS_PACKETS, HEAVY_LOSS_PERCENT) &&
        th_window_loses(&later, HEAVY_LOSS_PACKETS / 2, HEAVY_LOSS_PERCENT))
        return th_most(th_least(later.delivered, later.sent), 1);
    return 0;
}

/* Refines the estimate while the queue drains, and ends the congestion once it has. */
static void follow_congestion(struct th_estimator *estimator, struct th_estimate *estimate,
                              const struct th_timeline *timeline, int64_t slot, uint64_t now)
{
    struct th_queue *queue = &estimator->queue;
    struct th_window recent = th_timeline_window(timeline, slot - WINDOW_SLOTS / 2, slot);
    bool loses = th_window_loses(&recent, 2, QUEUE_LOSS_PERCENT * 2);
    if (!loses &&
        (!queue->busy_since || (th_estimator_is_shared(estimator) && !is_overloaded(&recent)))) {
        estimate->congested = false;
        estimator->recovered = slot;
        return;
    }

    int64_t since = queue->busy_since ? queue->busy_since : slot - WINDOW_SLOTS / 2;
    struct th_window window =
        th_timeline_window(timeline, th_most(since, slot - WINDOW_SLOTS), slot);
    bool overloaded =
        is_overloaded(&window) && is_overloaded(&recent) && (slot - since >= WINDOW_SLOTS || loses);
    /* Behind another flow's queue all that is sent arrives, however little. That is no limit. */
    if (overloaded ||
        (window.duration >= STANDING_TIME &&
         ((window.delivered > estimate->rate && !th_window_loses(&window, 1, QUEUE_LOSS_PERCENT)) ||
          recent.sent > th_percent(estimate->rate, 110))))
        th_estimate_limit(estimate, window.delivered, now);

    int64_t added =
        th_time_for(th_timeline_slot(timeline, slot)->bytes, th_percent(estimate->rate, 92)) -
        TH_SLOT;
    estimator->own_delay = th_clamp(estimator->own_delay + added, 0, queue->delay);
    estimator->unexplained = estimator->own_delay || overloaded ? 0 : estimator->unexplained + 1;
    estimator->stuck = overloaded || loses ? 0 : estimator->stuck + 1;
    if (estimator->unexplained >= UNEXPLAINED_SLOTS || estimator->stuck >= STUCK_SLOTS) {
        if (th_queue_is_busy(queue, recent.least_delay)) {
            if (!th_estimator_is_shared(estimator))
                estimator->unshared_base = queue->base;
            th_queue_rebase(queue);
            estimator->shared_until = slot + SHARED_SLOTS;
        }
        estimate->congested = false;
        estimator->recovered = slot;
    }
}

static void follow_sharing(struct th_estimator *estimator, int64_t slot)
{
    const struct th_queue *queue = &estimator->queue;
    int32_t above = (int32_t)(queue->base + queue->delay - estimator->unshared_base);
    estimator->quiet = above > standing_delay(queue) ? 0 : estimator->quiet + 1;
    if (estimator->quiet >= QUIET_SLOTS)
        estimator->shared_until = estimator->quiet = 0;
    else if (queue->delay > standing_delay(queue))
        estimator->shared_until = slot + SHARED_SLOTS;
}

static void credit(struct th_estimate *estimate, const struct th_timeline *timeline, int64_t from,
                   int64_t to)
{
    struct th_window window = th_timeline_window(timeline, from, to);
    if (window.samples >= STANDING_SAMPLES)
        th_estimate_carried(estimate, th_least(window.delivered, window.sent) -
                                          th_rate_of(TH_BURST_BYTES, (to - from) * TH_SLOT));
}

void th_estimator_read(struct th_estimator *estimator, struct th_estimate *estimate,
                       const struct th_timeline *timeline, int64_t slot, int64_t probed,
                       uint64_t now)
{
    struct th_queue *queue = &estimator->queue;
    if (th_timeline_slot(timeline, slot)->received)
        th_queue_read(queue, th_timeline_slot(timeline, slot), slot);
    if (th_estimator_is_shared(estimator))
        follow_sharing(estimator, slot);

    if (estimate->congested) {
        follow_congestion(estimator, estimate, timeline, slot, now);
        return;
    }
    int64_t first = th_most(probed, estimator->recovered);
    int64_t rate = slot > first ? find_congestion(estimator, timeline, slot, first) : 0;
    if (rate && now < estimate->crowded_until && estimator->patience++ < 24)
        rate = 0;
    if (!queue->busy_since)
        estimator->patience = 0;
    if (rate) {
        th_estimate_limit(estimate, rate, now);
        estimate->congested = true;
        estimator->own_delay = queue->delay;
        estimator->unexplained = estimator->stuck = 0;
    } else if (!queue->busy_since && slot - TH_CARRIED_SLOTS >= estimator->recovered) {
        credit(estimate, timeline, slot - TH_CARRIED_SLOTS, slot);
        /* The allowance for a burst weighs less in a long window, which changes only slowly. */
        if (slot % TH_CARRIED_SLOTS == 0 && slot - LONG_SLOTS >= estimator->recovered)
            credit(estimate, timeline, slot - LONG_SLOTS, slot);
    }
}
