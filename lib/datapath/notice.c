#include "datapath/notice.h"

#include <sys/eventfd.h>

/* Frames a second, and in one burst, that a worker passes on of each kind. */
#define FRAME_RATE 20000
#define FRAME_BURST 256
/* Per ring and call, so that a flood leaves the control core time for its API. */
#define DRAIN_MAX 256

static bool take_token(struct th_rate *rate, uint64_t now)
{
    uint64_t earned = (now - rate->time) / (TH_SECOND / FRAME_RATE);
    if (earned) {
        rate->tokens = (uint32_t)RTE_MIN(rate->tokens + earned, (uint64_t)FRAME_BURST);
        rate->time = now;
    }
    if (!rate->tokens)
        return false;
    rate->tokens--;
    return true;
}

static bool enqueue(struct th_worker *worker, enum th_notice_lane lane, struct th_notice notice,
                    struct rte_mbuf *frame)
{
    notice.time = worker->now;
    struct th_queued_notice queued = {notice, frame};
    worker->has_told = true;
    return rte_ring_mp_enqueue_elem(worker->datapath->notices[lane], &queued, sizeof(queued)) == 0;
}

static struct th_notice about_frame(enum th_notice_kind kind, const struct rte_mbuf *frame)
{
    return (struct th_notice){
        .kind = kind, .data = rte_pktmbuf_mtod(frame, const uint8_t *), .len = frame->data_len};
}

bool th_tell(struct th_worker *worker, struct th_notice notice)
{
    bool told = enqueue(worker, TH_LANE_EVENTS, notice, NULL);
    th_count(worker, TH_COUNT_NOTICES_LOST, !told);
    return told;
}

bool th_tell_undeclared(struct th_worker *worker, struct th_notice notice)
{
    return take_token(&worker->undeclared_rate, worker->now) &&
           enqueue(worker, TH_LANE_UNDECLARED, notice, NULL);
}

bool th_tell_link(struct th_worker *worker, struct rte_mbuf *frame)
{
    return take_token(&worker->link_rate, worker->now) &&
           enqueue(worker, TH_LANE_LINK, about_frame(TH_NOTICE_LINK, frame), frame);
}

bool th_tell_session(struct th_worker *worker, struct rte_mbuf *frame,
                     const struct th_datagram *datagram)
{
    struct th_notice notice = about_frame(TH_NOTICE_SESSION, frame);
    notice.data += datagram->offset;
    notice.len = datagram->len;
    notice.address = datagram->source;
    return take_token(&worker->session_rate, worker->now) &&
           enqueue(worker, TH_LANE_SESSION, notice, frame);
}

void th_tell_capture(struct th_worker *worker, const struct th_peer *peer,
                     const struct rte_mbuf *frame, bool sent)
{
    struct rte_mbuf *copy = rte_pktmbuf_copy(frame, worker->port->pool, 0, UINT32_MAX);
    if (copy) {
        if (sent)
            th_frame_finish_checksum(
                rte_pktmbuf_mtod_offset(copy, uint8_t *, peer->path.len - TH_UDP_LEN));
        struct th_notice notice = about_frame(TH_NOTICE_CAPTURE, copy);
        notice.peer = peer->id;
        notice.sent = sent;
        if (enqueue(worker, TH_LANE_CAPTURE, notice, copy))
            return;
    }
    rte_pktmbuf_free(copy);
    th_count(worker, TH_COUNT_NOTICES_LOST, 1);
}

void th_datapath_listen(struct th_datapath *datapath, enum th_notice_kind kind, th_notice_fn *fn,
                        void *context)
{
    datapath->listeners[kind] = (struct th_listener){fn, context};
    if (kind == TH_NOTICE_SESSION)
        atomic_store_explicit(&datapath->wants_sessions, fn != NULL, memory_order_relaxed);
}

void th_datapath_drain(struct th_datapath *datapath)
{
    eventfd_t ignored;
    eventfd_read(datapath->notice_fd, &ignored);
    for (unsigned lane = 0; lane < TH_LANES; lane++) {
        struct rte_ring *ring = datapath->notices[lane];
        struct th_queued_notice queued;
        for (unsigned i = 0;
             i < DRAIN_MAX && rte_ring_sc_dequeue_elem(ring, &queued, sizeof(queued)) == 0; i++) {
            const struct th_listener *listener = &datapath->listeners[queued.notice.kind];
            if (listener->fn)
                listener->fn(listener->context, &queued.notice);
            rte_pktmbuf_free(queued.frame);
        }
        if (!rte_ring_empty(ring))
            eventfd_write(datapath->notice_fd, 1);
    }
}

int th_datapath_notice_fd(const struct th_datapath *datapath)
{
    return datapath->notice_fd;
}
