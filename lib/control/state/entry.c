#include "control/state/entry.h"

#include <stdlib.h>

#include "control/state/store.h"

struct th_entry *th_state_add_entry(struct th_state *state, uint64_t id)
{
    struct th_entry *entry = calloc(1, sizeof(*entry));
    if (!entry)
        return NULL;
    entry->node.key = id;
    th_hash_add(&state->entries, &entry->node);
    if (id > state->last_id)
        state->last_id = id;
    return entry;
}

struct th_entry *th_state_new_entry(struct th_state *state)
{
    return th_state_add_entry(state, state->last_id + 1);
}

void th_state_drop_entry(struct th_state *state, struct th_entry *entry)
{
    state->entry_bytes -= entry->size;
    th_hash_remove(&state->entries, &entry->node);
    free(entry);
}

struct th_entry *th_state_find(const struct th_state *state, uint64_t id)
{
    struct th_node *node = th_hash_find(&state->entries, id);
    return node ? TH_CONTAINER(node, struct th_entry, node) : NULL;
}

static int by_id(const void *a, const void *b)
{
    uint64_t first = (*(struct th_entry *const *)a)->node.key;
    uint64_t second = (*(struct th_entry *const *)b)->node.key;
    return (first > second) - (first < second);
}

struct th_entry **th_state_entries(const struct th_state *state)
{
    struct th_entry **entries = calloc(state->entries.count + 1, sizeof(struct th_entry *));
    if (!entries)
        return NULL;
    size_t count = 0;
    for (struct th_node *node = NULL; (node = th_hash_walk(&state->entries, node));)
        entries[count++] = TH_CONTAINER(node, struct th_entry, node);
    qsort(entries, count, sizeof(struct th_entry *), by_id);
    return entries;
}

void th_entry_set_marks(struct th_state *state, struct th_entry *entry,
                        struct th_key_marks *const marks[TH_DIRECTIONS])
{
    for (unsigned i = 0; i < TH_DIRECTIONS; i++) {
        struct th_key_marks *old = entry->marks[i];
        entry->marks[i] = marks[i];
        if (!old || old == marks[i])
            continue;
        th_retired_add(&state->retired, th_key_marks_fingerprint(old));
        th_key_marks_erase(old);
        if (!state->stale_ticks)
            state->stale_ticks = 1;
    }
}

void th_entry_set_record(struct th_state *state, struct th_entry *entry, uint64_t offset,
                         uint32_t size)
{
    state->entry_bytes = state->entry_bytes - entry->size + size;
    entry->offset = offset;
    entry->size = size;
}
