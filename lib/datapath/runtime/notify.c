#include "datapath/runtime/notify.h"

/* Frames a second, and in one burst, that a worker passes on of each kind. */
#define FRAME_RATE 20000
#define FRAME_BURST 256

static bool take_token(struct th_token_bucket *rate, uint64_t now)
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

static bool enqueue(struct th_runtime *runtime, enum th_notice_queue queue, struct th_notice notice,
                    struct rte_mbuf *frame)
{
    notice.time = runtime->now;
    struct th_queued_notice queued = {notice, frame};
    runtime->has_notified = true;
    return rte_ring_mp_enqueue_elem(runtime->notices->rings[queue], &queued, sizeof(queued)) == 0;
}

static struct th_notice about_frame(enum th_notice_kind kind, const struct rte_mbuf *frame)
{
    return (struct th_notice){
        .kind = kind, .data = rte_pktmbuf_mtod(frame, const uint8_t *), .len = frame->data_len};
}

bool th_notify(struct th_runtime *runtime, struct th_notice notice)
{
    bool queued = enqueue(runtime, TH_QUEUE_EVENTS, notice, NULL);
    th_count(runtime, TH_COUNT_NOTICES_LOST, !queued);
    return queued;
}

bool th_notify_undeclared(struct th_runtime *runtime, struct th_notice notice)
{
    return take_token(&runtime->undeclared_rate, runtime->now) &&
           enqueue(runtime, TH_QUEUE_UNDECLARED, notice, NULL);
}

bool th_notify_link(struct th_runtime *runtime, struct rte_mbuf *frame)
{
    return take_token(&runtime->link_rate, runtime->now) &&
           enqueue(runtime, TH_QUEUE_LINK, about_frame(TH_NOTICE_LINK, frame), frame);
}

bool th_notify_session(struct th_runtime *runtime, struct rte_mbuf *frame,
                       const struct th_datagram *datagram)
{
    struct th_notice notice = about_frame(TH_NOTICE_SESSION, frame);
    notice.data += datagram->offset;
    notice.len = datagram->len;
    notice.address = datagram->source;
    return take_token(&runtime->session_rate, runtime->now) &&
           enqueue(runtime, TH_QUEUE_SESSION, notice, frame);
}

void th_notify_capture(struct th_runtime *runtime, uint64_t peer, const struct rte_mbuf *frame,
                       const struct th_path *path)
{
    struct rte_mbuf *copy = rte_pktmbuf_copy(frame, frame->pool, 0, UINT32_MAX);
    if (copy) {
        if (path)
            th_frame_finish_checksum(
                rte_pktmbuf_mtod_offset(copy, uint8_t *, path->len - TH_UDP_LEN));
        struct th_notice notice = about_frame(TH_NOTICE_CAPTURE, copy);
        notice.peer = peer;
        notice.sent = path != NULL;
        if (enqueue(runtime, TH_QUEUE_CAPTURE, notice, copy))
            return;
    }
    rte_pktmbuf_free(copy);
    th_count(runtime, TH_COUNT_NOTICES_LOST, 1);
}
