/* Preparing the routes by which a peer's packets are found. A change replaces them all. */
#include "control/tables/internal.h"

/* False if too many other peers have this key. */
static bool add_route(struct th_change *change, struct th_route_key key, struct th_stream *stream,
                      bool takes_rtp)
{
    struct th_update *update = &change->update;
    unsigned others = 0;
    for (const struct th_route *route = th_route_find(change->tables->datapath->routes, key); route;
         route = th_route_find_next(route))
        others += route->peer != update->peer;
    if (others >= TH_ROUTE_SHARE)
        return false;
    /* The first pass only counts. */
    if (update->routes) {
        struct th_route *route = &update->routes[update->route_count];
        route->key = key;
        route->stream = stream;
        route->takes_rtp = takes_rtp;
        route->peer = update->peer;
        route->worker = update->peer->room->worker;
    }
    update->route_count++;
    return true;
}

static void add_source(struct th_change *change, uint32_t ssrc, struct th_stream *stream)
{
    const struct th_address *address = &change->request.address;
    bool is_probe = stream && stream->role == TH_ROLE_PROBE;
    bool learns = change->request.spec->learn_ssrcs != 0;
    const char *field = stream ? "publish" : "rtcp_ssrc";
    if (th_address_is_set(address) &&
        !add_route(change, th_route_key(TH_ROUTE_EXACT, address, ssrc), stream, learns) &&
        !is_probe)
        th_change_refuse(change, 409, "ambiguous_peer", field,
                         "%d other peers already have this address and SSRC %u", TH_ROUTE_SHARE,
                         ssrc);
    if (is_probe)
        return;
    if (change->update.roaming &&
        !add_route(change, th_route_key(TH_ROUTE_SSRC, NULL, ssrc), stream, learns))
        th_change_refuse(change, 409, "ambiguous_peer", field,
                         "%d other peers with no fixed address already have SSRC %u; "
                         "give this one a random SSRC",
                         TH_ROUTE_SHARE, ssrc);
    if (stream)
        add_route(change, th_route_room_key(stream->peer->room, ssrc), stream, false);
}

static void add_routes(struct th_change *change)
{
    const struct th_peer_spec *spec = change->request.spec;
    const struct th_address *address = &change->request.address;
    struct th_update *update = &change->update;
    bool has_rtcp_ssrc = spec->has_rtcp_ssrc;
    update->route_count = 0;
    for (uint32_t i = 0; i < update->stream_count; i++) {
        add_source(change, update->streams[i]->ssrc, update->streams[i]);
        has_rtcp_ssrc &= update->streams[i]->ssrc != spec->rtcp_ssrc;
    }
    if (has_rtcp_ssrc)
        add_source(change, spec->rtcp_ssrc, NULL);
    /* Beyond the first few peers at one address, RTCP must come from a declared SSRC. */
    if (th_address_is_set(address))
        add_route(change, th_route_key(TH_ROUTE_ADDRESS, address, 0), NULL, true);
    if (th_address_is_set(address) && spec->rtcp_port && spec->rtcp_port != address->port) {
        struct th_address rtcp_address = *address;
        rtcp_address.port = spec->rtcp_port;
        add_route(change, th_route_key(TH_ROUTE_ADDRESS, &rtcp_address, 0), NULL, false);
    }
    /* A peer that learns its SSRCs may bring the next one before its address is known. */
    bool anonymous = update->roaming && !update->stream_count && !spec->has_rtcp_ssrc;
    bool learns = spec->learn_ssrcs != 0;
    if ((anonymous || (learns && !th_address_is_set(address))) &&
        !add_route(change, th_route_key(TH_ROUTE_ANY, NULL, 0), NULL, learns) && anonymous)
        th_change_refuse(
            change, 409, "ambiguous_peer", "rtcp_ssrc",
            "%d other peers have neither a fixed address nor an SSRC; set rtcp_ssrc to "
            "the SSRC of this one's RTCP",
            TH_ROUTE_SHARE);
}

void th_plan_routes(struct th_change *change)
{
    struct th_update *update = &change->update;
    update->old_routes = change->member->routes;
    update->old_route_count = change->member->route_count;
    if (update->old_routes)
        change->grace = th_change_alloc(change, sizeof(*change->grace));
    if (!change->request.spec)
        return;
    add_routes(change);
    update->routes = th_change_alloc(change, update->route_count * sizeof(struct th_route));
    if (update->routes)
        add_routes(change);
}
