#include "congestion/controller.h"

/* The estimate at the first feedback. Being a guess, it takes nothing from any video. */
#define FIRST_RATE 300000
/* A peer that has given no feedback by then is sent everything. */
#define FIRST_FEEDBACK_WAIT TH_MSEC(1500)
#define ALLOCATION_INTERVAL TH_MSEC(200)
#define RATE_TIME TH_MSEC(1000)

/* A step that needs 85% of the path must be taken although the estimate is a few percent low. */
#define RAISE_PERCENT 91
/* A keyframe lifts a measured rate for a while, and congestion will tell if it is more than that.
 */
#define KEEP_PERCENT 115
/* In congestion, what is left over drains the queue in this time. */
#define DRAIN_TIME TH_MSEC(2000)
#define DRAIN_PERCENT_MIN 70
/* Another flow's burst passes within this time, so no video is paused sooner. */
#define PAUSE_WAIT TH_MSEC(700)

/* Feedback has stopped after this long, and the estimate then halves at every further step. */
#define ACK_SILENCE TH_MSEC(1000)
#define REPORT_SILENCE TH_MSEC(3000)
#define SILENCE_STEP TH_MSEC(500)
/* Fewer may all have been lost, which no feedback reports until another arrives. */
#define SILENCE_PACKETS 8
#define ACKS_LIFE TH_MSEC(3000)
#define LAG_MAX TH_MSEC(2000)

void th_controller_sent(struct th_controller *controller, enum th_traffic traffic, size_t size,
                        uint64_t now)
{
    controller->bytes[traffic] += size;
    th_timeline_sent(&controller->timeline, size, now);
    th_prober_sent(&controller->prober, size, traffic == TH_TRAFFIC_PROBE, now);
    /* Padding fills the gaps that video leaves, and must not hold it back. */
    if (traffic != TH_TRAFFIC_PROBE)
        th_pacer_sent(&controller->pacer, size, traffic == TH_TRAFFIC_REPAIR, now);
    if ((traffic == TH_TRAFFIC_VIDEO || traffic == TH_TRAFFIC_PROBE) && !controller->unanswered++)
        controller->unanswered_since = now;
}

static bool uses_acks(const struct th_controller *controller, uint64_t now)
{
    uint64_t other =
        th_most((int64_t)controller->fallback.remb_at, (int64_t)controller->fallback.report_at);
    return controller->acked_at &&
           (now < controller->acked_at + ACKS_LIFE || other < controller->acked_at);
}

static int64_t feedback_lag(const struct th_controller *controller, uint64_t now)
{
    if (uses_acks(controller, now))
        return controller->lag;
    return th_most(controller->fallback.interval, TH_MSEC(1000)) + controller->fallback.rtt;
}

static void steer_probe(struct th_controller *controller, uint64_t now)
{
    const struct th_queue *queue = &controller->estimator.queue;
    const struct th_slot *last =
        th_timeline_slot(&controller->timeline, controller->timeline.acked);
    bool acks = uses_acks(controller, now);
    bool hold = acks && last->received && th_queue_is_busy(queue, last->delay);
    th_prober_steer(&controller->prober, &controller->estimate, feedback_lag(controller, now), hold,
                    acks ? TH_RATE_MAX : th_fallback_ceiling(&controller->fallback, now), now);
    if (controller->prober.state == TH_PROBE_IDLE)
        controller->estimator.queue.ignored = 0;
}

/* Returns the estimate as it was, for end_feedback. */
static struct th_estimate begin_feedback(struct th_controller *controller, uint64_t now)
{
    struct th_estimate before = controller->estimate;
    th_timeline_advance(&controller->timeline, now);
    controller->unanswered = 0;
    if (!before.rate)
        controller->estimate.rate = FIRST_RATE;
    return before;
}

static void end_feedback(struct th_controller *controller, const struct th_estimate *before,
                         bool was_probing, uint64_t now)
{
    const struct th_estimate *estimate = &controller->estimate;
    if (estimate->congested && !before->congested)
        controller->congested_at = now;
    if (before->congested && !estimate->congested) {
        th_prober_stop(&controller->prober, TH_PROBE_CONGESTED, now);
    }
    steer_probe(controller, now);
    if (!before->rate || estimate->rate < th_percent(before->rate, 90) ||
        (estimate->congested && !before->congested) ||
        (was_probing && controller->prober.state == TH_PROBE_IDLE))
        controller->allocation_time = now;
}

