#include "congestion/controller.h"

#include "congestion/sums.h"

/* The estimate at the first feedback. Being a guess, it takes nothing from any video. */
#define FIRST_RATE 300000
/* A peer that has given no feedback by then is sent everything. */
#define FIRST_FEEDBACK_WAIT TH_MSEC(1500)
#define ALLOCATION_INTERVAL TH_MSEC(200)
/* A probe keeps its turn from one allocation to the next, which may be a little late. */
#define TURN_TIME (ALLOCATION_INTERVAL * 5 / 4)
/* By then feedback tells of two seconds without video. */
#define PAUSED_TIME TH_MSEC(2500)

/* Feedback has stopped when it is this late, and the estimate then halves at every further step. */
#define ACK_SILENCE TH_MSEC(1000)
#define REPORT_SILENCE TH_MSEC(3000)
/* However soon the last report came, RFC 3550 6.3.1 lets the next one take this long. */
#define REPORT_INTERVAL_MAX TH_MSEC(7500)
#define SILENCE_STEP TH_MSEC(500)
/* Fewer may all have been lost, which no feedback reports until another arrives. */
#define SILENCE_PACKETS 8
/* Other feedback counts once transport-wide feedback has stayed away for this long. */
#define ACKS_LIFE TH_MSEC(3000)
#define LAG_MAX TH_MSEC(2000)
/* Receivers send transport-wide feedback at least every 250 ms. */
#define MESSAGE_SLOTS 4
/* Retransmitting this much would only add to the loss, even before congestion is certain. */
#define OVERFLOW_PACKETS 8
#define OVERFLOW_PERCENT 30
/* Bytes. More would push packets out of the caller's log of 2,048 before their feedback came. */
#define PADDING_IN_FLIGHT 400000
#define REPORT_INTERVAL TH_MSEC(1000)
#define REPORT_PERCENT 140
#define NEAR_REPORT_PERCENT 115

/* Whether the last feedback that counted was transport-wide. */
static bool uses_acks(const struct th_controller *controller)
{
    return controller->acked_at && controller->acked_at == controller->heard_at;
}

static int64_t feedback_lag(const struct th_controller *controller)
{
    if (uses_acks(controller))
        return controller->lag;
    return th_most(controller->fallback.interval, REPORT_INTERVAL) + controller->fallback.rtt;
}

static int64_t probe_ceiling(const struct th_controller *controller, uint64_t now)
{
    const struct th_prober *prober = &controller->prober;
    int64_t remb = th_fallback_ceiling(&controller->fallback, now);
    if (uses_acks(controller))
        return controller->usage + th_rate_of(PADDING_IN_FLIGHT, controller->lag);
    if (remb < TH_RATE_MAX)
        return remb;
    /* Reports tell of an overload so late that a probe may run only a little ahead of them. */
    bool is_near = prober->level > th_percent(prober->limit, 60) &&
                   prober->level < th_percent(prober->limit, 150);
    return th_percent(prober->level, is_near ? NEAR_REPORT_PERCENT : REPORT_PERCENT);
}

static void steer_probe(struct th_controller *controller, uint64_t now)
{
    th_prober_steer(&controller->prober, &controller->estimator, &controller->timeline,
                    feedback_lag(controller), probe_ceiling(controller, now), now);
    th_sums_resume(controller);
}

/* What stood before a feedback message. */
struct before {
    uint32_t rate;
    bool congested;
    bool probing;
    bool shared;
};

static struct before begin_feedback(struct th_controller *controller, uint64_t now)
{
    struct th_estimate *estimate = &controller->estimator.estimate;
    struct before before = {estimate->rate, estimate->congested,
                            controller->prober.state != TH_PROBE_IDLE,
                            th_estimator_is_shared(&controller->estimator)};
    estimate->rate = estimate->rate ?: FIRST_RATE;
    th_sums_enter(controller);
    th_timeline_advance(&controller->timeline, now);
    controller->heard_at = now;
    controller->sending.unanswered = 0;
    controller->retried = false;
    return before;
}

static void end_feedback(struct th_controller *controller, struct before before, uint64_t now)
{
    const struct th_estimate *estimate = &controller->estimator.estimate;
    /* A cut for another flow's queue was in vain, and that flow's end leaves room. */
    bool shared = th_estimator_is_shared(&controller->estimator);
    if (before.congested && !estimate->congested)
        th_prober_stop(&controller->prober, &controller->estimator,
                       shared ? TH_PROBE_REACHED : TH_PROBE_CONGESTED, now);
    else if (before.shared && !shared)
        controller->prober.schedule = (struct th_schedule){0};
    steer_probe(controller, now);
    if (!before.rate || estimate->rate < th_percent(before.rate, 90) ||
        (estimate->congested && !before.congested) ||
        (before.probing && controller->prober.state == TH_PROBE_IDLE))
        controller->allocation_time = now;
}

