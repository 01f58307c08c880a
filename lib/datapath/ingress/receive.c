#include "datapath/ingress/receive.h"

#include "datapath/egress/transmit.h"
#include "datapath/ingress/open.h"
#include "datapath/ingress/prefetch.h"
#include "datapath/ingress/rtcp_in.h"
#include "datapath/ingress/undeclared.h"

/* Fewer than a whole burst, because a core ignores prefetches when too many are in flight. */
#define FRAMES_AHEAD 40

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
    unsigned rtcp_count;
    const struct th_route *rtcp_routes[TH_RX_BURST]; /* only to prefetch by */
    unsigned leaving_count;
    struct rte_mbuf *leaving[TH_RX_BURST];
    unsigned leaving_to[TH_RX_BURST];
};

static uint32_t source_ssrc(const struct th_arrival *arrival)
{
    return th_load32(arrival->data + (th_is_rtcp(arrival->data) ? 4 : 8));
}

/* Whether a datagram was refused before it had authenticated, so that another peer may own it. */
static bool may_be_anothers(enum th_drop outcome)
{
    return outcome == TH_DROP_AUTH || outcome == TH_DROP_REPLAY || outcome == TH_DROP_TOO_OLD ||
           outcome == TH_DROP_MALFORMED || outcome == TH_DROP_BAD_EKT ||
           outcome == TH_DROP_CRYPTEX_OFF || outcome == TH_DROP_CRYPTEX_REQUIRED ||
           outcome == TH_DROP_UNENCRYPTED_RTCP || outcome == TH_DROP_RX_KEY_EXHAUSTED;
}

static void hand_over(struct burst *burst, struct th_arrival *arrival, unsigned owner,
                      struct progress progress)
{
    memcpy(&arrival->frame->hash.usr, &progress, sizeof(progress));
    burst->leaving_to[burst->leaving_count] = owner;
    burst->leaving[burst->leaving_count++] = arrival->frame;
    arrival->frame = NULL;
}

/* One enqueue for each worker that gets anything, in the order of arrival. */
static void flush_handovers(struct th_ingress *ingress, struct burst *burst)
{
    while (burst->leaving_count) {
        unsigned owner = burst->leaving_to[0];
        struct rte_mbuf *frames[TH_RX_BURST];
        unsigned count = 0;
        unsigned kept = 0;
        for (unsigned i = 0; i < burst->leaving_count; i++) {
            if (burst->leaving_to[i] == owner) {
                frames[count++] = burst->leaving[i];
            } else {
                burst->leaving_to[kept] = burst->leaving_to[i];
                burst->leaving[kept++] = burst->leaving[i];
            }
        }
        burst->leaving_count = kept;
        struct th_mailbox *mailbox = ingress->mailboxes[owner];
        unsigned taken = th_mailbox_post(mailbox, mailbox->inbox, frames, count);
        rte_pktmbuf_free_bulk(frames + taken, count - taken);
        th_count(ingress->runtime, TH_COUNT_HANDED_OVER, taken);
        th_stat_add(&ingress->runtime->drops[TH_DROP_HANDOVER_FULL], count - taken);
    }
}

/*
 * Offers a datagram to each peer that it could be from, until one opens it. This is the way of
 * RTCP, of RTP whose key or index is in doubt, of a peer that has moved, and of a forgery.
 */
static __rte_noinline void offer(struct th_ingress *ingress, struct burst *burst,
                                 struct th_arrival *arrival, struct progress progress,
                                 uint8_t *plain)
{
    bool rtcp = th_is_rtcp(arrival->data);
    for (;; progress.attempt++) {
        const struct th_route *route =
            th_route_candidate(ingress->routes, &arrival->datagram.source, source_ssrc(arrival),
                               rtcp, progress.attempt);
        if (!route) {
            th_drop(ingress->runtime, progress.reason);
            return;
        }
        if (route->worker != ingress->worker) {
            hand_over(burst, arrival, route->worker, progress);
            return;
        }
        bool undeclared = !rtcp && !route->stream;
        if (route->peer->out->flags & TH_TX_CAPTURE && !undeclared)
            th_notify_capture(ingress->runtime, route->peer->id, arrival->frame, NULL);
        if (route->stream != arrival->stream)
            arrival->status = TH_NO_KEY;
        enum th_drop outcome = rtcp ? th_rtcp_receive(ingress, route->peer, arrival, plain, NULL)
                               : undeclared
                                   ? th_undeclared_rtp(ingress, route->peer, arrival, plain)
                                   : th_open_single(ingress, route->stream, arrival, plain);
        if (!may_be_anothers(outcome)) {
            th_conclude(ingress->runtime, outcome);
            return;
        }
        if (progress.attempt == 0 && !undeclared)
            progress.reason = (uint16_t)outcome;
    }
}

