#include "datapath/tables/route.h"

static struct th_route *_Atomic *link_to(struct th_routes *routes, const struct th_route_key *key,
                                         const struct th_route *target)
{
    struct th_route *_Atomic *link = th_route_bucket(routes, key);
    while (th_route_follow(link) != target)
        link = &th_route_follow(link)->next;
    return link;
}

void th_route_link(struct th_routes *routes, struct th_route *route)
{
    atomic_init(&route->next, NULL);
    /* Release: publishes the route's members. */
    atomic_store_explicit(link_to(routes, &route->key, NULL), route, memory_order_release);
}

void th_route_unlink(struct th_routes *routes, struct th_route *route)
{
    /* The route keeps its own link, for readers that stand on it. */
    atomic_store_explicit(link_to(routes, &route->key, route), th_route_follow(&route->next),
                          memory_order_release);
}

struct th_route *th_route_candidate(struct th_routes *routes, const struct th_address *source,
                                    uint32_t ssrc, bool rtcp, unsigned attempt)
{
    const struct th_route_key keys[] = {
        th_route_key(TH_ROUTE_EXACT, source, ssrc),
        th_route_key(TH_ROUTE_SSRC, NULL, ssrc),
        th_route_key(TH_ROUTE_ADDRESS, source, 0),
        th_route_key(TH_ROUTE_ANY, NULL, 0),
    };
    const struct th_peer *first = NULL;
    for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++) {
        for (struct th_route *route = th_route_find(routes, keys[i]); route;
             route = th_route_find_next(route)) {
            if (route->peer == first)
                continue;
            first = first ? first : route->peer;
            if ((rtcp || route->stream || route->takes_rtp) && attempt-- == 0)
                return route;
        }
    }
    return NULL;
}
