/* The workers' peer and room, each wrapped with what only the control core needs. */
#pragma once

#include <rte_common.h>
#include <sys/queue.h>

#include "control/config/spec.h"
#include "control/state/ledger.h"
#include "datapath/tables/room.h"
#include "datapath/tables/route.h"

struct th_control_peer {
    struct th_peer peer;
    const struct th_peer_spec *spec; /* NULL until its first change is committed */
    struct th_key_marks *rx_marks;
    struct th_key_marks *tx_marks;
    struct th_outbound_block *block; /* which holds its outbound */
    struct th_route *routes;
    size_t route_count;
    TAILQ_ENTRY(th_control_peer) publishing;
    TAILQ_ENTRY(th_control_peer) subscribing;
};

struct th_control_room {
    struct th_room room;
    uint32_t last_serial;
    TAILQ_HEAD(, th_control_peer) publishers;
    TAILQ_HEAD(, th_control_peer) subscribers;
    TAILQ_HEAD(, th_outbound_block) blocks;
};

static inline struct th_control_peer *th_control_peer_of(struct th_peer *peer)
{
    return container_of(peer, struct th_control_peer, peer);
}

static inline struct th_control_room *th_control_room_of(struct th_room *room)
{
    return container_of(room, struct th_control_room, room);
}
