/*
 * Frames that wait for room in a transmit ring. The ring is short so that its mbufs stay in the
 * cache, and this takes the rest of a burst that is faster than the link.
 */
#pragma once

#include <rte_ethdev.h>

#include "port/dpdk/ethdev/ethdev.h"

#define TH_BACKLOG_FRAMES (TH_TX_BURST_FRAMES - TH_TX_DESCRIPTORS)

/* Valid when zeroed. It belongs to the thread of its queue. */
struct th_backlog {
    unsigned first;
    unsigned count;
    struct rte_mbuf *frames[TH_BACKLOG_FRAMES];
};

/* Gives the ring as many of the waiting frames as it takes. */
void th_backlog_drain(struct th_backlog *backlog, const struct th_eth_queue *queue);
/* Returns how many frames it had room for. */
uint16_t th_backlog_add(struct th_backlog *backlog, struct rte_mbuf **frames, uint16_t count);
void th_backlog_discard(struct th_backlog *backlog);

/* As rte_eth_tx_burst. No frame overtakes one that waits. */
static inline uint16_t th_backlog_send(struct th_backlog *backlog, const struct th_eth_queue *queue,
                                       struct rte_mbuf **frames, uint16_t count)
{
    if (unlikely(backlog->count))
        th_backlog_drain(backlog, queue);
    uint16_t sent = backlog->count ? 0 : rte_eth_tx_burst(queue->ethdev, queue->id, frames, count);
    if (unlikely(sent < count))
        sent += th_backlog_add(backlog, frames + sent, count - sent);
    return sent;
}
