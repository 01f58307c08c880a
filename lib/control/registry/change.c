#include "control/registry/change.h"

#include "control/registry/capture.h"
#include "control/registry/events.h"
#include "control/registry/keys.h"
#include "control/registry/stored.h"
#include "control/tables/rules.h"

static struct th_state *state_of(const struct th_named_peer *peer)
{
    return peer->room->registry->config.state;
}

struct th_peer_version th_peer_version_with(const struct th_named_peer *peer,
                                            struct th_peer_spec *spec)
{
    struct th_peer_version version = {
        .spec = spec, .file_digest = peer->file_digest, .transient = peer->transient};
    if (peer->spec && th_address_equal(&peer->spec->address, &spec->address) &&
        th_may_roam(spec, &spec->address))
        version.learned = peer->learned;
    for (uint32_t i = 0; peer->spec && peer->spec != spec && i < peer->spec->stream_count; i++)
        if (peer->spec->streams[i].learned)
            th_peer_spec_learn(spec, peer->spec->streams[i].ssrc);
    return version;
}

void th_count_peer(const struct th_named_peer *peer, int sign)
{
    struct th_named_room *room = peer->room;
    struct th_registry_totals *totals = &room->registry->totals;
    if (peer->handle) {
        totals->rooms -= room->running > 0;
        room->running += sign;
        totals->rooms += room->running > 0;
        totals->peers += sign;
        totals->streams += sign * peer->spec->stream_count;
    } else if (th_peer_is_refused(peer)) {
        room->refused += sign;
        totals->refused_peers += sign;
    }
}

static int next_hop_changed(struct th_link_watch *watch, const uint8_t mac[TH_MAC_LEN])
{
    struct th_named_peer *peer = TH_CONTAINER(watch, struct th_named_peer, watch);
    return th_tables_set_mac(peer->room->registry->tables, peer->handle, mac);
}

void th_watch_peer(struct th_named_peer *peer)
{
    const struct th_address *address = th_address_in_use(peer->spec, &peer->learned);
    if (peer->watched || !th_address_is_set(address))
        return;
    peer->watch = (struct th_link_watch){.changed = next_hop_changed};
    peer->watched = th_link_watch(peer->room->registry->config.link, &peer->watch, address) == 0;
}

static void unwatch(struct th_named_peer *peer)
{
    if (peer->watched)
        th_link_unwatch(peer->room->registry->config.link, &peer->watch);
    peer->watched = false;
}

static void close_room(struct th_named_room *room)
{
    if (room->handle)
        th_tables_free_room(room->handle);
    room->handle = NULL;
}

static bool has_settings(const struct th_room_spec *spec)
{
    return spec->last_n_audio || spec->last_n_video;
}

static int open_room(struct th_named_room *room, struct th_error *error)
{
    struct th_tables *tables = room->registry->tables;
    if (room->handle)
        return 0;
    room->handle = th_tables_new_room(tables);
    if (!room->handle)
        return th_fail_no_memory(error);
    int result = has_settings(&room->spec)
                     ? th_tables_set_room(tables, room->handle, &room->spec, error)
                     : 0;
    if (result)
        close_room(room);
    return result;
}

/* `*change` stays NULL if the workers have nothing to do. */
static int prepare(struct th_named_peer *peer, const struct th_peer_version *next,
                   struct th_key_marks *const *marks, struct th_peer **handle,
                   struct th_table_change **change, struct th_error *error)
{
    struct th_registry *registry = peer->room->registry;
    *change = NULL;
    *handle = next->spec ? peer->handle : NULL;
    if (!next->spec)
        return peer->handle ? th_tables_remove_peer(registry->tables, peer->handle, change, error)
                            : 0;
    struct th_peer_request request = {.id = peer->entry->node.key,
                                      .spec = next->spec,
                                      .rx_marks = marks[TH_RX],
                                      .tx_marks = marks[TH_TX],
                                      .address = *th_address_in_use(next->spec, &next->learned)};
    if (th_address_is_set(&request.address))
        request.mac = th_link_find(registry->config.link, &request.address);
    int result = open_room(peer->room, error);
    return result ? result
                  : th_tables_put_peer(registry->tables, peer->room->handle, handle, &request,
                                       change, error);
}

static bool leaves_nothing(const struct th_peer_version *next)
{
    return !next->spec && !next->file_digest && !next->refusal;
}

static int stage(struct th_named_peer *peer, const struct th_peer_version *next,
                 struct th_key_marks *const *marks, struct th_error *error)
{
    if (leaves_nothing(next))
        return th_state_stage(state_of(peer), peer->entry, NULL, NULL, 0, error);
    json_t *json = NULL;
    if (next->spec && !next->transient) {
        json = th_peer_spec_to_json(next->spec, true);
        if (!json)
            return th_fail_no_memory(error);
    }
    struct th_stored_head head = {
        .file_digest = next->file_digest, .learned = next->learned, .refusal = next->refusal};
    int result = th_stored_stage(state_of(peer), peer->entry, marks, head, peer->room->name,
                                 peer->name, json, error);
    json_decref(json);
    return result;
}

static int transact(struct th_named_peer *peer, const struct th_peer_version *next,
                    struct th_key_marks *const *marks, struct th_peer **handle,
                    struct th_error *error)
{
    struct th_table_change *change;
    int result = prepare(peer, next, marks, handle, &change, error);
    if (result)
        return result;
    result = stage(peer, next, marks, error);
    bool staged = result == 0;
    if (!staged && !next->may_go_unstored) {
        if (change)
            th_change_abort(change);
        return result;
    }
    result = change ? th_change_commit(change, error) : 0;
    if (staged && result)
        th_state_abort(state_of(peer));
    else if (staged)
        th_state_commit(state_of(peer));
    return result;
}

