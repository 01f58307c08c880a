#include "datapath/ingress/deferred.h"

#include "datapath/egress/transmit.h"

/* Enough for the first keyframe of a stream. */
#define DEFERRED_PER_PEER (TH_DEFERRED_MAX / 4)
/* A packet waits this long only if its worker was stalled when the answer came. */
#define DEFERRED_AGE (5 * TH_SECOND)

void th_deferred_finish(struct th_ingress *ingress, struct th_deferred *deferred,
                        enum th_drop outcome)
{
    th_conclude(ingress->runtime, outcome);
    /* Pending seals read the plain buffer and the frame. */
    if (ingress->egress->out_count)
        th_transmit_flush(ingress->egress);
    rte_pktmbuf_free(deferred->arrival.frame);
    deferred->peer->deferred_count--;
    ingress->deferred_count--;
    memmove(deferred, deferred + 1,
            (size_t)(ingress->deferred + ingress->deferred_count - deferred) * sizeof(*deferred));
}

static void expire(void *context, struct th_timer *timer)
{
    struct th_ingress *ingress = context;
    while (ingress->deferred_count &&
           ingress->runtime->now - ingress->deferred[0].since >= DEFERRED_AGE)
        th_deferred_finish(ingress, ingress->deferred, TH_DROP_CONTROL_BUSY);
    if (ingress->deferred_count)
        th_timer_arm(&ingress->runtime->wheel, timer, ingress->deferred[0].since + DEFERRED_AGE);
}

enum th_drop th_defer(struct th_ingress *ingress, struct th_peer *peer, struct th_arrival *arrival,
                      struct th_notice question)
{
    question.kind = TH_NOTICE_UNDECLARED;
    question.peer = peer->id;
    question.rtcp = th_is_rtcp(arrival->data);
    if (ingress->deferred_count == TH_DEFERRED_MAX || peer->deferred_count == DEFERRED_PER_PEER ||
        !th_notify_undeclared(ingress->runtime, question))
        return TH_DROP_CONTROL_BUSY;
    peer->deferred_count++;
    arrival->status = TH_NO_KEY;
    ingress->deferred[ingress->deferred_count++] = (struct th_deferred){
        *arrival, peer, ingress->runtime->now, question.index, question.ssrc, question.rtcp};
    arrival->frame = NULL;
    ingress->deferred_timer.fire = expire;
    ingress->deferred_timer.context = ingress;
    th_timer_arm(&ingress->runtime->wheel, &ingress->deferred_timer,
                 ingress->runtime->now + DEFERRED_AGE);
    return TH_DEFERRED;
}

void th_deferred_abandon(struct th_ingress *ingress, const struct th_peer *peer)
{
    for (unsigned i = 0; peer->deferred_count && i < ingress->deferred_count;) {
        if (ingress->deferred[i].peer == peer)
            th_deferred_finish(ingress, &ingress->deferred[i], TH_DROP_UNKNOWN_STREAM);
        else
            i++;
    }
}
