#include "datapath/worker/peer_timer.h"

#include "datapath/adaptation/allocation.h"
#include "datapath/adaptation/probe.h"
#include "datapath/fanout/pacer.h"
#include "datapath/feedback/reports.h"
#include "datapath/feedback/requests.h"
#include "datapath/ingress/rx_key.h"
#include "datapath/selection/select.h"

/* The timer may be armed, so its other members stay as they are. */
static void set_up(struct th_timer *timer, void (*fire)(void *, struct th_timer *),
                   void (*prefetch)(const struct th_timer *, unsigned), void *context)
{
    timer->fire = fire;
    timer->prefetch = prefetch;
    timer->context = context;
}

static void fire_feedback(void *context, struct th_timer *timer)
{
    th_reports_send_transport(context, container_of(timer, struct th_peer, feedback_timer));
}

static void prefetch_feedback(const struct th_timer *timer, unsigned stage)
{
    th_reports_prefetch_transport(container_of(timer, const struct th_peer, feedback_timer), stage);
}

static void fire_peer(void *context, struct th_timer *timer)
{
    struct th_egress *egress = context;
    struct th_runtime *runtime = egress->runtime;
    struct th_peer *peer = container_of(timer, struct th_peer, timer);
    if (peer->old_key && runtime->now >= peer->old_key->until)
        th_peer_drop_old_key(peer);
    if (peer->report_due && runtime->now >= peer->report_due) {
        th_select_notice_silence(runtime, peer);
        th_reports_send(egress, peer);
    }

    uint64_t next = peer->old_key ? peer->old_key->until : TH_NEVER;
    if (peer->report_due)
        next = RTE_MIN(next, peer->report_due);
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        uint64_t due = th_requests_send(egress, peer->streams[i]);
        next = RTE_MIN(next, due);
    }
    if (next != TH_NEVER)
        th_peer_wake(runtime, peer, next);
}

static void prefetch_peer(const struct th_timer *timer, unsigned stage)
{
    th_reports_prefetch(container_of(timer, const struct th_peer, timer), stage);
}

void th_peer_timers_set_up(struct th_peer *peer, struct th_egress *egress)
{
    set_up(&peer->feedback_timer, fire_feedback, prefetch_feedback, egress);
    set_up(&peer->timer, fire_peer, prefetch_peer, egress);
}

static void fire_adaptation(void *context, struct th_timer *timer)
{
    struct th_worker *worker = context;
    struct th_adaptation *adaptation = container_of(timer, struct th_adaptation, timer);
    struct th_runtime *runtime = &worker->runtime;
    struct th_peer *peer = adaptation->peer;
    th_adaptation_wake(runtime, adaptation, th_allocation_run(runtime, peer));
    th_adaptation_wake(runtime, adaptation, th_pacer_run(&worker->egress, &worker->history, peer));
    th_adaptation_wake(runtime, adaptation, th_probe_run(&worker->egress, peer));
    th_adaptation_wake(runtime, adaptation, th_probe_heartbeat(&worker->egress, peer));
}

static void prefetch_adaptation(const struct th_timer *timer, unsigned stage)
{
    th_allocation_prefetch(container_of(timer, const struct th_adaptation, timer), stage);
}

void th_adaptation_timer_set_up(struct th_adaptation *adaptation, struct th_worker *worker)
{
    set_up(&adaptation->timer, fire_adaptation, prefetch_adaptation, worker);
}
