/* The rings that carry notices from the workers to the control core. */
#pragma once

#include <rte_mbuf.h>
#include <rte_ring.h>

#include "datapath/runtime/notice.h"
#include "datapath/runtime/runtime.h"
#include "net/frame.h"

/* Each has its own ring, so that a flood of one kind cannot crowd out another. */
enum th_notice_queue {
    TH_QUEUE_EVENTS,
    TH_QUEUE_LINK,
    TH_QUEUE_SESSION,
    TH_QUEUE_CAPTURE,
    TH_QUEUE_UNDECLARED,
    TH_QUEUES,
};

/* All workers share them. */
struct th_notice_queues {
    struct rte_ring *rings[TH_QUEUES]; /* of th_queued_notice */
    int wake_fd;                       /* the control core's */
    atomic_bool wants_sessions;        /* something listens for STUN and DTLS */
};

struct th_queued_notice {
    struct th_notice notice;
    struct rte_mbuf *frame; /* holds the notice's data; may be NULL */
};

/* An event about a peer. False, and counted, if the ring is full. */
bool th_notify(struct th_runtime *runtime, struct th_notice notice);

/* A TH_NOTICE_UNDECLARED. False if it is beyond its rate limit or its ring is full. */
bool th_notify_undeclared(struct th_runtime *runtime, struct th_notice notice);

/* These take the frame if they return true. Each is limited in rate. */
bool th_notify_link(struct th_runtime *runtime, struct rte_mbuf *frame);
bool th_notify_session(struct th_runtime *runtime, struct rte_mbuf *frame,
                       const struct th_datagram *datagram);

/* Passes on a copy of a frame from the peer, or with `path` of one that is sent to it. */
void th_notify_capture(struct th_runtime *runtime, uint64_t peer, const struct rte_mbuf *frame,
                       const struct th_path *path);
