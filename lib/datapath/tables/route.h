/*
 * The one table that all workers share: from what a packet shows to its stream, peer and worker.
 *
 * It has one writer at a time, the worker that runs the control core's command. A route never
 * changes once linked, and is freed only after every worker has begun a new turn. Only the worker
 * named in a route may follow its pointers.
 */
#pragma once

#include <stdalign.h>
#include <stdatomic.h>

#include "net/address.h"
#include "rtp/bytes.h"

#define TH_ROUTE_BITS 18
/* How many peers may share a key of a kind that is not unique. Each costs a forger one more try. */
#define TH_ROUTE_SHARE 8

enum th_route_kind {
    TH_ROUTE_EXACT,   /* address and SSRC */
    TH_ROUTE_ADDRESS, /* address, for an SSRC that was not declared */
    TH_ROUTE_SSRC,    /* SSRC, for a peer that may move */
    TH_ROUTE_ANY,     /* no key, for a peer that may move and declared no SSRC */
    TH_ROUTE_ROOM,    /* room and SSRC; unique */
};

struct th_route_key {
    uint64_t words[3];
};

struct th_route {
    alignas(64) struct th_route *_Atomic next;
    struct th_route_key key;
    struct th_stream *stream; /* NULL if the route leads only to the peer */
    struct th_peer *peer;
    unsigned worker;
    bool takes_rtp; /* though it has no stream, RTP is offered to the peer as undeclared */
};

struct th_routes {
    struct th_route *_Atomic buckets[1U << TH_ROUTE_BITS];
    uint64_t seeds[3]; /* random and odd */
};

/* `address` may be NULL. */
static inline struct th_route_key th_route_key(enum th_route_kind kind,
                                               const struct th_address *address, uint32_t ssrc)
{
    struct th_route_key key = {{0, 0, (uint64_t)kind << 48 | ssrc}};
    if (address) {
        memcpy(&key.words[0], address->ip, 8);
        memcpy(&key.words[1], address->ip + 8, 8);
        key.words[2] |= (uint64_t)address->port << 32;
    }
    return key;
}

static inline struct th_route_key th_route_room_key(const void *room, uint32_t ssrc)
{
    struct th_route_key key = th_route_key(TH_ROUTE_ROOM, NULL, ssrc);
    key.words[0] = (uintptr_t)room;
    return key;
}

static inline struct th_route *_Atomic *th_route_bucket(struct th_routes *routes,
                                                        const struct th_route_key *key)
{
    uint64_t hash = key->words[0] * routes->seeds[0] + key->words[2] * routes->seeds[2] +
                    __builtin_bswap64(key->words[1]) * routes->seeds[1];
    hash = (hash ^ hash >> 32) * routes->seeds[0];
    return &routes->buckets[hash >> (64 - TH_ROUTE_BITS)];
}

/* Acquire: the route's members were written before the release that linked it. */
static inline struct th_route *th_route_follow(struct th_route *_Atomic const *link)
{
    return atomic_load_explicit(link, memory_order_acquire);
}

/* The first route with this key, from `route` on. */
static inline struct th_route *th_route_match(struct th_route *route,
                                              const struct th_route_key *key)
{
    while (route && ((route->key.words[0] ^ key->words[0]) | (route->key.words[1] ^ key->words[1]) |
                     (route->key.words[2] ^ key->words[2])))
        route = th_route_follow(&route->next);
    return route;
}

static inline struct th_route *th_route_find(struct th_routes *routes, struct th_route_key key)
{
    return th_route_match(th_route_follow(th_route_bucket(routes, &key)), &key);
}

static inline struct th_route *th_route_find_next(const struct th_route *route)
{
    return th_route_match(th_route_follow(&route->next), &route->key);
}

/* Links at the tail: a reader that misses a route being replaced then finds its successor. */
void th_route_link(struct th_routes *routes, struct th_route *route);
void th_route_unlink(struct th_routes *routes, struct th_route *route);

/* The `attempt`th route that a datagram could belong to, best first; or NULL. */
struct th_route *th_route_candidate(struct th_routes *routes, const struct th_address *source,
                                    uint32_t ssrc, bool rtcp, unsigned attempt);

/* The stream of any role with this SSRC in the room, or NULL. */
static inline struct th_stream *th_room_stream(struct th_routes *routes, const void *room,
                                               uint32_t ssrc)
{
    const struct th_route *route = th_route_find(routes, th_route_room_key(room, ssrc));
    return route ? route->stream : NULL;
}