void th_controller_acks(struct th_controller *controller, const struct th_acks *acks, uint64_t now)
{
    if (controller->sending.earlier)
        th_sums_enter(controller);
    controller->has_acks |= th_timeline_acks(&controller->timeline, acks, now);
}

void th_controller_acks_end(struct th_controller *controller, uint64_t now)
{
    struct th_timeline *timeline = &controller->timeline;
    if (!controller->has_acks)
        return;
    controller->has_acks = false;
    struct before before = begin_feedback(controller, now);

    /* The oldest packet of a message has waited for it the longest. */
    int64_t first = th_most(controller->read + 1, timeline->newest - TH_SLOTS + 1);
    int64_t oldest = th_most(first, timeline->acked - MESSAGE_SLOTS) * TH_SLOT;
    int64_t lag = th_clamp((int64_t)now - oldest, 0, LAG_MAX);
    controller->lag = controller->acked_at ? controller->lag + (lag - controller->lag) / 8 : lag;
    controller->acked_at = now;

    for (int64_t slot = first; slot < timeline->acked; slot++) {
        th_estimator_read(&controller->estimator, timeline, slot, controller->prober.last_slot,
                          controller->usage, now);
        th_prober_read(&controller->prober, &controller->estimator, timeline, slot, now);
        controller->read = slot;
    }
    end_feedback(controller, before, now);
}

static void heed(struct th_controller *controller, struct th_verdict verdict, uint64_t now)
{
    struct th_estimator *estimator = &controller->estimator;
    struct th_estimate *estimate = &estimator->estimate;
    struct th_prober *prober = &controller->prober;
    bool has_remb = th_fallback_ceiling(&controller->fallback, now) < TH_RATE_MAX;
    estimator->queue = (struct th_queue){0};
    estimator->own_delay = 0;

    if (verdict.finding == TH_FOUND_CLEAR) {
        estimate->congested = false;
        th_estimate_carried(estimate, verdict.proven);
        th_prober_carried(prober, verdict.rate, now);
        /* That takes no step from any video, but none may be taken on a guess above the REMB. */
        if (!th_estimate_is_limit(estimate, now))
            estimate->rate =
                th_least(estimate->rate, th_fallback_ceiling(&controller->fallback, now));
    } else if (verdict.finding == TH_FOUND_CAPPED) {
        estimate->congested = false;
        th_estimate_limit(estimate, verdict.rate, now);
    } else if (verdict.finding != TH_FOUND_NOTHING && prober->state != TH_PROBE_IDLE) {
        /* Ending the probe may be enough, which reports will tell once its queue has gone. */
        controller->fallback.full_at = now;
        th_estimate_limit(estimate, th_most(verdict.rate, controller->usage), now);
        th_prober_stop(prober, estimator, has_remb ? TH_PROBE_SAME : TH_PROBE_COSTLY, now);
    } else if (verdict.finding == TH_FOUND_CONGESTED) {
        th_estimate_congest(estimate, verdict.rate, now);
    }
}

static bool heeds_fallback(const struct th_controller *controller, uint64_t now)
{
    return !controller->acked_at || now >= controller->acked_at + ACKS_LIFE;
}

void th_controller_remb(struct th_controller *controller, uint64_t rate, uint64_t now)
{
    if (!heeds_fallback(controller, now))
        return;
    struct before before = begin_feedback(controller, now);
    heed(controller, th_fallback_remb(&controller->fallback, &controller->timeline, rate, now),
         now);
    end_feedback(controller, before, now);
}

void th_controller_report(struct th_controller *controller, uint8_t fraction_lost, uint32_t rtt,
                          uint64_t now)
{
    if (!heeds_fallback(controller, now))
        return;
    struct before before = begin_feedback(controller, now);
    heed(controller,
         th_fallback_report(&controller->fallback, &controller->timeline, fraction_lost, rtt, now),
         now);
    end_feedback(controller, before, now);
}

