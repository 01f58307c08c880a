#include "datapath/transmit.h"

#include "datapath/notice.h"
#include "datapath/prefetch.h"
#include "datapath/roaming.h"

/* Calls in a row on which the port may take nothing before the rest is dropped. */
#define TX_TRIES 16
#define HELD_PER_PEER 256
#define HELD_AGE TH_SECOND

bool th_transmit_refill(struct th_worker *worker)
{
    /* Free mbufs are single segments with one reference; th_transmit_address sets the rest. */
    struct rte_mempool *pool = worker->port->pool;
    if (th_likely(rte_mempool_get_bulk(pool, (void **)worker->spares, TH_TX_BURST) == 0))
        worker->spare_count = TH_TX_BURST;
    else if (rte_mempool_get(pool, (void **)worker->spares) == 0)
        worker->spare_count = 1;
    for (unsigned i = 0; i < worker->spare_count; i++) {
        uint8_t *start = (uint8_t *)worker->spares[i];
        th_prefetch(start);
        th_prefetch(start + RTE_CACHE_LINE_SIZE);
        th_prefetch(start + sizeof(struct rte_mbuf) + RTE_PKTMBUF_HEADROOM);
    }
    return worker->spare_count != 0;
}

/* The control core's ARP, ND and ICMP frames ask for no offload, and are not counted. */
static bool is_datagram(const struct rte_mbuf *frame)
{
    return frame->l4_len != 0;
}

static size_t payload_len(const struct rte_mbuf *frame)
{
    return (size_t)frame->data_len - (TH_PAYLOAD_AT - frame->data_off);
}

static void finish_checksums(struct rte_mbuf **frames, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        if (is_datagram(frames[i]))
            th_frame_finish_checksum(th_transmit_payload(frames[i]) - TH_UDP_LEN);
        frames[i]->ol_flags = 0;
    }
}

/* `packets` and `bytes` are those of the datagrams among the frames. */
static void send_to_port(struct th_worker *worker, struct rte_mbuf **frames, unsigned count,
                         uint64_t packets, uint64_t bytes)
{
    struct th_port *port = worker->port;
    unsigned sent = 0;
    for (unsigned tries = 0; sent < count && tries < TX_TRIES;) {
        unsigned taken = port->tx(port, worker->id, frames + sent, (uint16_t)(count - sent));
        tries = taken ? 0 : tries + 1;
        sent += taken;
    }
    for (; th_unlikely(sent < count); sent++) {
        if (is_datagram(frames[sent])) {
            packets--;
            bytes -= payload_len(frames[sent]);
            th_drop(worker, TH_DROP_TX_FULL);
        }
        rte_pktmbuf_free(frames[sent]);
    }
    th_count(worker, TH_COUNT_TX_PACKETS, packets);
    th_count(worker, TH_COUNT_TX_BYTES, bytes);
}

static void discard(struct th_worker *worker, struct rte_mbuf **frames, unsigned count,
                    enum th_drop reason)
{
    rte_pktmbuf_free_bulk(frames, count);
    th_tally_add(&worker->drops[reason], count);
}

static void send_through_worker(struct th_worker *worker, struct rte_mbuf **frames, unsigned count)
{
    struct th_worker *owner = worker->datapath->workers[worker->id % worker->port->queues];
    unsigned taken = rte_ring_mp_enqueue_burst(owner->outbox, (void **)frames, count, NULL);
    discard(worker, frames + taken, count - taken, TH_DROP_TX_FULL);
    if (worker->datapath->port_wakes)
        th_worker_wake(owner);
}

void th_transmit_flush(struct th_worker *worker)
{
    unsigned count = worker->out_count;
    uint64_t bytes = worker->out_bytes;
    worker->out_count = 0;
    worker->out_bytes = 0;
    if (th_unlikely(!th_batch_seal(&worker->seals))) {
        discard(worker, worker->out, count, TH_DROP_CRYPTO_FAILED);
        return;
    }
    if (!worker->port->udp_checksum)
        finish_checksums(worker->out, count);
    if (th_likely(worker->has_queue))
        send_to_port(worker, worker->out, count, count, bytes);
    else
        send_through_worker(worker, worker->out, count);
}

