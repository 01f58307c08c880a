/*
 * What outlives the process: entries, whose data is the registry's business, the keys that they
 * own, and the keys that are retired. For the control core alone. docs/state.md has the format.
 * Calls that take an `error` return 0 or a negative errno, and change nothing when they fail.
 */
#pragma once

#include <stdbool.h>

#include "control/state/entry.h"

/* A salted hash of `data`, never 0. */
uint64_t th_state_digest(const struct th_state *state, const void *data, size_t len);
/* The same for every master key and salt that yield the same session keys. `state` may be NULL. */
uint64_t th_state_fingerprint(const struct th_state *state, const uint8_t *master, size_t len);

enum th_key_status {
    TH_KEY_NEW,
    TH_KEY_IN_USE,
    TH_KEY_RETIRED,
};

enum th_key_status th_state_key_status(const struct th_state *state, uint64_t fingerprint);

/* Opens the book of a new key. Until an entry has it, unclaiming leaves the key new. */
int th_state_reserve_key(struct th_state *state, uint64_t fingerprint, struct th_key_marks **marks,
                         struct th_error *error);
void th_state_cancel_key(struct th_key_marks *marks);

/* The journal has lost records, so any key in the configuration file may have been used. */
bool th_state_lost_records(const struct th_state *state);
/*
 * Notes durably, before their first use, that these keys are in the configuration file. If the
 * state has forgotten, it retires them instead, and that ends the doubt.
 */
int th_state_note_configured_keys(struct th_state *state, const uint64_t *fingerprints,
                                  size_t count, struct th_error *error);

/* The stored data, for the caller to wipe and free. */
int th_state_read(const struct th_state *state, const struct th_entry *entry, char **data,
                  size_t *len, struct th_error *error);

/*
 * Writes the entry's next books and data; a NULL `data` erases it. From here on the change survives
 * kill -9. Commit or abort follows before any other change. With no books (`marks` may be NULL) and
 * less data than before, it works on a full disk.
 */
int th_state_stage(struct th_state *state, struct th_entry *entry,
                   struct th_key_marks *const *marks, const void *data, size_t len,
                   struct th_error *error);
/* Retires the books that the entry gave up, in which no mark may be held. Frees an erased entry. */
void th_state_commit(struct th_state *state);
void th_state_abort(struct th_state *state);

/* Once a second: starts a sync in the background, and in time rids the disk of retired keys. */
void th_state_tick(struct th_state *state);
