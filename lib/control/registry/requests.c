/* The changes that the API asks for. */
#include <errno.h>

#include "control/registry/change.h"
#include "control/registry/keys.h"

static bool same_params(const struct th_key_params *a, const struct th_key_params *b)
{
    return a->lifetime == b->lifetime && a->mki == b->mki && a->mki_len == b->mki_len;
}

static bool same_spec(const struct th_peer_spec *a, const struct th_peer_spec *b)
{
    if (!th_same_keys(a, b) || !same_params(&a->rx_params, &b->rx_params) ||
        !same_params(&a->tx_params, &b->tx_params))
        return false;
    json_t *first = th_peer_spec_to_json(a, false);
    json_t *second = th_peer_spec_to_json(b, false);
    bool same = json_equal(first, second);
    json_decref(first);
    json_decref(second);
    return same;
}

/* Takes ownership of `spec`. An unchanged peer costs neither the workers nor the disk anything. */
static int put(struct th_named_peer *peer, struct th_peer_spec *spec, bool transient,
               struct th_error *error)
{
    if (peer->handle && peer->transient == transient && same_spec(peer->spec, spec)) {
        th_peer_spec_free(spec);
        return 0;
    }
    struct th_peer_version next = th_peer_version_with(peer, spec);
    next.transient = transient;
    return th_change_peer(peer, &next, error);
}

int th_registry_put_peer(struct th_registry *registry, const char *room, const char *peer,
                         const json_t *json, unsigned flags, struct th_error *error)
{
    struct th_peer_spec *spec;
    int result = th_name_check("room", room, error);
    if (!result)
        result = th_name_check("peer", peer, error);
    if (!result)
        result = th_peer_spec_parse(&spec, json, error);
    if (result)
        return result;

    bool is_new = !th_registry_peer_spec(registry, room, peer);
    result = is_new ? th_admit(registry, room, registry->totals.peers + 1, error) : 0;
    struct th_named_room *named_room = result ? NULL : th_ensure_room(registry, room);
    struct th_named_peer *named = named_room ? th_ensure_peer(named_room, peer, NULL) : NULL;
    if (named) {
        result = put(named, spec, flags & TH_PUT_TRANSIENT, error);
    } else {
        th_peer_spec_free(spec);
        result = result ? result : th_fail_no_memory(error);
    }
    if (named_room)
        th_prune_room(named_room);
    return result ? result : is_new;
}

int th_registry_delete_peer(struct th_registry *registry, const char *room, const char *peer,
                            struct th_error *error)
{
    struct th_named_peer *named = th_find_peer(registry, room, peer);
    if (!named || !th_peer_is_refused(named))
        named = th_require_peer(registry, room, peer, error);
    if (!named)
        return -EINVAL;
    struct th_named_room *named_room = named->room;
    int result = th_remove_peer(named, "deleted", error);
    th_prune_room(named_room);
    return result;
}

int th_registry_put_subscription(struct th_registry *registry, const char *room, const char *peer,
                                 uint32_t ssrc, const json_t *json, struct th_error *error)
{
    struct th_named_peer *named = th_require_peer(registry, room, peer, error);
    if (!named)
        return -EINVAL;
    struct th_peer_spec *spec;
    int result = th_peer_spec_with_subscription(&spec, named->spec, ssrc, json, error);
    return result ? result : put(named, spec, named->transient, error);
}

int th_registry_put_room(struct th_registry *registry, const char *room, const json_t *json,
                         struct th_error *error)
{
    struct th_room_spec spec;
    int result = th_room_spec_parse(&spec, json, error);
    if (result)
        return result;
    struct th_named_room *named = th_require_room(registry, room, error);
    return named ? th_change_room(named, &spec, named->file_digest, error) : -EINVAL;
}

int th_registry_delete_room(struct th_registry *registry, const char *room, struct th_error *error)
{
    struct th_named_room *named = th_require_room(registry, room, error);
    if (!named)
        return -EINVAL;
    int result = 0;
    for (struct th_named_peer *peer = TAILQ_FIRST(&named->peers), *next; peer && !result;
         peer = next) {
        next = TAILQ_NEXT(peer, link);
        if (peer->handle || th_peer_is_refused(peer))
            result = th_remove_peer(peer, "deleted", error);
    }
    th_prune_room(named);
    return result;
}

const struct th_peer_spec *th_registry_peer_spec(struct th_registry *registry, const char *room,
                                                 const char *peer)
{
    const struct th_named_peer *named = th_find_peer(registry, room, peer);
    return named && named->handle ? named->spec : NULL;
}

uint64_t th_registry_peer_received(struct th_registry *registry, const char *room, const char *peer)
{
    const struct th_named_peer *named = th_find_peer(registry, room, peer);
    struct th_peer_counts counts = {0};
    if (named && named->handle)
        th_tables_peer_counts(named->handle, &counts);
    return counts.rx_packets;
}

void th_registry_totals(const struct th_registry *registry, struct th_registry_totals *totals)
{
    *totals = registry->totals;
}

void th_registry_set_draining(struct th_registry *registry, bool draining)
{
    registry->draining = draining;
}

bool th_registry_draining(const struct th_registry *registry)
{
    return registry->draining;
}