unsigned th_transmit_outbox(struct th_worker *worker)
{
    /* One received packet makes many, so this takes more than a receive burst per turn. */
    unsigned total = 0;
    for (unsigned left = rte_ring_count(worker->outbox); total < left;) {
        struct rte_mbuf *frames[TH_TX_BURST];
        unsigned count =
            rte_ring_sc_dequeue_burst(worker->outbox, (void **)frames, TH_TX_BURST, NULL);
        if (count == 0)
            break;
        uint64_t packets = 0;
        uint64_t bytes = 0;
        for (unsigned i = 0; i < count; i++) {
            packets += is_datagram(frames[i]);
            bytes += is_datagram(frames[i]) ? payload_len(frames[i]) : 0;
        }
        send_to_port(worker, frames, count, packets, bytes);
        total += count;
    }
    return total;
}

/* The ports are no part of the pseudo-header, so the frame's checksums stay right. */
static void redirect_rtcp(const struct rte_mbuf *frame, const struct th_peer *peer)
{
    uint8_t *payload = th_transmit_payload(frame);
    if (peer->rtcp_port && th_is_rtcp(payload))
        th_store16(payload - TH_UDP_LEN + 2, th_rtcp_port(peer));
}

/* Goes through the held frames of `peer`, or with NULL through those that have waited too long. */
static void settle_held(struct th_worker *worker, const struct th_peer *peer)
{
    unsigned kept = 0;
    for (unsigned i = 0; i < worker->held_count; i++) {
        struct th_held held = worker->held[i];
        if (peer ? held.peer != peer : worker->now - held.since < HELD_AGE) {
            worker->held[kept++] = held;
            continue;
        }
        held.peer->held_frames--;
        if (held.peer->tx_flags & (TH_TX_NO_MAC | TH_TX_NO_ADDRESS)) {
            discard(worker, &held.frame, 1, TH_DROP_NO_NEIGHBOUR);
        } else if (payload_len(held.frame) > held.peer->path.max_payload) {
            discard(worker, &held.frame, 1, TH_DROP_TOO_BIG);
        } else {
            th_transmit_address(held.frame, &held.peer->path, payload_len(held.frame));
            redirect_rtcp(held.frame, held.peer);
            th_transmit_queue(worker, held.frame, payload_len(held.frame));
        }
    }
    worker->held_count = kept;
}

static void expire_held(struct th_worker *worker, struct th_timer *timer)
{
    settle_held(worker, NULL);
    if (worker->held_count)
        th_timer_arm(&worker->wheel, timer, worker->now + HELD_AGE / 8);
}

void th_transmit_release(struct th_worker *worker, struct th_peer *peer)
{
    if (peer->held_frames)
        settle_held(worker, peer);
}

static void hold(struct th_worker *worker, struct rte_mbuf *frame, struct th_peer *peer)
{
    if (worker->held_count == TH_HELD_MAX || peer->held_frames == HELD_PER_PEER) {
        discard(worker, &frame, 1, TH_DROP_NO_NEIGHBOUR);
        return;
    }
    peer->held_frames++;
    worker->held[worker->held_count++] = (struct th_held){frame, peer, worker->now};
    worker->held_timer.fire = expire_held;
    th_timer_arm(&worker->wheel, &worker->held_timer, worker->now + HELD_AGE);
}

struct rte_mbuf *th_transmit_begin(struct th_worker *worker, const struct th_peer *peer)
{
    if (peer->tx_flags & TH_TX_NO_ADDRESS) {
        th_drop(worker, TH_DROP_NO_ADDRESS);
        return NULL;
    }
    struct rte_mbuf *frame = th_transmit_buffer(worker);
    if (!frame)
        th_drop(worker, TH_DROP_NO_MBUF);
    return frame;
}

void th_transmit_sealed(struct th_worker *worker, struct rte_mbuf *frame, struct th_peer *peer,
                        size_t len)
{
    th_transmit_take(worker, frame, peer, len);
    redirect_rtcp(frame, peer);
    if (peer->tx_flags & TH_TX_CAPTURE)
        th_tell_capture(worker, peer, frame, true);
    if (peer->tx_flags & TH_TX_NO_MAC)
        hold(worker, frame, peer);
    else
        th_transmit_queue(worker, frame, len);
}

void th_transmit_abandon(struct th_worker *worker)
{
    rte_pktmbuf_free_bulk(worker->out, worker->out_count);
    rte_pktmbuf_free_bulk(worker->spares, worker->spare_count);
    for (unsigned i = 0; i < worker->held_count; i++)
        rte_pktmbuf_free(worker->held[i].frame);
}
