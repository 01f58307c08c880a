/* The control core's end of the notice rings. */
#include <sys/eventfd.h>

#include "datapath/datapath.h"
#include "datapath/worker/worker.h"

/* Per ring and call, so that a flood leaves the control core time for its API. */
#define DRAIN_MAX 256

void th_datapath_listen(struct th_datapath *datapath, enum th_notice_kind kind, th_notice_fn *fn,
                        void *context)
{
    datapath->listeners[kind] = (struct th_notice_listener){fn, context};
    if (kind == TH_NOTICE_SESSION)
        atomic_store_explicit(&datapath->notices.wants_sessions, fn != NULL, memory_order_relaxed);
}

void th_datapath_drain(struct th_datapath *datapath)
{
    eventfd_t ignored;
    eventfd_read(datapath->notices.wake_fd, &ignored);
    for (unsigned queue = 0; queue < TH_QUEUES; queue++) {
        struct rte_ring *ring = datapath->notices.rings[queue];
        struct th_queued_notice queued;
        for (unsigned i = 0;
             i < DRAIN_MAX && rte_ring_sc_dequeue_elem(ring, &queued, sizeof(queued)) == 0; i++) {
            const struct th_notice_listener *listener = &datapath->listeners[queued.notice.kind];
            if (listener->fn)
                listener->fn(listener->context, &queued.notice);
            rte_pktmbuf_free(queued.frame);
        }
        if (!rte_ring_empty(ring))
            eventfd_write(datapath->notices.wake_fd, 1);
    }
}

int th_datapath_notice_fd(const struct th_datapath *datapath)
{
    return datapath->notices.wake_fd;
}
