/* Builds the registry from what is stored, and frees it. */
#include <errno.h>
#include <stdlib.h>

#include "control/config/background.h"
#include "control/registry/capture.h"
#include "control/registry/change.h"
#include "control/registry/notices.h"
#include "control/registry/stored.h"
#include "log/log.h"

#define REFUSALS_LOGGED 100
/* This many entries take some milliseconds, against which starting a thread is nothing. */
#define BATCH 1024

struct batch {
    struct th_entry **entries;
    size_t count;
    struct th_stored stored[BATCH];
};

static void resume(struct th_named_peer *peer, struct th_stored *stored)
{
    struct th_error *error = &stored->error;
    peer->spec = stored->peer_spec;
    stored->peer_spec = NULL;
    int result = stored->valid ? th_resume_peer(peer, error) : -EINVAL;
    /*
     * A move on a full disk is not stored, so the stored address may be out of date and belong to
     * another peer by now. Try again without it.
     */
    if (result && peer->spec && th_address_is_set(&peer->learned)) {
        peer->learned = (struct th_address){0};
        result = th_resume_peer(peer, error);
    }
    if (!result)
        return;
    th_log_error("room %s, peer %s cannot be brought back: %s %s", peer->room->name, peer->name,
                 error->field, error->message);
    peer->dormant = true;
    th_count_peer(peer, 1);
}

static int restore_peer(struct th_named_peer *peer, struct th_stored *stored,
                        struct th_error *error)
{
    const struct th_registry *registry = peer->room->registry;
    const struct th_entry *entry = peer->entry;
    peer->file_digest = stored->head.file_digest;
    if (stored->has_spec && entry->marks[TH_RX]) {
        peer->learned = stored->head.learned;
        resume(peer, stored);
        return 0;
    }
    peer->refusal = stored->has_spec ? entry->refusal : stored->head.refusal;
    /* Refused peers stay so that the API can name them, but they must not pile up. */
    bool excess = peer->refusal && !peer->file_digest &&
                  registry->totals.refused_peers >= registry->config.max_peers;
    th_count_peer(peer, 1);
    if (peer->refusal && registry->totals.refused_peers <= REFUSALS_LOGGED)
        th_log_error("room %s, peer %s is refused: %s", peer->room->name, peer->name,
                     th_refusal_text(peer));

    /* A transient peer ends here, and a refused one is stored again without its keys. */
    if (!entry->marks[TH_RX] && !entry->refusal && !excess)
        return 0;
    struct th_peer_version next = {.file_digest = peer->file_digest,
                                   .refusal = excess ? 0 : peer->refusal};
    return th_change_peer(peer, &next, error);
}

static int restore_room(struct th_named_room *room, struct th_entry *entry,
                        const struct th_stored *stored, struct th_error *error)
{
    room->entry = entry;
    room->file_digest = stored->head.file_digest;
    if (!stored->valid) {
        *error = stored->error;
        return -EINVAL;
    }
    room->spec = stored->room_spec;
    return room->handle
               ? th_tables_set_room(room->registry->tables, room->handle, &room->spec, error)
               : 0;
}

static int erase(struct th_state *state, struct th_entry *entry, struct th_error *error)
{
    int result = th_state_stage(state, entry, NULL, NULL, 0, error);
    if (!result)
        th_state_commit(state);
    return result;
}

static int restore_stored(struct th_registry *registry, struct th_entry *entry,
                          struct th_stored *stored, struct th_error *error)
{
    if (!stored->readable)
        return th_fail(error, 503, "state_failed", "state_dir",
                       "holds an entry that this twinhopd cannot read; empty the directory and "
                       "give every peer new keys");
    struct th_named_room *room = th_ensure_room(registry, stored->room);
    if (!room)
        return th_fail_no_memory(error);
    /* A name has two entries only if damage took the record that erased the first. */
    if (stored->head.peer_len ? !!th_find_peer(registry, stored->room, stored->peer)
                              : !!room->entry)
        return erase(registry->config.state, entry, error);
    if (!stored->head.peer_len)
        return restore_room(room, entry, stored, error);
    struct th_named_peer *peer = th_ensure_peer(room, stored->peer, entry);
    return peer ? restore_peer(peer, stored, error) : th_fail_no_memory(error);
}

