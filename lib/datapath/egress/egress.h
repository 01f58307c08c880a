/* The state with which a worker seals and sends. Any stage that sends is given this. */
#pragma once

#include "datapath/runtime/mailbox.h"
#include "datapath/tables/packet.h"
#include "port/port.h"
#include "srtp/fanout.h"

#define TH_TX_BURST 64
#define TH_HELD_MAX 1024
#define TH_PACED_MAX (1U << 17)

_Static_assert(TH_TX_BURST <= TH_BATCH_MAX, "a burst is one batch");

/* A sealed frame that waits for its next hop's MAC. */
struct th_held_frame {
    struct rte_mbuf *frame;
    struct th_peer *peer;
    uint64_t since;
};

/* A packet's header as one kind of subscriber gets it, kept for the next subscriber. */
struct th_mapped_header {
    const struct th_extmap *extmap; /* the map that it was written for; NULL if none is kept */
    uint16_t len;
    uint16_t stamp_at; /* as in th_header */
    uint8_t bytes[TH_PACKET_ROOM];
};

/* What is still to be sealed behind a header. */
struct th_body {
    const uint8_t *payload;
    size_t len;
    const uint8_t *ekt; /* NULL: a Short field, if the peer takes EKT */
    size_t ekt_len;
};

/* A subscriber's copy of a packet, but for its SEQ and stamp. See egress/template.h. */
struct th_template {
    struct th_body body; /* the one that all share */
    bool has_own_body;   /* each copy needs that changed */
    uint16_t header_len;
    uint16_t stamp_at; /* as in th_header */
    uint32_t ssrc;

    /* Which other subscribers of the packet it serves. See fanout/send.h. */
    uint32_t look;       /* 0 for none */
    uint32_t sealed_len; /* as `fanout` has planned it, or UINT32_MAX */
    const struct th_extmap *extmap;
    const struct th_id_set *encrypted_ids;

    alignas(64) uint8_t header[TH_PACKET_ROOM];
};

/* A packet in the history that has its index, and waits to be sealed and sent. */
struct th_paced_packet {
    struct th_stream *stream;
    uint64_t position;
    uint64_t index;
    uint32_t next; /* in its peer's queue, or among the unused; 0 at the end */
    uint32_t len;
};

/* The entries of all the pacing queues of a worker. Their pages are taken as they are first used.
 */
struct th_paced_pool {
    uint32_t in_use;
    uint32_t unused;
    uint32_t highest; /* that was ever used */
    struct th_paced_packet packets[TH_PACED_MAX];
};

struct th_egress {
    struct th_runtime *runtime;
    struct th_port *port;
    struct th_crypto *crypto;
    struct th_mailbox *sender; /* of the worker that sends for this one; NULL if it has a queue */
    unsigned queue;
    uint64_t cname; /* of the relay's own RTCP; random, as RFC 7022 asks */

    uint64_t out_bytes;
    unsigned out_count;
    unsigned spare_count;
    struct rte_mbuf *out[TH_TX_BURST]; /* to be sent once `fanout` and `seals` have run */
    struct rte_mbuf *spares[TH_TX_BURST];
    struct th_template template;
    struct th_fanout_batch fanout;
    struct th_batch seals;  /* for the packets that `fanout` cannot take */
    struct th_batch single; /* for the packet that cannot wait for its burst */
    struct th_mapped_header mapped;

    struct th_timer held_timer;
    unsigned held_count;
    struct th_held_frame held[TH_HELD_MAX];
    struct th_paced_pool *paced;
};