void th_controller_ack(struct th_controller *controller, const struct th_ack *ack, uint64_t now)
{
    (void)now;
    controller->has_acks |= th_timeline_ack(&controller->timeline, ack);
}

void th_controller_acks_end(struct th_controller *controller, uint64_t now)
{
    const struct th_timeline *timeline = &controller->timeline;
    if (!controller->has_acks)
        return;
    controller->has_acks = false;
    bool was_probing = controller->prober.state != TH_PROBE_IDLE;
    struct th_estimate before = begin_feedback(controller, now);

    /* The oldest packet of a message has waited for it the longest. */
    int64_t first = th_most(controller->read + 1, timeline->newest - TH_SLOTS + 1);
    int64_t lag =
        th_clamp((int64_t)now - th_most(first, timeline->acked - 4) * TH_SLOT, 0, LAG_MAX);
    controller->lag = controller->acked_at ? controller->lag + (lag - controller->lag) / 8 : lag;
    controller->acked_at = now;

    for (int64_t slot = first; slot < timeline->acked; slot++) {
        th_estimator_read(&controller->estimator, &controller->estimate, timeline, slot,
                          controller->prober.last_slot, now);
        th_prober_read(&controller->prober, &controller->estimate, &controller->estimator.queue,
                       timeline, slot, now);
        controller->read = slot;
    }
    end_feedback(controller, &before, was_probing, now);
}

static bool has_acks_lately(const struct th_controller *controller, uint64_t now)
{
    return controller->acked_at && now < controller->acked_at + ACKS_LIFE;
}

void th_controller_remb(struct th_controller *controller, uint64_t rate, uint64_t now)
{
    if (has_acks_lately(controller, now))
        return;
    bool was_probing = controller->prober.state != TH_PROBE_IDLE;
    struct th_estimate before = begin_feedback(controller, now);
    int64_t carried = th_fallback_remb(&controller->fallback, &controller->estimate,
                                       &controller->timeline, rate, now);
    th_prober_carried(&controller->prober, carried, now);
    end_feedback(controller, &before, was_probing, now);
}

void th_controller_report(struct th_controller *controller, uint8_t fraction_lost, uint32_t rtt,
                          uint64_t now)
{
    if (has_acks_lately(controller, now))
        return;
    bool was_probing = controller->prober.state != TH_PROBE_IDLE;
    struct th_estimate before = begin_feedback(controller, now);
    int64_t carried = th_fallback_report(&controller->fallback, &controller->estimate,
                                         &controller->timeline, fraction_lost, rtt, now);
    th_prober_carried(&controller->prober, carried, now);
    end_feedback(controller, &before, was_probing, now);
}

uint32_t th_controller_estimate(const struct th_controller *controller)
{
    return controller->estimate.rate;
}

uint64_t th_controller_allocation_time(const struct th_controller *controller)
{
    return controller->allocation_time;
}

static void measure_rates(struct th_controller *controller, uint64_t now)
{
    int64_t passed = (int64_t)(now - controller->measured_at);
    if (passed < ALLOCATION_INTERVAL / 2)
        return;
    for (int kind = 0; kind < TH_TRAFFIC_KINDS; kind++) {
        int64_t rate = th_least(th_rate_of(controller->bytes[kind], passed), TH_RATE_MAX);
        int64_t time =
            kind == TH_TRAFFIC_REPAIR && rate > controller->rates[kind] ? 3 * RATE_TIME : RATE_TIME;
        controller->rates[kind] += (rate - controller->rates[kind]) * th_least(passed, time) / time;
        controller->bytes[kind] = 0;
    }
    controller->measured_at = now;
}

static void heed_silence(struct th_controller *controller, uint64_t now)
{
    struct th_estimate *estimate = &controller->estimate;
    int64_t lag = feedback_lag(controller, now);
    int64_t patience = uses_acks(controller, now) ? ACK_SILENCE + lag : REPORT_SILENCE + 2 * lag;
    if (!estimate->rate || controller->unanswered < SILENCE_PACKETS ||
        now < controller->unanswered_since + patience)
        return;
    if (!estimate->congested)
        controller->congested_at = now;
    th_estimate_limit(estimate, th_least(estimate->rate, controller->usage) / 2, now);
    estimate->congested = true;
    controller->unanswered_since = now - patience + SILENCE_STEP;
}