static __rte_noinline void divert_frame(struct th_ingress *ingress, struct rte_mbuf *frame,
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
    if (kind == TH_FRAME_LINK && th_notify_link(ingress->runtime, frame))
        return;
    th_drop(ingress->runtime, reasons[kind]);
    rte_pktmbuf_free(frame);
}

/* RFC 7983 7: the first byte tells STUN and DTLS from RTP and RTCP. */
static __rte_noinline void divert_datagram(struct th_ingress *ingress,
                                           const struct th_arrival *arrival)
{
    enum th_drop outcome = TH_DROP_MALFORMED;
    const uint8_t *data = arrival->data;
    if (arrival->datagram.len > TH_RTP_FIXED_LEN &&
        (data[0] <= 3 || (data[0] >= 20 && data[0] <= 63))) {
        if (!atomic_load_explicit(&ingress->runtime->notices->wants_sessions, memory_order_relaxed))
            outcome = TH_DROP_NO_SESSION;
        else if (!th_notify_session(ingress->runtime, arrival->frame, &arrival->datagram))
            outcome = TH_DROP_CONTROL_BUSY;
        else
            outcome = TH_ACCEPTED;
    }
    th_conclude(ingress->runtime, outcome);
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

/*
 * Puts the RTP and RTCP into the burst, and disposes of everything else. Frames from another worker
 * were counted by that one.
 */
static inline void sort_frames(struct th_ingress *ingress, struct rte_mbuf **frames, unsigned count,
                               bool from_port, struct burst *burst)
{
    const struct th_local *local = &ingress->port->local;
    uint64_t datagrams = 0;
    uint64_t bytes = 0;
    unsigned kept = 0;
    for (unsigned i = 0; i < count && i < FRAMES_AHEAD; i++)
        th_prefetch(rte_pktmbuf_mtod(frames[i], void *));
    for (unsigned i = 0; i < count; i++) {
        if (i + FRAMES_AHEAD < count)
            th_prefetch(rte_pktmbuf_mtod(frames[i + FRAMES_AHEAD], void *));
        struct th_arrival *arrival = &burst->arrivals[kept];
        const uint8_t *start = rte_pktmbuf_mtod(frames[i], const uint8_t *);
        enum th_frame_kind kind = classify(local, frames[i], start, &arrival->datagram);
        if (th_unlikely(kind != TH_FRAME_DATAGRAM)) {
            divert_frame(ingress, frames[i], kind);
            continue;
        }
        datagrams++;
        bytes += arrival->datagram.len;
        arrival->frame = frames[i];
        arrival->data = start + arrival->datagram.offset;
        arrival->status = TH_NO_KEY;
        if (th_unlikely(arrival->datagram.len < TH_RTP_FIXED_LEN || arrival->data[0] >> 6 != 2))
            divert_datagram(ingress, arrival);
        else
            kept++;
    }
    burst->count = kept;
    burst->rtcp_count = 0;
    burst->leaving_count = 0;
    if (from_port) {
        th_count(ingress->runtime, TH_COUNT_RX_PACKETS, datagrams);
        th_count(ingress->runtime, TH_COUNT_RX_BYTES, bytes);
    }
}

/* In passes, so that each pass's cache misses overlap. */
static inline void look_up(struct th_ingress *ingress, struct burst *burst)
{
    struct th_route_key keys[TH_RX_BURST];
    struct th_route *_Atomic *buckets[TH_RX_BURST];
    struct th_route *heads[TH_RX_BURST];
    unsigned count = burst->count;
    for (unsigned i = 0; i < count; i++) {
        const struct th_arrival *arrival = &burst->arrivals[i];
        keys[i] = th_route_key(TH_ROUTE_EXACT, &arrival->datagram.source, source_ssrc(arrival));
        buckets[i] = th_route_bucket(ingress->routes, &keys[i]);
        th_prefetch(buckets[i]);
    }
    for (unsigned i = 0; i < count; i++) {
        heads[i] = th_route_follow(buckets[i]);
        th_prefetch(heads[i]);
    }
    for (unsigned i = 0; i < count; i++) {
        struct th_arrival *arrival = &burst->arrivals[i];
        const struct th_route *route = th_route_match(heads[i], &keys[i]);
        arrival->stream = NULL;
        if (th_unlikely(!route || !route->stream || route->worker != ingress->worker))
            continue;
        if (th_unlikely(th_is_rtcp(arrival->data))) {
            burst->rtcp_routes[burst->rtcp_count++] = route;
            th_rtcp_receive_prefetch(ingress, route, 0);
            continue;
        }
        arrival->stream = route->stream;
        th_prefetch(route->stream);
        th_prefetch(&route->peer->rx_packets);
        th_prefetch(&route->peer->rx);
    }
}

static inline void forward_part(struct th_ingress *ingress, struct burst *burst,
                                struct th_arrival *part, unsigned count, bool from_port)
{
    th_prefetch_subscriber_states(part, count);
    th_open_batch(ingress, part, count);
    while (burst->rtcp_count)
        th_rtcp_receive_prefetch(ingress, burst->rtcp_routes[--burst->rtcp_count], 1);
    for (unsigned i = 0; (i = th_accept_run(ingress, part, i, count)) < count; i++) {
        struct progress progress = untried;
        if (!from_port)
            memcpy(&progress, &part[i].frame->hash.usr, sizeof(progress));
        offer(ingress, burst, &part[i], progress, part[i].plain);
    }
}

/* While one part is sealed, the next two are on their way into the cache. */
static inline void forward(struct th_ingress *ingress, struct burst *burst, bool from_port)
{
    struct th_arrival *arrivals = burst->arrivals;
    unsigned start = 0;
    unsigned end = th_prefetch_part(ingress->crypto, arrivals, start, burst->count);
    unsigned next_end = th_prefetch_part(ingress->crypto, arrivals, end, burst->count);
    th_prefetch_tails(arrivals, next_end);
    th_prefetch_subscribers(ingress->crypto, arrivals, end);
    for (unsigned plains = 0; start < end;) {
        /* Only queued seals read the plain buffers. Using the same few keeps them in L1. */
        if (ingress->egress->out_count == 0)
            plains = 0;
        for (unsigned i = start; i < end; i++)
            arrivals[i].plain = ingress->plain[plains++];
        forward_part(ingress, burst, arrivals + start, end - start, from_port);
        start = end;
        end = next_end;
        th_prefetch_subscribers(ingress->crypto, arrivals + start, end - start);
        next_end = th_prefetch_part(ingress->crypto, arrivals, end, burst->count);
        th_transmit_advance(ingress->egress);
        th_prefetch_tails(arrivals + end, next_end - end);
    }
    if (ingress->egress->out_count)
        th_transmit_flush(ingress->egress);
}

static void receive(struct th_ingress *ingress, struct rte_mbuf **frames, unsigned count,
                    bool from_port)
{
    struct burst burst;
    sort_frames(ingress, frames, count, from_port, &burst);
    look_up(ingress, &burst);
    forward(ingress, &burst, from_port);
    flush_handovers(ingress, &burst);

    /* These frames have one segment and one reference each, so they can go straight to the pool. */
    unsigned done = 0;
    for (unsigned i = 0; i < burst.count; i++) {
        frames[done] = burst.arrivals[i].frame;
        done += frames[done] != NULL;
    }
    rte_mempool_put_bulk(ingress->port->pool, (void **)frames, done);
}

unsigned th_receive(struct th_ingress *ingress, bool has_queue)
{
    /* What another worker has touched is slow to come, so it is asked for before the port's burst.
     */
    struct rte_mbuf *handed[TH_RX_BURST];
    unsigned handed_count = rte_ring_sc_dequeue_burst(ingress->mailboxes[ingress->worker]->inbox,
                                                      (void **)handed, TH_RX_BURST, NULL);
    for (unsigned i = 0; i < handed_count; i++)
        th_prefetch_to_write(handed[i]);

    struct rte_mbuf *frames[TH_RX_BURST];
    unsigned count =
        has_queue ? ingress->port->rx(ingress->port, ingress->worker, frames, TH_RX_BURST) : 0;
    if (count)
        receive(ingress, frames, count, true);
    if (handed_count)
        receive(ingress, handed, handed_count, false);
    return count + handed_count;
}
