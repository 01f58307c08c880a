#include "control/state/compact.h"

#include <string.h>

#include "control/state/entry.h"
#include "log/log.h"

#define FINGERPRINTS_PER_RECORD 512
#define GARBAGE_ALLOWED ((uint64_t)4 << 20)

/* Zeros are left out. The records are kept short, so that one damaged byte loses few keys. */
static void write_fingerprints(struct th_rewrite *rewrite, enum th_record_type type,
                               const uint64_t *values, size_t from, size_t to)
{
    uint64_t batch[FINGERPRINTS_PER_RECORD];
    while (from < to) {
        size_t count = 0;
        for (; from < to && count < FINGERPRINTS_PER_RECORD; from++)
            if (values[from])
                batch[count++] = values[from];
        struct th_journal_record record = {
            .type = type, .body = batch, .body_len = count * sizeof(*batch)};
        if (count)
            th_rewrite_add(rewrite, &record);
    }
}

static void write_retired(struct th_rewrite *rewrite, const struct th_retired *retired)
{
    write_fingerprints(rewrite, TH_RECORD_RETIRED, retired->queue, retired->oldest,
                       retired->recent.count);
    write_fingerprints(rewrite, TH_RECORD_RETIRED, retired->queue, 0, retired->oldest);
    write_fingerprints(rewrite, TH_RECORD_CONFIGURED_RETIRED, retired->permanent.cells, 0,
                       retired->permanent.size);
    write_fingerprints(rewrite, TH_RECORD_CONFIGURED, retired->configured.cells, 0,
                       retired->configured.size);
}

int th_store_rewrite(struct th_state *state)
{
    struct th_rewrite rewrite;
    th_rewrite_start(&rewrite, &state->journal);
    th_rewrite_add(&rewrite, &(struct th_journal_record){.type = TH_RECORD_STATUS,
                                                         .head = &state->status,
                                                         .head_len = sizeof(state->status)});
    write_retired(&rewrite, &state->retired);
    for (struct th_node *node = NULL; (node = th_hash_walk(&state->entries, node));) {
        const struct th_entry *entry = TH_CONTAINER(node, struct th_entry, node);
        if (entry->size)
            th_rewrite_copy(&rewrite, entry->offset, entry->size);
    }
    int result = th_rewrite_finish(&rewrite, th_store_spare(state));
    if (result)
        return result;

    uint64_t offset = state->journal.end - state->entry_bytes;
    for (struct th_node *node = NULL; (node = th_hash_walk(&state->entries, node));) {
        struct th_entry *entry = TH_CONTAINER(node, struct th_entry, node);
        entry->offset = offset;
        offset += entry->size;
    }
    return 0;
}

void th_store_compact(struct th_state *state)
{
    int result = th_store_rewrite(state);
    if (!result)
        result = th_store_sync(state);
    if (result) {
        th_log_warning("cannot compact the journal in state_dir: %s", strerror(-result));
        state->compact_after = state->journal.end + GARBAGE_ALLOWED;
        return;
    }
    state->compact_after = 0;
    state->stale_ticks = 0;
}

/*
 * Waits until the journal is twice the size it needs, so each append pays a fixed share of the
 * copying.
 */
void th_store_compact_if_large(struct th_state *state)
{
    const struct th_retired *retired = &state->retired;
    size_t fingerprints =
        retired->recent.count + retired->permanent.count + retired->configured.count;
    uint64_t needed = state->entry_bytes + fingerprints * sizeof(uint64_t);
    if (state->journal.end > 2 * needed + GARBAGE_ALLOWED &&
        state->journal.end > state->compact_after)
        th_store_compact(state);
}