/* Repairs grow with what they repair. This is their share of that, in 1/1024. */
static int64_t repair_share(const struct th_controller *controller)
{
    const uint32_t *rates = controller->rates;
    int64_t media = (int64_t)rates[TH_TRAFFIC_FIXED] + rates[TH_TRAFFIC_VIDEO];
    return th_least(INT64_C(1024) * rates[TH_TRAFFIC_REPAIR] / th_most(media, 1), 1024);
}

static int64_t video_within(const struct th_controller *controller, int64_t percent)
{
    return th_percent(controller->estimate.rate, percent) * 1024 /
               (1024 + repair_share(controller)) -
           controller->rates[TH_TRAFFIC_FIXED];
}

static int64_t total_with(const struct th_controller *controller, int64_t video)
{
    int64_t media = video + controller->rates[TH_TRAFFIC_FIXED];
    return th_least(media * (1024 + repair_share(controller)) / 1024, TH_RATE_MAX);
}

static struct th_budget make_budget(const struct th_controller *controller, uint64_t now)
{
    const struct th_estimate *estimate = &controller->estimate;
    if (!estimate->rate)
        return (struct th_budget){
            .raise = now < controller->started_at + FIRST_FEEDBACK_WAIT ? -1 : INT64_MAX / 100};

    struct th_budget budget = {
        .raise = video_within(controller, RAISE_PERCENT),
        .keep = video_within(controller, KEEP_PERCENT),
        .firm = th_estimate_is_limit(estimate, now),
    };
    budget.pause = budget.keep;
    if (estimate->congested) {
        int64_t drain = 100 - 100 * (int64_t)controller->estimator.own_delay / DRAIN_TIME;
        budget.keep = video_within(controller, th_clamp(drain, DRAIN_PERCENT_MIN, 87));
        budget.pause =
            now < controller->congested_at + PAUSE_WAIT
                ? video_within(controller, 150)
                : video_within(controller,
                               th_estimator_is_shared(&controller->estimator) ? 120 : 97);
    }
    /* A probe's result is worth the wait, since each step up costs the room a keyframe. */
    if (estimate->congested ||
        (controller->prober.state != TH_PROBE_IDLE && uses_acks(controller, now) &&
         estimate->rate < th_percent(controller->prober.goal, TH_AMPLE_PERCENT + 3)))
        budget.raise = -1;
    return budget;
}

static void plan_probe(struct th_controller *controller, const struct th_allocation *allocation,
                       uint64_t now)
{
    struct th_prober *prober = &controller->prober;
    struct th_estimator *estimator = &controller->estimator;
    int64_t goal =
        total_with(controller, allocation->demand) * 100 / RAISE_PERCENT * 100 / TH_AMPLE_PERCENT;
    bool shared = th_estimator_is_shared(estimator);

    if (!allocation->wanting) {
        if (prober->state != TH_PROBE_IDLE)
            th_prober_stop(prober, TH_PROBE_REACHED, now);
    } else if (controller->estimate.rate && controller->estimate.rate < goal &&
               !controller->estimate.congested && th_prober_is_due(prober, shared, now) &&
               (shared || !estimator->queue.busy_since || !uses_acks(controller, now))) {
        if (shared) {
            estimator->queue.ignored =
                estimator->queue.delay + th_most(controller->lag / 4, TH_MSEC(80));
            estimator->queue.busy_since = 0;
        }
        th_prober_start(prober, &controller->estimate, controller->usage, goal, now);
        if (shared)
            prober->excess = prober->bucket;
    }
    steer_probe(controller, now);
}

void th_controller_allocate(struct th_controller *controller, struct th_ladder *ladders,
                            size_t count, uint64_t now)
{
    if (!controller->started_at && count)
        controller->started_at = now;
    measure_rates(controller, now);
    heed_silence(controller, now);

    struct th_budget budget = make_budget(controller, now);
    struct th_allocation allocation = th_allocate(ladders, count, &budget, now);
    controller->usage = total_with(controller, allocation.rate);
    th_pacer_set(&controller->pacer, &controller->estimate, controller->usage, now);
    plan_probe(controller, &allocation, now);
    controller->allocation_time = now + ALLOCATION_INTERVAL;
}

uint64_t th_controller_send_time(const struct th_controller *controller, size_t queued,
                                 uint64_t now)
{
    return th_pacer_send_time(&controller->pacer, queued, now);
}

bool th_controller_may_repair(const struct th_controller *controller, size_t size, uint64_t now)
{
    return th_pacer_may_repair(&controller->pacer, size, now);
}

uint64_t th_controller_probe_time(const struct th_controller *controller, uint64_t now)
{
    (void)now;
    return th_prober_time(&controller->prober);
}
