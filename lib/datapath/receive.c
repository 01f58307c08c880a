#include "datapath/receive.h"

#include "datapath/notice.h"
#include "datapath/open.h"
#include "datapath/prefetch.h"
#include "datapath/rtcp_in.h"
#include "datapath/transmit.h"
#include "datapath/undeclared.h"

/*
 * A datagram that could belong to several peers is offered to each in turn, maybe on several
 * workers. Its mbuf carries how far that has come.
 */
struct progress {
    uint16_t attempt;
    uint16_t reason; /* why the first peer refused it */
};

static const struct progress untried = {.reason = TH_DROP_UNKNOWN_STREAM};

struct burst {
    unsigned count;
    struct th_arrival arrivals[TH_RX_BURST];
    unsigned leaving_count;
    struct rte_mbuf *leaving[TH_RX_BURST];
    unsigned leaving_to[TH_RX_BURST];
};

static uint32_t source_ssrc(const struct th_arrival *arrival)
{
    return th_load32(arrival->data + (th_is_rtcp(arrival->data) ? 4 : 8));
}

static void hand_over(struct burst *burst, struct th_arrival *arrival, unsigned worker,
                      struct progress progress)
{
    memcpy(&arrival->frame->hash.usr, &progress, sizeof(progress));
    burst->leaving_to[burst->leaving_count] = worker;
    burst->leaving[burst->leaving_count++] = arrival->frame;
    arrival->frame = NULL;
}

/* One enqueue for each worker that gets anything, in the order of arrival. */
static void flush_handovers(struct th_worker *worker, struct burst *burst)
{
    while (burst->leaving_count) {
        struct th_worker *owner = worker->datapath->workers[burst->leaving_to[0]];
        struct rte_mbuf *frames[TH_RX_BURST];
        unsigned count = 0;
        unsigned kept = 0;
        for (unsigned i = 0; i < burst->leaving_count; i++) {
            if (burst->leaving_to[i] == owner->id) {
                frames[count++] = burst->leaving[i];
            } else {
                burst->leaving_to[kept] = burst->leaving_to[i];
                burst->leaving[kept++] = burst->leaving[i];
            }
        }
        burst->leaving_count = kept;
        unsigned taken = rte_ring_mp_enqueue_burst(owner->inbox, (void **)frames, count, NULL);
        rte_pktmbuf_free_bulk(frames + taken, count - taken);
        th_count(worker, TH_COUNT_HANDED_OVER, taken);
        th_tally_add(&worker->drops[TH_DROP_HANDOVER_FULL], count - taken);
        if (worker->datapath->port_wakes)
            th_worker_wake(owner);
    }
}

/* For all but the plain case: RTCP, a stream that is not in step, a peer that moved, a forgery. */
static __rte_noinline void offer(struct th_worker *worker, struct burst *burst,
                                 struct th_arrival *arrival, struct progress progress,
                                 uint8_t *plain)
{
    bool rtcp = th_is_rtcp(arrival->data);
    for (;; progress.attempt++) {
        const struct th_route *route =
            th_route_candidate(worker->routes, &arrival->datagram.source, source_ssrc(arrival),
                               rtcp, progress.attempt);
        if (!route) {
            th_drop(worker, progress.reason);
            return;
        }
        if (route->worker != worker->id) {
            hand_over(burst, arrival, route->worker, progress);
            return;
        }
        bool undeclared = !rtcp && !route->stream;
        if (route->peer->tx_flags & TH_TX_CAPTURE && !undeclared)
            th_tell_capture(worker, route->peer, arrival->frame, false);
        if (route->stream != arrival->stream)
            arrival->status = TH_NO_KEY;
        enum th_drop outcome = rtcp ? th_rtcp_receive(worker, route->peer, arrival, plain, NULL)
                               : undeclared ? th_undeclared_rtp(worker, route->peer, arrival, plain)
                                            : th_open_alone(worker, route->stream, arrival, plain);
        if (!th_may_be_anothers(outcome)) {
            th_conclude(worker, outcome);
            return;
        }
        if (progress.attempt == 0 && !undeclared)
            progress.reason = (uint16_t)outcome;
    }
}

