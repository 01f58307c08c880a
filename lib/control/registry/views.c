/* The rooms and peers as the API shows them. */
#include "control/registry/names.h"

static json_t *counts_json(const struct th_peer_counts *counts)
{
    return json_pack("{sI sI sI sI}", "rx_packets", (json_int_t)counts->rx_packets, "tx_packets",
                     (json_int_t)counts->tx_packets, "rx_bytes", (json_int_t)counts->rx_bytes,
                     "tx_bytes", (json_int_t)counts->tx_bytes);
}

static void set_worker(json_t *json, const struct th_named_room *room)
{
    if (room->handle)
        json_object_set_new(json, "worker", json_integer(th_tables_room_worker(room->handle)));
}

static bool read_adaptation(const struct th_named_peer *peer, struct th_peer_adaptation *adaptation)
{
    return peer->handle && th_tables_peer_adaptation(peer->handle, adaptation);
}

void th_registry_each_adaptation(const struct th_registry *registry, th_adaptation_fn *fn,
                                 void *context)
{
    const struct th_named_room *room;
    const struct th_named_peer *peer;
    struct th_peer_adaptation adaptation;
    TAILQ_FOREACH (room, &registry->rooms, link)
        TAILQ_FOREACH (peer, &room->peers, link)
            if (read_adaptation(peer, &adaptation))
                fn(context, &adaptation);
}

/* The list ends with the highest layer that anyone gets. */
static json_t *layers_json(const unsigned videos[TH_LAYER_MAX + 1])
{
    unsigned count = TH_LAYER_MAX + 1;
    while (count && !videos[count - 1])
        count--;
    json_t *json = json_array();
    for (unsigned layer = 0; layer < count; layer++)
        json_array_append_new(json, json_integer(videos[layer]));
    return json;
}

static void set_adaptive(json_t *json, const struct th_named_room *room)
{
    struct th_peer_adaptation sum = {0}, each;
    uint64_t lowest = UINT64_MAX;
    int peers = 0;
    const struct th_named_peer *peer, *slowest = NULL;
    TAILQ_FOREACH (peer, &room->peers, link) {
        if (!read_adaptation(peer, &each))
            continue;
        peers++;
        sum.videos_paused += each.videos_paused;
        for (unsigned layer = 0; layer <= TH_LAYER_MAX; layer++)
            sum.videos_by_layer[layer] += each.videos_by_layer[layer];
        if (each.estimate_bps && each.estimate_bps < lowest) {
            lowest = each.estimate_bps;
            slowest = peer;
        }
    }
    if (!peers)
        return;
    json_t *named =
        slowest ? json_pack("{ss sI}", "peer", slowest->name, "estimate_bps", (json_int_t)lowest)
                : NULL;
    json_object_set_new(json, "adaptive",
                        json_pack("{si so sI so*}", "peers", peers, "videos_by_layer",
                                  layers_json(sum.videos_by_layer), "videos_paused",
                                  (json_int_t)sum.videos_paused, "slowest", named));
}

static json_t *room_summary(const struct th_named_room *room)
{
    struct th_peer_counts sum = {0};
    const struct th_named_peer *peer;
    TAILQ_FOREACH (peer, &room->peers, link) {
        struct th_peer_counts counts = {0};
        if (peer->handle)
            th_tables_peer_counts(peer->handle, &counts);
        sum.rx_packets += counts.rx_packets;
        sum.rx_bytes += counts.rx_bytes;
        sum.tx_packets += counts.tx_packets;
        sum.tx_bytes += counts.tx_bytes;
    }
    json_t *json = counts_json(&sum);
    json_object_set_new(json, "peers", json_integer(room->running));
    if (room->refused)
        json_object_set_new(json, "refused_peers", json_integer(room->refused));
    set_worker(json, room);
    set_adaptive(json, room);
    return json;
}

json_t *th_registry_rooms_json(struct th_registry *registry)
{
    json_t *rooms = json_object();
    const struct th_named_room *room;
    TAILQ_FOREACH (room, &registry->rooms, link)
        if (room->running + room->refused)
            json_object_set_new(rooms, room->name, room_summary(room));
    return json_pack("{so}", "rooms", rooms);
}

/* Takes the reference to `report`. If that is NULL, `state` has only what needs no worker. */
static json_t *peer_json(const struct th_named_peer *peer, json_t *report)
{
    struct th_peer_counts counts;
    th_tables_peer_counts(peer->handle, &counts);
    json_t *state = report ? report : counts_json(&counts);
    bool active = peer->active || (uint32_t)counts.rx_packets != peer->rx_packets;
    json_object_set_new(state, "active", json_boolean(active));
    struct th_peer_adaptation adaptation;
    if (!report && read_adaptation(peer, &adaptation) && adaptation.estimate_bps)
        json_object_set_new(state, "estimate_bps",
                            json_integer((json_int_t)adaptation.estimate_bps));

    const struct th_address *address = th_address_in_use(peer->spec, &peer->learned);
    char text[TH_ADDRESS_TEXT_SIZE];
    if (th_address_is_set(address))
        json_object_set_new(state, "address", json_string(th_address_format(address, text)));
    json_t *json = th_peer_spec_to_json(peer->spec, false);
    json_object_set_new(json, "state", state);
    return json;
}

static json_t *or_fail(json_t *json, struct th_error *error)
{
    if (!json)
        th_fail_no_memory(error);
    return json;
}

json_t *th_registry_room_json(struct th_registry *registry, const char *room,
                              struct th_error *error)
{
    const struct th_named_room *named = th_require_room(registry, room, error);
    if (!named)
        return NULL;
    json_t *peers = json_object();
    json_t *refused = named->refused ? json_object() : NULL;
    const struct th_named_peer *peer;
    TAILQ_FOREACH (peer, &named->peers, link) {
        if (peer->handle)
            json_object_set_new(peers, peer->name, peer_json(peer, NULL));
        else if (th_peer_is_refused(peer))
            json_object_set_new(refused, peer->name, json_string(th_refusal_text(peer)));
    }
    json_t *json = th_room_spec_to_json(&named->spec);
    set_worker(json, named);
    peer = th_find_peer_by_id(registry, named->speaker);
    if (peer)
        json_object_set_new(json, "speaker", json_string(peer->name));
    json_object_set_new(json, "peers", peers);
    if (refused)
        json_object_set_new(json, "refused", refused);
    return or_fail(json, error);
}

json_t *th_registry_peer_json(struct th_registry *registry, const char *room, const char *peer,
                              struct th_error *error)
{
    const struct th_named_peer *named = th_require_peer(registry, room, peer, error);
    if (!named)
        return NULL;
    return or_fail(peer_json(named, th_tables_peer_report(registry->tables, named->handle)), error);
}
