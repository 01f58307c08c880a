/*
 * The state that outlives the process. It holds entries, the keys that they own, and the keys that
 * are retired. Only the registry knows what the data of an entry means. Only the control core may
 * call these functions, and docs/state.md describes the format.
 *
 * Calls that take an `error` return 0 or a negative errno, and change nothing when they fail.
 */
#pragma once

#include <stdbool.h>

#include "control/state/entry.h"

/* Returns a salted hash of `data`, which is never 0. */
uint64_t th_state_digest(const struct th_state *state, const void *data, size_t len);
/*
 * Master keys and salts that yield the same session keys get the same fingerprint. `state` may be
 * NULL.
 */
uint64_t th_state_fingerprint(const struct th_state *state, const uint8_t *master, size_t len);

enum th_key_status {
    TH_KEY_NEW,
    TH_KEY_IN_USE,
    TH_KEY_RETIRED,
};

enum th_key_status th_state_key_status(const struct th_state *state, uint64_t fingerprint);

/* Makes the marks of a new key. Until an entry has them, cancelling leaves the key unused. */
int th_state_reserve_key(struct th_state *state, uint64_t fingerprint, struct th_key_marks **marks,
                         struct th_error *error);
void th_state_cancel_key(struct th_key_marks *marks);

/*
 * Whether the journal has lost records, so that any key in the configuration file may have been
 * used.
 */
bool th_state_lost_records(const struct th_state *state);
/*
 * Notes durably, before their first use, that these keys are in the configuration file. If records
 * were lost it retires them instead, after which th_state_lost_records is false.
 */
int th_state_note_configured_keys(struct th_state *state, const uint64_t *fingerprints,
                                  size_t count, struct th_error *error);

/* Reads the entry's stored data, which the caller wipes and frees. */
int th_state_read(const struct th_state *state, const struct th_entry *entry, char **data,
                  size_t *len, struct th_error *error);

/*
 * Writes the entry's next keys and data to the journal. A NULL `data` erases the entry. From here
 * on the change survives kill -9. The caller commits or aborts it before any other change. A change
 * with no keys (`marks` may be NULL) and less data than before works on a full disk too.
 */
int th_state_stage(struct th_state *state, struct th_entry *entry,
                   struct th_key_marks *const *marks, const void *data, size_t len,
                   struct th_error *error);
/*
 * Retires the keys that the entry gave up, none of whose marks may be held. Frees an erased entry.
 */
void th_state_commit(struct th_state *state);
void th_state_abort(struct th_state *state);

/*
 * Call this once a second. It starts a sync in the background, and in time compacts the journal so
 * that retired keys leave the disk.
 */
void th_state_tick(struct th_state *state);
