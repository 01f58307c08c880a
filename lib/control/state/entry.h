/* The entries of the state in memory. Each stands for one stored peer or room. */
#pragma once

#include "control/state/hash.h"
#include "control/state/ledger.h"

struct th_state;

/* Why keys are no longer safe to use. The values are stored. */
enum th_refusal {
    TH_REFUSAL_NONE,
    TH_REFUSAL_POWER_LOSS,
    TH_REFUSAL_MARKS,
    TH_REFUSAL_JOURNAL,
    TH_REFUSAL_RETIRED,
};

/* The state owns it. Others read it, and write `owner`. */
struct th_entry {
    struct th_node node;                       /* its key is the id, which is never 0 */
    struct th_key_marks *marks[TH_DIRECTIONS]; /* both or neither */
    void *owner;
    uint64_t offset;
    uint32_t size;   /* of its record; 0 until one is committed */
    uint8_t refusal; /* enum th_refusal, if opening the state took its books away */
};

/* An entry that is not stored yet, or NULL if there is no memory. */
struct th_entry *th_state_new_entry(struct th_state *state);
/* Only for one that was never stored. */
void th_state_drop_entry(struct th_state *state, struct th_entry *entry);
struct th_entry *th_state_find(const struct th_state *state, uint64_t id);
/* All of them, oldest first and then NULL, for the caller to free; NULL if there is no memory. */
struct th_entry **th_state_entries(const struct th_state *state);

/* The rest is for this folder alone, as it replays or commits a record. */

struct th_entry *th_state_add_entry(struct th_state *state, uint64_t id);
/* Gives the entry these books, and retires its others. It needs room for two in `retired`. */
void th_entry_set_marks(struct th_state *state, struct th_entry *entry,
                        struct th_key_marks *const marks[TH_DIRECTIONS]);
void th_entry_set_record(struct th_state *state, struct th_entry *entry, uint64_t offset,
                         uint32_t size);
