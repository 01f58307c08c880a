#include "control/registry/names.h"

#include <stdlib.h>

struct th_named_room *th_find_room(const struct th_registry *registry, const char *name)
{
    struct th_node *node = th_hash_find(&registry->room_index, th_hash_text(0, name));
    for (; node; node = th_hash_find_next(node)) {
        struct th_named_room *room = TH_CONTAINER(node, struct th_named_room, node);
        if (strcmp(room->name, name) == 0)
            return room;
    }
    return NULL;
}

struct th_named_peer *th_find_peer(const struct th_registry *registry, const char *room,
                                   const char *name)
{
    struct th_node *node =
        th_hash_find(&registry->peer_index, th_hash_text(th_hash_text(0, room), name));
    for (; node; node = th_hash_find_next(node)) {
        struct th_named_peer *peer = TH_CONTAINER(node, struct th_named_peer, node);
        if (strcmp(peer->name, name) == 0 && strcmp(peer->room->name, room) == 0)
            return peer;
    }
    return NULL;
}

struct th_named_peer *th_find_peer_by_id(const struct th_registry *registry, uint64_t id)
{
    struct th_entry *entry = th_state_find(registry->config.state, id);
    struct th_named_peer *peer = entry ? entry->owner : NULL;
    return peer && peer->handle ? peer : NULL;
}

struct th_named_room *th_require_room(const struct th_registry *registry, const char *name,
                                      struct th_error *error)
{
    struct th_named_room *room = th_find_room(registry, name);
    if (room && room->running + room->refused)
        return room;
    th_fail(error, 404, "not_found", NULL,
            "there is no such room; a room exists while it has a peer");
    return NULL;
}

struct th_named_peer *th_require_peer(const struct th_registry *registry, const char *room,
                                      const char *name, struct th_error *error)
{
    struct th_named_peer *peer = th_find_peer(registry, room, name);
    if (peer && peer->handle)
        return peer;
    if (peer && th_peer_is_refused(peer))
        th_fail(error, 409, "peer_refused", NULL, "this peer is refused: %s",
                th_refusal_text(peer));
    else
        th_fail(error, 404, "not_found", NULL, "there is no such peer in that room");
    return NULL;
}

int th_admit(const struct th_registry *registry, const char *room, unsigned peers,
             struct th_error *error)
{
    const struct th_named_room *named = th_find_room(registry, room);
    if (registry->draining && !(named && named->running))
        return th_fail(error, 503, "draining", NULL,
                       "this relay is draining and takes no new room; use another relay");
    if (peers > registry->config.max_peers)
        return th_fail(error, 409, "too_many_peers", NULL,
                       "this relay is limited to %u peers; raise max_peers or use another relay",
                       registry->config.max_peers);
    return 0;
}

struct th_named_room *th_ensure_room(struct th_registry *registry, const char *name)
{
    struct th_named_room *room = th_find_room(registry, name);
    if (room)
        return room;
    size_t size = strlen(name) + 1;
    room = calloc(1, sizeof(*room) + size);
    if (!room)
        return NULL;
    memcpy(room->name, name, size);
    room->registry = registry;
    room->node.key = th_hash_text(0, name);
    TAILQ_INIT(&room->peers);
    TAILQ_INSERT_TAIL(&registry->rooms, room, link);
    th_hash_add(&registry->room_index, &room->node);
    return room;
}

struct th_named_peer *th_ensure_peer(struct th_named_room *room, const char *name,
                                     struct th_entry *entry)
{
    struct th_registry *registry = room->registry;
    struct th_named_peer *peer = th_find_peer(registry, room->name, name);
    if (peer)
        return peer;
    size_t size = strlen(name) + 1;
    peer = calloc(1, sizeof(*peer) + size);
    if (peer)
        peer->entry = entry ? entry : th_state_new_entry(registry->config.state);
    if (!peer || !peer->entry) {
        free(peer);
        return NULL;
    }
    memcpy(peer->name, name, size);
    peer->entry->owner = peer;
    peer->room = room;
    peer->node.key = th_hash_text(room->node.key, name);
    TAILQ_INSERT_TAIL(&room->peers, peer, link);
    th_hash_add(&registry->peer_index, &peer->node);
    return peer;
}

void th_free_named_room(struct th_named_room *room)
{
    TAILQ_REMOVE(&room->registry->rooms, room, link);
    th_hash_remove(&room->registry->room_index, &room->node);
    free(room);
}

void th_free_named_peer(struct th_named_peer *peer)
{
    if (peer->entry)
        peer->entry->owner = NULL;
    TAILQ_REMOVE(&peer->room->peers, peer, link);
    th_hash_remove(&peer->room->registry->peer_index, &peer->node);
    free(peer);
}

#define REMEDY "; give it new keys, both rx_key and tx_key"

const char *th_refusal_text(const struct th_named_peer *peer)
{
    switch (peer->refusal) {
    case TH_REFUSAL_NONE:
        return "it could not be brought back, for the reason in the log; put it again or delete it";
    case TH_REFUSAL_POWER_LOSS:
        return "the machine went down without a clean stop (a power loss?), so it is unknown how "
               "far its keys were used" REMEDY;
    case TH_REFUSAL_MARKS:
        return "the record of how far its keys were used is missing or damaged" REMEDY;
    case TH_REFUSAL_JOURNAL:
        return "the journal in state_dir was damaged, so its keys may have been used" REMEDY;
    default:
        return "its keys have been used before" REMEDY;
    }
}
