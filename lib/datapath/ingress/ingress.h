/* The state with which a worker receives and opens, and the stages that come after. */
#pragma once

#include "datapath/egress/egress.h"
#include "datapath/repair/history.h"
#include "datapath/tables/arrival.h"
#include "datapath/tables/route.h"

#define TH_RX_BURST 64
#define TH_DEFERRED_MAX 512

_Static_assert(TH_RX_BURST <= TH_BATCH_MAX, "a burst is one batch");

/* An authentic packet that waits for the control core's answer about its SSRC. */
struct th_deferred {
    struct th_arrival arrival;
    struct th_peer *peer;
    uint64_t since;
    uint64_t index;
    uint32_t ssrc;
    bool rtcp;
};

struct th_ingress {
    struct th_runtime *runtime;
    struct th_egress *egress;
    struct th_history *history;
    struct th_port *port;
    struct th_routes *routes;
    struct th_crypto *crypto;
    struct th_mailbox *const *mailboxes; /* of all workers, by number */
    unsigned worker;                     /* this one's number, which is also its queue's */

    struct th_batch opens;
    struct th_batch single; /* for a packet that is opened apart from its burst */
    /* The burst's packets in plaintext. The frames stay as they came. */
    alignas(64) uint8_t plain[TH_RX_BURST][TH_PACKET_ROOM + 64];

    struct th_timer deferred_timer;
    unsigned deferred_count;
    struct th_deferred deferred[TH_DEFERRED_MAX]; /* oldest first */
};
