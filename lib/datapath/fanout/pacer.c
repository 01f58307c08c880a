#include "datapath/fanout/pacer.h"

#include "datapath/egress/transmit.h"
#include "datapath/fanout/send.h"

/* The history finds only a stream's last TH_REPLAY_WINDOW packets, so a queue stays well short of
 * that. */
#define QUEUE_MAX (TH_REPLAY_WINDOW / 2)

/* Returns 0 if all are in use. */
static uint32_t take_entry(struct th_paced_pool *pool)
{
    uint32_t number = pool->unused;
    if (number)
        pool->unused = pool->packets[number].next;
    else if (pool->highest + 1 < TH_PACED_MAX)
        number = ++pool->highest;
    pool->in_use += number != 0;
    return number;
}

static struct th_paced_packet dequeue(struct th_paced_pool *pool, struct th_pacing_queue *queue)
{
    uint32_t number = queue->first;
    struct th_paced_packet paced = pool->packets[number];
    queue->first = paced.next;
    queue->count--;
    queue->bytes -= paced.len;
    pool->packets[number].next = pool->unused;
    pool->unused = number;
    pool->in_use--;
    return paced;
}

static uint64_t send_time(const struct th_adaptation *adaptation, uint64_t now)
{
    if (adaptation->queue.count > QUEUE_MAX)
        return now;
    return th_controller_send_time(&adaptation->controller, adaptation->queue.bytes, now);
}

bool th_pacer_queue(struct th_egress *egress, const struct th_opened_packet *packet,
                    const struct th_outbound *out, uint64_t index)
{
    struct th_adaptation *adaptation = out->adaptation;
    struct th_pacing_queue *queue = &adaptation->queue;
    uint64_t now = egress->runtime->now;
    if (!packet->entry || !packet->stream->traits.video)
        return false;
    struct th_paced_pool *pool = egress->paced;
    uint32_t number = take_entry(pool);
    if (!number)
        return false;

    uint32_t len = (uint32_t)out->path.len + packet->header_len + packet->payload_len;
    pool->packets[number] =
        (struct th_paced_packet){packet->stream, packet->position, index, 0, len};
    if (queue->first)
        pool->packets[queue->last].next = number;
    else
        queue->first = number;
    queue->last = number;
    queue->count++;
    queue->bytes += len;
    th_count(egress->runtime, TH_COUNT_PACED, 1);
    th_adaptation_wake(egress->runtime, adaptation, send_time(adaptation, now));
    return true;
}

/* The leg may have been held since. The packet still goes, because its SEQ has been given out. */
static enum th_drop send_paced(struct th_egress *egress, struct th_history *history,
                               const struct th_peer *peer, struct th_paced_packet paced)
{
    struct th_opened_packet packet;
    if (!th_history_find(history, paced.stream, paced.position, egress->runtime->now, &packet))
        return TH_DROP_PACER_EXPIRED;
    if (peer->out->flags & TH_TX_NO_ADDRESS)
        return TH_DROP_NO_ADDRESS;
    struct th_copy *copy = th_history_copy(packet.entry, peer->serial);
    copy->flags &= ~TH_COPY_PACED;
    th_compose_forget(egress);
    return th_send_copy(egress, &packet, th_leg_find(paced.stream, peer), paced.index, copy);
}

static uint64_t drain(struct th_egress *egress, struct th_history *history,
                      const struct th_peer *peer, bool all)
{
    struct th_adaptation *adaptation = peer->adaptation;
    uint64_t now = egress->runtime->now;
    if (!adaptation || !adaptation->queue.first)
        return TH_NEVER;
    while (adaptation->queue.first && (all || send_time(adaptation, now) <= now)) {
        th_count(egress->runtime, TH_COUNT_TX_ATTEMPTS, 1);
        enum th_drop outcome =
            send_paced(egress, history, peer, dequeue(egress->paced, &adaptation->queue));
        if (outcome != TH_ACCEPTED)
            th_drop(egress->runtime, outcome);
    }
    /* The seals read this peer's OHBs from the history, where the next peer will write its own. */
    if (egress->out_count)
        th_transmit_flush(egress);
    return adaptation->queue.first ? send_time(adaptation, now) : TH_NEVER;
}

uint64_t th_pacer_run(struct th_egress *egress, struct th_history *history,
                      const struct th_peer *peer)
{
    return drain(egress, history, peer, false);
}

void th_pacer_flush(struct th_egress *egress, struct th_history *history,
                    const struct th_peer *peer)
{
    drain(egress, history, peer, true);
}
