/* The state in memory, and the writes that must keep its two files in step. */
#pragma once

#include "control/state/journal.h"
#include "control/state/key_marks.h"
#include "control/state/records.h"
#include "control/state/retired.h"

struct th_state {
    int dir;
    struct th_journal journal;
    struct th_ledger ledger;
    struct th_retired retired;
    struct th_hash entries;
    struct th_status_record status;
    uint64_t last_id;
    uint64_t entry_bytes;   /* the entries' current records together */
    uint64_t compact_after; /* after a failed compaction, the size at which to try again */
    unsigned stale_ticks;   /* seconds since a key still on disk was retired, or 0 */
    struct {
        struct th_entry *entry;
        struct th_key_marks *marks[TH_DIRECTIONS];
        uint64_t offset;
        bool erase;
    } staged;
};

/* Those that return an int return 0 or a negative errno. */

/*
 * Returns the space to reserve beyond the journal's end, enough to erase every entry, stop and
 * start.
 */
uint64_t th_store_spare(const struct th_state *state);
int th_store_append(struct th_state *state, const struct th_journal_record *record);
int th_store_sync(struct th_state *state);
/* Makes `status` durable. */
int th_store_save_status(struct th_state *state);
