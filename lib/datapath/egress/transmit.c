#include "datapath/egress/transmit.h"

/* Calls in a row on which the port may take nothing before the rest is dropped. */
#define TX_TRIES 16
#define HELD_PER_PEER 256
#define HELD_AGE TH_SECOND

bool th_transmit_refill(struct th_egress *egress)
{
    /* Free mbufs are single segments with one reference; th_transmit_address sets the rest. */
    struct rte_mempool *pool = egress->port->pool;
    if (th_likely(rte_mempool_get_bulk(pool, (void **)egress->spares, TH_TX_BURST) == 0))
        egress->spare_count = TH_TX_BURST;
    else if (rte_mempool_get(pool, (void **)egress->spares) == 0)
        egress->spare_count = 1;
    for (unsigned i = 1; i <= egress->spare_count && i <= TH_SPARES_AHEAD; i++)
        th_transmit_prefetch(egress->spares[egress->spare_count - i]);
    return egress->spare_count != 0;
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
static void send_to_port(struct th_egress *egress, struct rte_mbuf **frames, unsigned count,
                         uint64_t packets, uint64_t bytes)
{
    struct th_port *port = egress->port;
    unsigned sent = 0;
    for (unsigned tries = 0; sent < count && tries < TX_TRIES;) {
        unsigned taken = port->tx(port, egress->queue, frames + sent, (uint16_t)(count - sent));
        tries = taken ? 0 : tries + 1;
        sent += taken;
    }
    for (; th_unlikely(sent < count); sent++) {
        if (is_datagram(frames[sent])) {
            packets--;
            bytes -= payload_len(frames[sent]);
            th_drop(egress->runtime, TH_DROP_TX_FULL);
        }
        rte_pktmbuf_free(frames[sent]);
    }
    th_count(egress->runtime, TH_COUNT_TX_PACKETS, packets);
    th_count(egress->runtime, TH_COUNT_TX_BYTES, bytes);
}

static void discard(struct th_egress *egress, struct rte_mbuf **frames, unsigned count,
                    enum th_drop reason)
{
    rte_pktmbuf_free_bulk(frames, count);
    th_stat_add(&egress->runtime->drops[reason], count);
}

static void send_through_worker(struct th_egress *egress, struct rte_mbuf **frames, unsigned count)
{
    unsigned taken = th_mailbox_post(egress->sender, egress->sender->outbox, frames, count);
    discard(egress, frames + taken, count - taken, TH_DROP_TX_FULL);
}

void th_transmit_flush(struct th_egress *egress)
{
    unsigned count = egress->out_count;
    uint64_t bytes = egress->out_bytes;
    egress->out_count = 0;
    egress->out_bytes = 0;
    bool sealed = th_fanout_seal(&egress->fanout, egress->crypto);
    if (th_unlikely((egress->seals.count && !th_batch_seal(&egress->seals)) || !sealed)) {
        discard(egress, egress->out, count, TH_DROP_CRYPTO_FAILED);
        return;
    }
    if (!egress->port->udp_checksum)
        finish_checksums(egress->out, count);
    if (th_likely(!egress->sender))
        send_to_port(egress, egress->out, count, count, bytes);
    else
        send_through_worker(egress, egress->out, count);
}

unsigned th_transmit_outbox(struct th_egress *egress, struct rte_ring *outbox)
{
    /* One received packet makes many, so this takes more than a receive burst per turn. */
    unsigned total = 0;
    for (unsigned left = rte_ring_count(outbox); total < left;) {
        struct rte_mbuf *frames[TH_TX_BURST];
        unsigned count = rte_ring_sc_dequeue_burst(outbox, (void **)frames, TH_TX_BURST, NULL);
        if (count == 0)
            break;
        uint64_t packets = 0;
        uint64_t bytes = 0;
        for (unsigned i = 0; i < count; i++) {
            packets += is_datagram(frames[i]);
            bytes += is_datagram(frames[i]) ? payload_len(frames[i]) : 0;
        }
        send_to_port(egress, frames, count, packets, bytes);
        total += count;
    }
    return total;
}

/* The port to which the peer's RTCP goes, for a peer with `rtcp_port`. */
static uint16_t rtcp_port(const struct th_peer *peer)
{
    const struct th_address *seen = &peer->moves.rtcp_source;
    return th_address_same_ip(seen, &peer->address) ? seen->port : peer->rtcp_port;
}

/* The ports are no part of the pseudo-header, so the frame's checksums stay right. */
static void redirect_rtcp(const struct rte_mbuf *frame, const struct th_peer *peer)
{
    uint8_t *payload = th_transmit_payload(frame);
    if (peer->rtcp_port && th_is_rtcp(payload))
        th_store16(payload - TH_UDP_LEN + 2, rtcp_port(peer));
}

/* Goes through the held frames of `peer`, or with NULL through those that have waited too long. */
static void settle_held(struct th_egress *egress, const struct th_peer *peer)
{
    unsigned kept = 0;
    for (unsigned i = 0; i < egress->held_count; i++) {
        struct th_held_frame held = egress->held[i];
        if (peer ? held.peer != peer : egress->runtime->now - held.since < HELD_AGE) {
            egress->held[kept++] = held;
            continue;
        }
        held.peer->held_frames--;
        if (held.peer->out->flags & (TH_TX_NO_MAC | TH_TX_NO_ADDRESS)) {
            discard(egress, &held.frame, 1, TH_DROP_NO_NEIGHBOUR);
        } else if (payload_len(held.frame) > held.peer->out->path.max_payload) {
            discard(egress, &held.frame, 1, TH_DROP_TOO_BIG);
        } else {
            th_transmit_address(held.frame, &held.peer->out->path, payload_len(held.frame));
            redirect_rtcp(held.frame, held.peer);
            th_transmit_queue(egress, held.frame, payload_len(held.frame));
        }
    }
    egress->held_count = kept;
}

static void expire_held(void *context, struct th_timer *timer)
{
    struct th_egress *egress = context;
    settle_held(egress, NULL);
    if (egress->held_count)
        th_timer_arm(&egress->runtime->wheel, timer, egress->runtime->now + HELD_AGE / 8);
}

void th_transmit_release(struct th_egress *egress, struct th_peer *peer)
{
    if (peer->held_frames)
        settle_held(egress, peer);
}

static void hold(struct th_egress *egress, struct rte_mbuf *frame, struct th_peer *peer)
{
    if (egress->held_count == TH_HELD_MAX || peer->held_frames == HELD_PER_PEER) {
        discard(egress, &frame, 1, TH_DROP_NO_NEIGHBOUR);
        return;
    }
    peer->held_frames++;
    egress->held[egress->held_count++] = (struct th_held_frame){frame, peer, egress->runtime->now};
    egress->held_timer.fire = expire_held;
    egress->held_timer.context = egress;
    th_timer_arm(&egress->runtime->wheel, &egress->held_timer, egress->runtime->now + HELD_AGE);
}

struct rte_mbuf *th_transmit_begin(struct th_egress *egress, const struct th_peer *peer)
{
    if (peer->out->flags & TH_TX_NO_ADDRESS) {
        th_drop(egress->runtime, TH_DROP_NO_ADDRESS);
        return NULL;
    }
    struct rte_mbuf *frame = th_transmit_buffer(egress);
    if (!frame)
        th_drop(egress->runtime, TH_DROP_NO_MBUF);
    return frame;
}

void th_transmit_sealed(struct th_egress *egress, struct rte_mbuf *frame, struct th_peer *peer,
                        size_t len, enum th_traffic traffic)
{
    th_transmit_take(egress, peer->out, len);
    th_account(peer->out, traffic, len, egress->runtime->now);
    redirect_rtcp(frame, peer);
    if (peer->out->flags & TH_TX_CAPTURE)
        th_notify_capture(egress->runtime, peer->id, frame, &peer->out->path);
    if (peer->out->flags & TH_TX_NO_MAC)
        hold(egress, frame, peer);
    else
        th_transmit_queue(egress, frame, len);
}

void th_transmit_abandon(struct th_egress *egress)
{
    rte_pktmbuf_free_bulk(egress->out, egress->out_count);
    rte_pktmbuf_free_bulk(egress->spares, egress->spare_count);
    for (unsigned i = 0; i < egress->held_count; i++)
        rte_pktmbuf_free(egress->held[i].frame);
}