static int read_batch(struct batch *batch, const struct th_state *state, struct th_entry **entries,
                      struct th_error *error)
{
    int result = 0;
    batch->entries = entries;
    for (; !result && batch->count < BATCH && entries[batch->count]; batch->count++)
        result = th_stored_read(state, entries[batch->count], &batch->stored[batch->count], error);
    return result;
}

static void *decode_batch(void *argument)
{
    struct batch *batch = argument;
    for (size_t i = 0; i < batch->count; i++)
        th_stored_decode(&batch->stored[i]);
    return NULL;
}

static void empty_batch(struct batch *batch)
{
    while (batch->count)
        th_stored_free(&batch->stored[--batch->count]);
}

/* Another core decodes each batch while this one restores the batch before it. */
static int restore_entries(struct th_registry *registry, struct th_entry **entries,
                           struct th_error *error)
{
    struct batch *batches = calloc(2, sizeof(*batches));
    if (!batches)
        return th_fail_no_memory(error);
    int result = 0;
    for (unsigned turn = 0; !result && (*entries || batches[turn].count); turn ^= 1) {
        struct batch *ready = &batches[turn];
        struct batch *next = &batches[turn ^ 1];
        struct th_background decoder = {0};
        result = read_batch(next, registry->config.state, entries, error);
        entries += next->count;
        if (!result &&
            !(ready->count && next->count && th_background_start(&decoder, decode_batch, next)))
            decode_batch(next);
        for (size_t i = 0; !result && i < ready->count; i++)
            result = restore_stored(registry, ready->entries[i], &ready->stored[i], error);
        empty_batch(ready);
        th_background_wait(&decoder);
    }
    empty_batch(&batches[0]);
    empty_batch(&batches[1]);
    free(batches);
    return result;
}

static int restore(struct th_registry *registry, struct th_error *error)
{
    struct th_entry **entries = th_state_entries(registry->config.state);
    if (!entries)
        return th_fail_no_memory(error);
    size_t count = 0;
    while (entries[count])
        count++;
    th_tables_expect(registry->tables, count);
    int result = restore_entries(registry, entries, error);
    th_tables_expect(registry->tables, 0);
    free(entries);
    if (result)
        return result;

    th_prune_rooms(registry);
    if (registry->totals.refused_peers > REFUSALS_LOGGED)
        th_log_error("%u peers are refused in all, and need new keys; the API lists them by room",
                     registry->totals.refused_peers);
    return 0;
}

int th_registry_new(struct th_registry **registry, const struct th_registry_config *config,
                    struct th_error *error)
{
    struct th_registry *made = calloc(1, sizeof(*made));
    if (!made)
        return th_fail_no_memory(error);
    made->config = *config;
    TAILQ_INIT(&made->rooms);
    made->tables = th_tables_new(config->datapath);
    int result = made->tables ? th_notices_start(made) : -ENOMEM;
    result = result ? th_fail_no_memory(error) : restore(made, error);
    if (result) {
        th_registry_free(made);
        return result;
    }
    *registry = made;
    return 0;
}

void th_registry_free(struct th_registry *registry)
{
    if (!registry)
        return;
    th_notices_stop(registry);
    th_captures_free(registry);
    for (struct th_named_room *room = TAILQ_FIRST(&registry->rooms), *after; room; room = after) {
        after = TAILQ_NEXT(room, link);
        for (struct th_named_peer *peer = TAILQ_FIRST(&room->peers), *next; peer; peer = next) {
            next = TAILQ_NEXT(peer, link);
            th_suspend_peer(peer);
        }
        if (room->handle)
            th_tables_free_room(room->handle);
        th_free_named_room(room);
    }
    if (registry->tables)
        th_tables_free(registry->tables);
    th_hash_free(&registry->room_index);
    th_hash_free(&registry->peer_index);
    free(registry);
}
