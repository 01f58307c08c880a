/* The entries of the state in memory. Each stands for one stored peer or room. */
#pragma once

#include "control/state/hash.h"
#include "control/state/ledger.h"

struct th_state;

/* The reason why keys are no longer safe to use. The values are stored. */
enum th_refusal {
    TH_REFUSAL_NONE,
    TH_REFUSAL_POWER_LOSS,
    TH_REFUSAL_MARKS,
    TH_REFUSAL_JOURNAL,
    TH_REFUSAL_RETIRED,
};

/* The state owns each entry. Other code may read it, and may write only `owner`. */
struct th_entry {
    struct th_node node;                       /* its key is the id, which is never 0 */
    struct th_key_marks *marks[TH_DIRECTIONS]; /* both or neither */
    void *owner;
    uint64_t offset;
    uint32_t size;   /* of its record; 0 until one is committed */
    uint8_t refusal; /* enum th_refusal, if its keys were retired at start-up */
};

/* Makes an entry that is not stored yet. Returns NULL if there is no memory. */
struct th_entry *th_state_new_entry(struct th_state *state);
/* Frees an entry. Outside this folder, use it only for an entry that was never stored. */
void th_state_drop_entry(struct th_state *state, struct th_entry *entry);
struct th_entry *th_state_find(const struct th_state *state, uint64_t id);
/*
 * Returns an array of all entries, oldest first and ending in NULL, which the caller frees. Returns
 * NULL if there is no memory.
 */
struct th_entry **th_state_entries(const struct th_state *state);

/* The rest is for this folder alone, as it replays or commits a record. */

struct th_entry *th_state_add_entry(struct th_state *state, uint64_t id);
/*
 * Gives the entry these keys, and retires those that they replace. The caller has reserved room for
 * two retired keys.
 */
void th_entry_set_marks(struct th_state *state, struct th_entry *entry,
                        struct th_key_marks *const marks[TH_DIRECTIONS]);
void th_entry_set_record(struct th_state *state, struct th_entry *entry, uint64_t offset,
                         uint32_t size);
