/* What workers tell the control core. */
#pragma once

#include "datapath/worker.h"

struct th_queued_notice {
    struct th_notice notice;
    struct rte_mbuf *frame; /* holds the notice's data; may be NULL */
};

/* An event about a peer. False, and counted, if the ring is full. */
bool th_tell(struct th_worker *worker, struct th_notice notice);

/* A TH_NOTICE_UNDECLARED. False if it is beyond its rate limit or queue. */
bool th_tell_undeclared(struct th_worker *worker, struct th_notice notice);

/* These take the frame if they return true. Each is limited in rate. */
bool th_tell_link(struct th_worker *worker, struct rte_mbuf *frame);
bool th_tell_session(struct th_worker *worker, struct rte_mbuf *frame,
                     const struct th_datagram *datagram);

/* Passes on a copy. */
void th_tell_capture(struct th_worker *worker, const struct th_peer *peer,
                     const struct rte_mbuf *frame, bool sent);