static void heed_silence(struct th_controller *controller, uint64_t now)
{
    struct th_estimate *estimate = &controller->estimator.estimate;
    int64_t lag = feedback_lag(controller);
    int64_t patience = uses_acks(controller) ? ACK_SILENCE + lag : REPORT_SILENCE + 2 * lag;
    if (!estimate->rate || now < controller->heard_at + patience)
        return;

    if (!controller->paused_at) {
        if (!uses_acks(controller) && !controller->fallback.remb)
            patience = th_most(patience, REPORT_INTERVAL_MAX);
        if (controller->sending.unanswered >= SILENCE_PACKETS &&
            now >= controller->unanswered_since + patience) {
            th_estimate_congest(estimate, th_least(estimate->rate, controller->usage) / 2, now);
            controller->unanswered_since = now - patience + SILENCE_STEP;
            controller->retried = true;
        }
        return;
    }
    /* A peer that is sent nothing has nothing to report, so no feedback will end the congestion. */
    estimate->congested = false;
    controller->estimator.queue.busy_since = 0;
    controller->sending.unanswered = 0;
    /* Nor does it report on padding, so only video can show whether there is room again. */
    if (!uses_acks(controller) && !controller->retried) {
        controller->retried = true;
        *estimate = (struct th_estimate){.rate = th_most(estimate->rate, FIRST_RATE)};
    }
}

static struct th_budget make_budget(const struct th_controller *controller, uint64_t now)
{
    const struct th_estimate *estimate = &controller->estimator.estimate;
    const struct th_prober *prober = &controller->prober;
    if (!estimate->rate) {
        bool waits = now < controller->started_at + FIRST_FEEDBACK_WAIT;
        return (struct th_budget){.raise = waits ? TH_NO_ROOM : TH_ALL_ROOM};
    }
    struct th_budget budget = th_budget_make(&controller->spending, &controller->estimator, now);
    /* Each step up costs the room a keyframe, so none is taken that a probe may soon outdo. */
    if (prober->state != TH_PROBE_IDLE && uses_acks(controller) && !controller->paused_at &&
        estimate->rate < th_percent(prober->goal, TH_AMPLE_PERCENT))
        budget.raise = TH_NO_ROOM;
    return budget;
}

static void plan_probe(struct th_controller *controller, const struct th_allocation *allocation,
                       uint64_t turn, uint64_t now)
{
    struct th_estimator *estimator = &controller->estimator;
    struct th_prober *prober = &controller->prober;
    /* Beside other flows a probe that went on to the top would mostly end in loss. */
    bool modest = th_estimator_is_shared(estimator) || th_estimator_is_contended(estimator);
    int64_t video = modest ? allocation->next : allocation->demand;
    int64_t goal = th_spending_need(&controller->spending, video) * 100 / TH_AMPLE_PERCENT;
    if (!allocation->wanting && prober->state != TH_PROBE_IDLE)
        th_prober_stop(prober, estimator, TH_PROBE_REACHED, now);
    if (allocation->wanting && estimator->estimate.rate && estimator->estimate.rate < goal &&
        th_prober_is_due(prober, estimator, turn, now))
        th_prober_start(prober, estimator, controller->usage, goal, feedback_lag(controller), now);
    steer_probe(controller, now);
}

uint64_t th_controller_allocate(struct th_controller *controller, struct th_ladder *ladders,
                                size_t count, uint64_t turn, uint64_t now)
{
    struct th_estimator *estimator = &controller->estimator;
    if (!controller->started_at && count)
        controller->started_at = now;
    th_sums_enter(controller);
    th_spending_measure(&controller->spending, now);
    heed_silence(controller, now);

    struct th_budget budget = make_budget(controller, now);
    struct th_allocation allocation = th_choose_steps(ladders, count, &budget, now);
    controller->usage = th_spending_total(&controller->spending, allocation.rate);
    controller->paused_at = allocation.sending ? 0 : controller->paused_at ?: now;
    if (controller->paused_at && now >= controller->paused_at + PAUSED_TIME &&
        controller->prober.state == TH_PROBE_IDLE)
        th_estimator_disown_queue(estimator, &controller->timeline);
    controller->allocation_time = now + ALLOCATION_INTERVAL;
    struct th_window latest =
        th_timeline_window(&controller->timeline, controller->timeline.acked - MESSAGE_SLOTS,
                           controller->timeline.acked);
    th_pacer_set(&controller->sending.pacer, &estimator->estimate, controller->usage,
                 th_window_loses(&latest, OVERFLOW_PACKETS, OVERFLOW_PERCENT), now);
    plan_probe(controller, &allocation, turn, now);
    /* A probe that only reports can end goes on for too long to make others wait. */
    return controller->prober.state != TH_PROBE_IDLE && uses_acks(controller) ? now + TURN_TIME : 0;
}

bool th_controller_may_repair(const struct th_controller *controller, size_t size, uint64_t now)
{
    return th_pacer_may_repair(&controller->sending.pacer, size, now);
}

uint64_t th_controller_probe_time(const struct th_controller *controller)
{
    return th_prober_time(&controller->prober);
}
