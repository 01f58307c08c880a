/* Buffers for outgoing frames, their headers, and the port. */
#pragma once

#include "datapath/egress/account.h"
#include "datapath/egress/egress.h"
#include "datapath/runtime/notify.h"
#include "datapath/runtime/prefetch.h"

/* Where the UDP payload starts in an outgoing mbuf. The headers are put in front of it. */
#define TH_PAYLOAD_AT (RTE_PKTMBUF_HEADROOM + 42)

_Static_assert(TH_PAYLOAD_AT >= TH_FRAME_HEADER_MAX, "the headers fit in front");
_Static_assert(TH_PAYLOAD_AT + TH_MTU_MAX + 64 <= RTE_PKTMBUF_HEADROOM + TH_MBUF_ROOM,
               "a payload and a fixed-size move past it fit behind");

/* Spare buffers are prefetched this many ahead of their use. */
#define TH_SPARES_AHEAD 4

bool th_transmit_refill(struct th_egress *egress);

/* The buffer for the next frame, which stays the worker's until queued. NULL: the pool is empty. */
static inline struct rte_mbuf *th_transmit_buffer(struct th_egress *egress)
{
    if (th_unlikely(egress->spare_count == 0) && !th_transmit_refill(egress))
        return NULL;
    return egress->spares[egress->spare_count - 1];
}

/* The pool's mbufs have no private area, so this need not wait for `buf_addr`. */
static inline uint8_t *th_transmit_payload(const struct rte_mbuf *frame)
{
    return (uint8_t *)(frame + 1) + TH_PAYLOAD_AT;
}

static inline void th_transmit_prefetch(const struct rte_mbuf *frame)
{
    th_prefetch_to_write(frame);
    th_prefetch_to_write(&frame->tx_offload);
    th_prefetch_to_write(th_transmit_payload(frame));
}

/* Makes a frame of an mbuf that has `len` bytes at th_transmit_payload. */
static __rte_always_inline void th_transmit_address(struct rte_mbuf *frame,
                                                    const struct th_path *path, size_t len)
{
    size_t header_len = path->len;
    size_t l2_len = path->l2_len;
    uint64_t family = th_path_is_ipv6(path) ? RTE_MBUF_F_TX_IPV6 : RTE_MBUF_F_TX_IPV4;
    th_path_write(path, th_transmit_payload(frame) - header_len, len);
    frame->data_off = (uint16_t)(TH_PAYLOAD_AT - header_len);
    frame->data_len = (uint16_t)(header_len + len);
    frame->pkt_len = (uint32_t)(header_len + len);
    frame->ol_flags = RTE_MBUF_F_TX_UDP_CKSUM | family;
    frame->tx_offload =
        rte_mbuf_tx_offload(l2_len, header_len - l2_len - TH_UDP_LEN, TH_UDP_LEN, 0, 0, 0, 0);
}

/* Seals what is pending, and sends all that is queued. */
void th_transmit_flush(struct th_egress *egress);

static inline void th_transmit_queue(struct th_egress *egress, struct rte_mbuf *frame, size_t len)
{
    egress->out_bytes += len;
    egress->out[egress->out_count++] = frame;
    if (th_unlikely(egress->out_count == TH_TX_BURST))
        th_transmit_flush(egress);
}

/*
 * Sends what is queued if that is worth a call of the port, and else seals what is ready. Whatever
 * is still queued needs its plaintext.
 */
static inline void th_transmit_advance(struct th_egress *egress)
{
    if (egress->out_count >= TH_TX_BURST * 3 / 4)
        th_transmit_flush(egress);
    else if (egress->out_count)
        th_fanout_advance(&egress->fanout, egress->crypto);
}

/* Makes a frame to the outbound's peer of the spare buffer in this place, which the caller takes.
 */
static __rte_always_inline void th_transmit_fill(const struct th_egress *egress, unsigned place,
                                                 struct th_outbound *out, size_t len)
{
    if (place >= TH_SPARES_AHEAD)
        th_transmit_prefetch(egress->spares[place - TH_SPARES_AHEAD]);
    th_transmit_address(egress->spares[place], &out->path, len);
    th_stat_add(&out->packets, 1);
    th_stat_add(&out->bytes, len);
}

/* Takes th_transmit_buffer's buffer over, as a frame to the outbound's peer. */
static inline void th_transmit_take(struct th_egress *egress, struct th_outbound *out, size_t len)
{
    th_transmit_fill(egress, --egress->spare_count, out, len);
}

/* As th_transmit_buffer, but it counts the drop if there is none, or no address for the peer. */
struct rte_mbuf *th_transmit_begin(struct th_egress *egress, const struct th_peer *peer);
/* Sends the buffer, with `len` bytes that are already sealed, whatever the peer's tx_flags. */
void th_transmit_sealed(struct th_egress *egress, struct rte_mbuf *frame, struct th_peer *peer,
                        size_t len, enum th_traffic traffic);

/* Call it after taking an index. It tells the control core once that the tx_key is half used. */
static inline void th_review_tx_limit(struct th_runtime *runtime, struct th_peer *peer)
{
    if (th_unlikely(peer->usage.near_limit && !peer->tx_limit_notified))
        peer->tx_limit_notified = th_notify(
            runtime,
            (struct th_notice){.kind = TH_NOTICE_KEY_LIMIT, .peer = peer->id, .sent = true});
}

/* Sends the frames that wait for the peer's MAC, or drops them if it is still not known. */
void th_transmit_release(struct th_egress *egress, struct th_peer *peer);

/* Sends what other threads have put on the worker's outbox, and returns how much that was. */
unsigned th_transmit_outbox(struct th_egress *egress, struct rte_ring *outbox);
/* Frees the buffers of a worker that has ended. */
void th_transmit_abandon(struct th_egress *egress);