static __rte_noinline void divert_frame(struct th_worker *worker, struct rte_mbuf *frame,
                                        enum th_frame_kind kind)
{
    static const uint8_t reasons[] = {
        [TH_FRAME_LINK] = TH_DROP_LINK_BUSY,
        [TH_FRAME_FOREIGN] = TH_DROP_FOREIGN,
        [TH_FRAME_FRAGMENT] = TH_DROP_FRAGMENT,
        [TH_FRAME_BAD] = TH_DROP_BAD_FRAME,
        [TH_FRAME_BAD_CHECKSUM] = TH_DROP_BAD_CHECKSUM,
        [TH_FRAME_OVERSIZE] = TH_DROP_OVERSIZE,
    };
    if (kind == TH_FRAME_LINK && th_tell_link(worker, frame))
        return;
    th_drop(worker, reasons[kind]);
    rte_pktmbuf_free(frame);
}

/* RFC 7983 7: the first byte tells STUN and DTLS from RTP and RTCP. */
static __rte_noinline void divert_datagram(struct th_worker *worker,
                                           const struct th_arrival *arrival)
{
    enum th_drop outcome = TH_DROP_MALFORMED;
    const uint8_t *data = arrival->data;
    if (arrival->datagram.len > TH_RTP_FIXED_LEN &&
        (data[0] <= 3 || (data[0] >= 20 && data[0] <= 63))) {
        if (!atomic_load_explicit(&worker->datapath->wants_sessions, memory_order_relaxed))
            outcome = TH_DROP_NO_SESSION;
        else if (!th_tell_session(worker, arrival->frame, &arrival->datagram))
            outcome = TH_DROP_CONTROL_BUSY;
        else
            outcome = TH_ACCEPTED;
    }
    th_conclude(worker, outcome);
    if (outcome != TH_ACCEPTED)
        rte_pktmbuf_free(arrival->frame);
}

static inline enum th_frame_kind classify(const struct th_local *local,
                                          const struct rte_mbuf *frame, const uint8_t *bytes,
                                          struct th_datagram *datagram)
{
    if (th_unlikely(frame->pkt_len != frame->data_len || frame->data_len > TH_DATAGRAM_MAX))
        return TH_FRAME_OVERSIZE;
    bool checked = (frame->ol_flags & RTE_MBUF_F_RX_IP_CKSUM_MASK) == RTE_MBUF_F_RX_IP_CKSUM_GOOD;
    enum th_frame_kind kind = th_frame_classify(local, bytes, frame->data_len, checked, datagram);
    if (th_unlikely((frame->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) ==
                    RTE_MBUF_F_RX_L4_CKSUM_BAD) &&
        kind == TH_FRAME_DATAGRAM)
        return TH_FRAME_BAD_CHECKSUM;
    return kind;
}

/* Keeps the RTP and RTCP. Frames from another worker have been counted there. */
static inline void sort_frames(struct th_worker *worker, struct rte_mbuf **frames, unsigned count,
                               bool from_port, struct burst *burst)
{
    const struct th_local *local = &worker->port->local;
    uint64_t datagrams = 0;
    uint64_t bytes = 0;
    unsigned kept = 0;
    for (unsigned i = 0; i < count; i++)
        th_prefetch(rte_pktmbuf_mtod(frames[i], void *));
    for (unsigned i = 0; i < count; i++) {
        struct th_arrival *arrival = &burst->arrivals[kept];
        const uint8_t *start = rte_pktmbuf_mtod(frames[i], const uint8_t *);
        enum th_frame_kind kind = classify(local, frames[i], start, &arrival->datagram);
        if (th_unlikely(kind != TH_FRAME_DATAGRAM)) {
            divert_frame(worker, frames[i], kind);
            continue;
        }
        datagrams++;
        bytes += arrival->datagram.len;
        arrival->frame = frames[i];
        arrival->data = start + arrival->datagram.offset;
        arrival->status = TH_NO_KEY;
        if (th_unlikely(arrival->datagram.len < TH_RTP_FIXED_LEN || arrival->data[0] >> 6 != 2))
            divert_datagram(worker, arrival);
        else
            kept++;
    }
    burst->count = kept;
    burst->leaving_count = 0;
    if (from_port) {
        th_count(worker, TH_COUNT_RX_PACKETS, datagrams);
        th_count(worker, TH_COUNT_RX_BYTES, bytes);
    }
}

