#include "port/dpdk/ethdev/backlog.h"

void th_backlog_drain(struct th_backlog *backlog, const struct th_eth_queue *queue)
{
    for (uint16_t sent = 1; sent && backlog->count;) {
        unsigned run = RTE_MIN(backlog->count, TH_BACKLOG_FRAMES - backlog->first);
        sent = rte_eth_tx_burst(queue->ethdev, queue->id, &backlog->frames[backlog->first],
                                (uint16_t)run);
        backlog->first = (backlog->first + sent) % TH_BACKLOG_FRAMES;
        backlog->count -= sent;
    }
}

uint16_t th_backlog_add(struct th_backlog *backlog, struct rte_mbuf **frames, uint16_t count)
{
    uint16_t added = 0;
    while (added < count && backlog->count < TH_BACKLOG_FRAMES)
        backlog->frames[(backlog->first + backlog->count++) % TH_BACKLOG_FRAMES] = frames[added++];
    return added;
}

void th_backlog_discard(struct th_backlog *backlog)
{
    while (backlog->count)
        rte_pktmbuf_free(backlog->frames[(backlog->first + --backlog->count) % TH_BACKLOG_FRAMES]);
}
