#include "datapath/worker/peer_timer.h"

#include "datapath/feedback/reports.h"
#include "datapath/feedback/requests.h"
#include "datapath/ingress/rx_key.h"
#include "datapath/selection/select.h"

void th_peer_timer_fire(void *context, struct th_timer *timer)
{
    struct th_egress *egress = context;
    struct th_runtime *runtime = egress->runtime;
    struct th_peer *peer = container_of(timer, struct th_peer, timer);
    if (peer->old_key && runtime->now >= peer->old_key->until)
        th_peer_drop_old_key(peer);
    if (peer->feedback_due && runtime->now >= peer->feedback_due)
        th_reports_send_transport(egress, peer);
    if (peer->report_due && runtime->now >= peer->report_due) {
        th_select_notice_silence(runtime, peer);
        th_reports_send(egress, peer);
    }

    uint64_t next = peer->old_key ? peer->old_key->until : TH_NEVER;
    if (peer->feedback_due)
        next = RTE_MIN(next, peer->feedback_due);
    if (peer->report_due)
        next = RTE_MIN(next, peer->report_due);
    for (uint32_t i = 0; i < peer->stream_count; i++) {
        uint64_t due = th_requests_send(egress, peer->streams[i]);
        next = RTE_MIN(next, due);
    }
    if (next != TH_NEVER)
        th_peer_wake(runtime, peer, next);
}
