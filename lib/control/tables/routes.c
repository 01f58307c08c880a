#include "control/tables/routes.h"

#include "control/tables/context.h"
#include "control/tables/rules.h"

bool th_route_is_full(const struct th_table_change *change, enum th_route_kind kind,
                      struct th_route_key key)
{
    unsigned others = 0;
    for (const struct th_route *route = th_route_find(change->tables->datapath->routes, key); route;
         route = th_route_find_next(route))
        others += route->peer != change->update.peer;
    return others >= th_route_limit(kind);
}

/* Returns false if the route's key is full. */
static bool add_route(struct th_table_change *change, const struct th_route_need *need,
                      struct th_stream *stream)
{
    struct th_update *update = &change->update;
    if (th_route_is_full(change, need->kind, need->key))
        return false;
    /* The first pass only counts. */
    if (update->routes) {
        struct th_route *route = &update->routes[update->route_count];
        route->key = need->key;
        route->stream = stream;
        route->takes_rtp = need->takes_rtp;
        route->peer = update->peer;
        route->worker = update->peer->room->worker;
    }
    update->route_count++;
    return true;
}

static void refuse_ambiguous(struct th_table_change *change, enum th_route_kind kind,
                             const char *field, uint32_t ssrc)
{
    if (kind == TH_ROUTE_EXACT)
        th_change_refuse(change, 409, "ambiguous_peer", field,
                         "%d other peers already have this address and SSRC %u", TH_ROUTE_SHARE,
                         ssrc);
    else if (kind == TH_ROUTE_SSRC)
        th_change_refuse(change, 409, "ambiguous_peer", field,
                         "%d other peers with no fixed address already have SSRC %u; "
                         "give this one a random SSRC",
                         TH_ROUTE_SHARE, ssrc);
    else
        th_change_refuse(
            change, 409, "ambiguous_peer", field,
            "%d other peers have neither a fixed address nor an SSRC; set rtcp_ssrc to "
            "the SSRC of this one's RTCP",
            TH_ROUTE_SHARE);
}

/* `stream` is NULL for routes that lead only to the peer. */
static void add_needed(struct th_table_change *change, struct th_route_needs needs, uint32_t ssrc,
                       struct th_stream *stream)
{
    for (const struct th_route_need *need = needs.items; need < needs.items + needs.count; need++) {
        if (!add_route(change, need, stream) && need->required)
            refuse_ambiguous(change, need->kind, stream ? "publish" : "rtcp_ssrc", ssrc);
    }
}

/* A merged SSRC leads to the first stream of its group. */
static void add_merged(struct th_table_change *change)
{
    const struct th_peer_spec *spec = change->request.spec;
    for (uint32_t i = 0; i < spec->stream_count; i++) {
        const struct th_stream_spec *stream = &spec->streams[i];
        struct th_route_need in_room = {
            .kind = TH_ROUTE_ROOM,
            .key = th_route_room_key(change->update.peer->room, stream->simulcast.merged_ssrc)};
        if (stream->simulcast.mergeable &&
            th_peer_spec_merged_group(spec, stream->simulcast.merged_ssrc) == stream)
            add_route(change, &in_room, change->update.streams[i]);
    }
}

static void add_routes(struct th_table_change *change)
{
    const struct th_peer_spec *spec = change->request.spec;
    const struct th_address *address = &change->request.address;
    struct th_update *update = &change->update;
    bool has_rtcp_ssrc = spec->has_rtcp_ssrc;
    update->route_count = 0;
    for (uint32_t i = 0; i < update->stream_count; i++) {
        struct th_stream *stream = update->streams[i];
        uint32_t ssrc = stream->ssrc;
        bool is_probe = stream->role == TH_ROLE_PROBE;
        add_needed(change, th_routes_for_ssrc(spec, address, ssrc, is_probe), ssrc, stream);
        struct th_route_need in_room = {.kind = TH_ROUTE_ROOM,
                                        .key = th_route_room_key(stream->peer->room, ssrc)};
        if (!is_probe)
            add_route(change, &in_room, stream);
        has_rtcp_ssrc &= ssrc != spec->rtcp_ssrc;
    }
    add_merged(change);
    if (has_rtcp_ssrc)
        add_needed(change, th_routes_for_ssrc(spec, address, spec->rtcp_ssrc, false),
                   spec->rtcp_ssrc, NULL);
    add_needed(change, th_routes_for_undeclared(spec, address), 0, NULL);
}

void th_plan_routes(struct th_table_change *change)
{
    struct th_update *update = &change->update;
    update->old_routes = change->control_peer->routes;
    update->old_route_count = change->control_peer->route_count;
    if (update->old_routes)
        change->grace = th_change_alloc(change, sizeof(*change->grace));
    if (!change->request.spec)
        return;
    add_routes(change);
    update->routes = th_change_alloc(change, update->route_count * sizeof(struct th_route));
    if (update->routes)
        add_routes(change);
}