/* In passes, so that each pass's cache misses overlap. */
static inline void look_up(struct th_worker *worker, struct burst *burst)
{
    struct th_route_key keys[TH_RX_BURST];
    struct th_route *_Atomic *buckets[TH_RX_BURST];
    struct th_route *heads[TH_RX_BURST];
    unsigned count = burst->count;
    for (unsigned i = 0; i < count; i++) {
        const struct th_arrival *arrival = &burst->arrivals[i];
        keys[i] =
            th_route_key(TH_ROUTE_EXACT, &arrival->datagram.source, th_rtp_ssrc(arrival->data));
        buckets[i] = th_route_bucket(worker->routes, &keys[i]);
        th_prefetch(buckets[i]);
    }
    for (unsigned i = 0; i < count; i++) {
        heads[i] = th_route_follow(buckets[i]);
        th_prefetch(heads[i]);
    }
    for (unsigned i = 0; i < count; i++) {
        struct th_arrival *arrival = &burst->arrivals[i];
        const struct th_route *route = th_route_match(heads[i], &keys[i]);
        if (th_unlikely(!route || !route->stream || route->worker != worker->id ||
                        th_is_rtcp(arrival->data))) {
            arrival->stream = NULL;
            continue;
        }
        arrival->stream = route->stream;
        th_prefetch(route->stream);
        th_prefetch(&route->peer->rx_packets);
        th_prefetch(&route->peer->rx);
    }
}

static __rte_always_inline void receive(struct th_worker *worker, struct rte_mbuf **frames,
                                        unsigned count, bool from_port)
{
    struct burst burst;
    sort_frames(worker, frames, count, from_port, &burst);
    look_up(worker, &burst);
    th_open_burst(worker, burst.arrivals, burst.count);

    for (unsigned i = 0; (i = th_accept_run(worker, burst.arrivals, i, burst.count)) < burst.count;
         i++) {
        struct th_arrival *arrival = &burst.arrivals[i];
        struct progress progress = untried;
        if (!from_port)
            memcpy(&progress, &arrival->frame->hash.usr, sizeof(progress));
        offer(worker, &burst, arrival, progress, th_plain_buffer(worker, i));
    }
    flush_handovers(worker, &burst);
    /* Pending seals read the plain buffers, which the next burst overwrites. */
    if (worker->out_count)
        th_transmit_flush(worker);

    /* What got this far is one segment with one reference, so it can go straight to the pool. */
    unsigned done = 0;
    for (unsigned i = 0; i < burst.count; i++) {
        frames[done] = burst.arrivals[i].frame;
        done += frames[done] != NULL;
    }
    rte_mempool_put_bulk(worker->port->pool, (void **)frames, done);
}

unsigned th_receive_from_port(struct th_worker *worker)
{
    struct rte_mbuf *frames[TH_RX_BURST];
    unsigned count = worker->port->rx(worker->port, worker->id, frames, TH_RX_BURST);
    if (count)
        receive(worker, frames, count, true);
    return count;
}

unsigned th_receive_from_workers(struct th_worker *worker)
{
    struct rte_mbuf *frames[TH_RX_BURST];
    unsigned count = rte_ring_sc_dequeue_burst(worker->inbox, (void **)frames, TH_RX_BURST, NULL);
    if (count)
        receive(worker, frames, count, false);
    return count;
}
