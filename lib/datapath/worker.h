/* One worker's own state, and the state that the workers share. */
#pragma once

#include <rte_ring.h>

#include "datapath/arrival.h"
#include "datapath/datapath.h"
#include "datapath/history.h"
#include "datapath/route.h"
#include "port/port.h"

#define TH_RX_BURST 32
#define TH_TX_BURST 32
#define TH_HELD_MAX 1024
#define TH_DEFERRED_MAX 512

_Static_assert(TH_RX_BURST <= TH_BATCH_MAX && TH_TX_BURST <= TH_BATCH_MAX, "a burst is one batch");

/* A token bucket. */
struct th_rate {
    uint64_t time;
    uint32_t tokens;
};

/* A sealed frame that waits for its next hop's MAC. */
struct th_held {
    struct rte_mbuf *frame;
    struct th_peer *peer;
    uint64_t since;
};

/* An authentic packet that waits for the control core's answer about its SSRC. */
struct th_deferred {
    struct th_arrival arrival;
    struct th_peer *peer;
    uint64_t since;
    uint64_t index;
    uint32_t ssrc;
    bool rtcp;
};

/* A packet's header as one kind of subscriber gets it, kept for the next subscriber. */
struct th_mapped_header {
    const struct th_extmap *extmap; /* the subscribers'; NULL: none is kept */
    uint16_t len;
    uint16_t stamp_at; /* where the transport-wide number goes; 0 if nowhere */
    uint8_t bytes[TH_PACKET_ROOM];
};

/*
 * The cache lines of a key that a job reads: the first three, the four from `tail_at` on, and so
 * many of those in between, for a short job and for a long one.
 */
struct th_key_lines {
    uint16_t tail_at;
    uint8_t between[2];
};

/* The legs of the burst whose subscribers have not been prefetched yet. */
struct th_lookahead {
    const struct th_leg *leg;
    const struct th_leg *end;
    unsigned between; /* for this packet; see th_key_lines */
    const struct th_arrival *next;
    const struct th_arrival *last;
};

struct th_command {
    void (*run)(struct th_worker *, void *argument);
    void *argument;
    uint64_t ticket;
};

struct th_worker {
    struct th_datapath *datapath;
    struct th_port *port;
    struct th_routes *routes;
    struct th_crypto *crypto;
    unsigned id;
    bool has_queue;
    bool has_told; /* notices wait that the control core has not been woken for */
    uint64_t now;

    struct th_key_lines key_lines;
    struct th_lookahead lookahead;
    uint64_t out_bytes;
    unsigned out_count;
    unsigned spare_count;
    struct rte_mbuf *out[TH_TX_BURST]; /* to be sent once `seals` has run */
    struct rte_mbuf *spares[TH_TX_BURST];
    struct th_batch seals;
    struct th_batch opens;
    struct th_batch single; /* for the packet that cannot wait for its burst */
    struct th_mapped_header mapped;
    alignas(64) uint8_t plain[TH_RX_BURST][TH_PACKET_ROOM + 64];

    struct th_history history;
    struct th_wheel wheel;
    struct th_rate link_rate;
    struct th_rate session_rate;
    struct th_timer held_timer;
    unsigned held_count;
    struct th_held held[TH_HELD_MAX];
    struct th_rate undeclared_rate;
    struct th_timer deferred_timer;
    unsigned deferred_count;
    struct th_deferred deferred[TH_DEFERRED_MAX]; /* oldest first */

    /* Rings into the worker. */
    struct rte_ring *commands; /* from the control core */
    struct rte_ring *inbox;    /* received by other workers, for this one's rooms */
    struct rte_ring *outbox;   /* to be sent, from threads that have no queue */
    int wake_fd;
    uint64_t last_command;

    /* What other threads read. */
    alignas(64) th_tally counters[TH_COUNTER_COUNT];
    th_tally drops[TH_DROP_COUNT];
    th_tally busy_us;
    alignas(64) atomic_bool asleep;
    _Atomic uint64_t ticket; /* see command.c */
    _Atomic uint64_t epoch;  /* the datapath's, when this turn began */
};

struct th_listener {
    th_notice_fn *fn;
    void *context;
};

/* Each has its own ring, so that a flood of one kind cannot crowd out another. */
enum th_notice_lane {
    TH_LANE_EVENTS,
    TH_LANE_LINK,
    TH_LANE_SESSION,
    TH_LANE_CAPTURE,
    TH_LANE_UNDECLARED,
    TH_LANES,
};

struct th_datapath {
    struct th_port *port;
    struct th_routes *routes;
    struct th_crypto *crypto;
    struct th_worker *workers[TH_WORKERS_MAX];
    unsigned worker_count;
    bool busy_poll;
    bool port_wakes; /* workers sleep on the port's descriptors, and must be woken for rings */
    bool started;
    uint64_t cname; /* random; RFC 7022 */

    struct rte_ring *notices[TH_LANES];
    int notice_fd;
    struct th_listener listeners[TH_NOTICE_KINDS];
    atomic_bool wants_sessions;

    uint64_t injected; /* datagrams from the control core */
    uint64_t last_ticket;
    alignas(64) atomic_bool stopping;
    _Atomic uint64_t epoch; /* see th_datapath_begin_grace */
};

static inline void th_count(struct th_worker *worker, enum th_counter counter, uint64_t amount)
{
    th_tally_add(&worker->counters[counter], amount);
}

static inline void th_drop(struct th_worker *worker, enum th_drop reason)
{
    th_tally_add(&worker->drops[reason], 1);
}

/* The outcome of receiving a datagram is a drop reason or one of these. */
#define TH_ACCEPTED TH_DROP_COUNT
#define TH_DEFERRED (TH_DROP_COUNT + 1) /* it waits for the control core, and is counted later */

static inline void th_conclude(struct th_worker *worker, enum th_drop outcome)
{
    if (outcome == TH_ACCEPTED)
        th_count(worker, TH_COUNT_RX_ACCEPTED, 1);
    else if (outcome != TH_DEFERRED)
        th_drop(worker, outcome);
}

/* The stream of any role with this SSRC in one of the worker's rooms, or NULL. */
static inline struct th_stream *th_stream_find(const struct th_worker *worker,
                                               const struct th_room *room, uint32_t ssrc)
{
    const struct th_route *route = th_route_find(worker->routes, th_route_room_key(room, ssrc));
    return route ? route->stream : NULL;
}

enum th_drop th_drop_for(enum th_status status);

/* Microseconds of CLOCK_MONOTONIC. */
uint64_t th_clock(void);

unsigned th_worker_turn(struct th_worker *worker, uint64_t now);
int th_worker_main(void *argument);
/* After putting something on one of its rings. */
void th_worker_wake(struct th_worker *worker);
