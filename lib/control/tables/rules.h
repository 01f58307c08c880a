/*
 * The rules that decide whether peers can run beside each other. They look only at specs and
 * addresses. The tables apply them to one change at a time, and control/registry/conflicts.h
 * applies them to a whole configuration file, with no workers and no state.
 */
#pragma once

#include "control/config/spec.h"
#include "datapath/tables/route.h"
#include "net/frame.h"

/* In all of these, `address` is the one in use, declared or learned. It may be unset. */

/* Whether the relay has an address of the same family to send from. */
bool th_can_reach(const struct th_local *local, const struct th_address *address);
/* Whether the peer's packets are accepted from other addresses too. */
bool th_may_roam(const struct th_peer_spec *spec, const struct th_address *address);
/* A running peer cannot change between a double and a single suite. */
bool th_can_change_suite(enum th_suite from, enum th_suite to);

/* A route that a peer asks for. */
struct th_route_need {
    enum th_route_kind kind;
    struct th_route_key key;
    bool takes_rtp;
    bool required; /* if its key is full the peer is refused; otherwise it does without the route */
};

struct th_route_needs {
    struct th_route_need items[3];
    unsigned count;
};

/* The routes by which a packet with one of the peer's SSRCs finds it. */
struct th_route_needs th_routes_for_ssrc(const struct th_peer_spec *spec,
                                         const struct th_address *address, uint32_t ssrc,
                                         bool is_probe);
/* The routes by which a packet with any other SSRC finds it. */
struct th_route_needs th_routes_for_undeclared(const struct th_peer_spec *spec,
                                               const struct th_address *address);

/* How many peers may have a route with the same key. An SSRC is unique within its room. */
static inline unsigned th_route_limit(enum th_route_kind kind)
{
    return kind == TH_ROUTE_ROOM ? 1 : TH_ROUTE_SHARE;
}

/* What becomes of one media stream for one peer of its room. The last two are conflicts. */
enum th_delivery {
    TH_DELIVERY_NONE,
    TH_DELIVERY_SENT,
    TH_DELIVERY_OWN_STREAM,     /* the peer lists a stream that it publishes itself */
    TH_DELIVERY_SUITE_MISMATCH, /* the relay would have to add or remove the inner layer */
};

/*
 * The subscription or exclusion that decides whether a peer is sent a stream, or NULL. One that
 * names the stream's merged SSRC goes before one that names its own. `subscriber` may be NULL.
 */
const struct th_subscription_spec *th_listed_for(const struct th_peer_spec *subscriber,
                                                 const struct th_stream_spec *stream);

/* `listed` is what the subscriber lists for the stream, which it would get under `ssrc`. */
enum th_delivery th_delivery_of(const struct th_peer_spec *subscriber,
                                const struct th_subscription_spec *listed, uint32_t ssrc,
                                bool stream_is_double, bool is_own);

/* An adaptive peer is probed on SSRC 0 where it has no RTX, unless it lists that for another use.
 */
bool th_is_probed_on_ssrc_0(const struct th_peer_spec *spec);