static void adopt_version(struct th_named_peer *peer, const struct th_peer_version *next,
                          struct th_peer *handle)
{
    bool removed = peer->handle && !handle;
    if (removed ||
        (peer->handle && !th_address_equal(th_address_in_use(peer->spec, &peer->learned),
                                           th_address_in_use(next->spec, &next->learned))))
        unwatch(peer);
    th_count_peer(peer, -1);
    if (peer->spec && peer->spec != next->spec)
        th_peer_spec_free(peer->spec);
    if (!peer->handle) {
        peer->rx_packets = peer->silent_scans = 0;
        peer->active = false;
    }
    peer->spec = next->spec;
    peer->handle = handle;
    peer->learned = next->learned;
    peer->file_digest = next->file_digest;
    peer->refusal = next->refusal;
    peer->transient = next->transient;
    peer->dormant = false;
    th_count_peer(peer, 1);
    if (handle)
        th_watch_peer(peer);
    if (removed) {
        th_capture_peer_removed(peer);
        th_emit_event(peer, "peer_removed", "reason", json_string(next->reason));
    }
}

int th_change_peer(struct th_named_peer *peer, const struct th_peer_version *next,
                   struct th_error *error)
{
    struct th_key_marks *marks[TH_DIRECTIONS] = {0};
    struct th_peer *handle = NULL;
    int result = next->spec ? th_reserve_keys(peer, next->spec, marks, error) : 0;
    if (!result)
        result = transact(peer, next, marks, &handle, error);
    if (!result) {
        adopt_version(peer, next, handle);
        if (leaves_nothing(next)) {
            peer->entry = NULL;
            th_free_named_peer(peer);
        }
        return 0;
    }

    th_cancel_keys(peer, marks);
    if (next->spec && next->spec != peer->spec)
        th_peer_spec_free(next->spec);
    if (!peer->entry->size) {
        th_state_drop_entry(state_of(peer), peer->entry);
        peer->entry = NULL;
        th_free_named_peer(peer);
    }
    return result;
}

int th_remove_peer(struct th_named_peer *peer, const char *reason, struct th_error *error)
{
    return th_change_peer(
        peer, &(struct th_peer_version){.file_digest = peer->file_digest, .reason = reason}, error);
}

int th_resume_peer(struct th_named_peer *peer, struct th_error *error)
{
    struct th_peer_version next = th_peer_version_with(peer, peer->spec);
    struct th_table_change *change;
    struct th_peer *handle;
    int result = prepare(peer, &next, peer->entry->marks, &handle, &change, error);
    if (!result)
        result = th_change_commit(change, error);
    if (!result)
        adopt_version(peer, &next, handle);
    return result;
}

void th_suspend_peer(struct th_named_peer *peer)
{
    struct th_error error;
    struct th_table_change *change;
    unwatch(peer);
    /* If this fails the marks stay ahead of the packets, as they do in a crash. */
    if (peer->handle &&
        th_tables_remove_peer(peer->room->registry->tables, peer->handle, &change, &error) == 0)
        th_change_commit(change, &error);
    th_count_peer(peer, -1);
    if (peer->spec)
        th_peer_spec_free(peer->spec);
    th_free_named_peer(peer);
}

static int stage_room(struct th_named_room *room, struct th_entry *entry,
                      const struct th_room_spec *spec, uint64_t file_digest, struct th_error *error)
{
    struct th_state *state = room->registry->config.state;
    if (!file_digest && !has_settings(spec))
        return th_state_stage(state, entry, NULL, NULL, 0, error);
    json_t *json = th_room_spec_to_json(spec);
    int result = json ? th_stored_stage(state, entry, NULL,
                                        (struct th_stored_head){.file_digest = file_digest},
                                        room->name, "", json, error)
                      : th_fail_no_memory(error);
    json_decref(json);
    return result;
}

int th_change_room(struct th_named_room *room, const struct th_room_spec *spec,
                   uint64_t file_digest, struct th_error *error)
{
    struct th_state *state = room->registry->config.state;
    if (file_digest == room->file_digest && memcmp(spec, &room->spec, sizeof(*spec)) == 0)
        return 0;
    struct th_entry *entry = room->entry ? room->entry : th_state_new_entry(state);
    if (!entry)
        return th_fail_no_memory(error);
    int result = stage_room(room, entry, spec, file_digest, error);
    if (!result && room->handle) {
        result = th_tables_set_room(room->registry->tables, room->handle, spec, error);
        if (result)
            th_state_abort(state);
    }
    if (result) {
        if (!room->entry)
            th_state_drop_entry(state, entry);
        return result;
    }
    th_state_commit(state);
    room->entry = file_digest || has_settings(spec) ? entry : NULL;
    room->spec = *spec;
    room->file_digest = file_digest;
    return 0;
}

void th_prune_room(struct th_named_room *room)
{
    struct th_error error;
    if (room->running)
        return;
    close_room(room);
    if (!room->refused && !room->file_digest)
        th_change_room(room, &(struct th_room_spec){0}, 0, &error);
    if (TAILQ_EMPTY(&room->peers) && !room->entry)
        th_free_named_room(room);
}

void th_prune_rooms(struct th_registry *registry)
{
    for (struct th_named_room *room = TAILQ_FIRST(&registry->rooms), *next; room; room = next) {
        next = TAILQ_NEXT(room, link);
        th_prune_room(room);
    }
}
