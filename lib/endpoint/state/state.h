/*
 * What an endpoint remembers of its keys. Each mark is written to the state file, which travels
 * with the key file, and to the ledger, which follows the key; the higher of the two counts. A mark
 * of what is sent reaches the disk before any packet below it leaves.
 */
#pragma once

#include "endpoint/state/ledger.h"

/* A zeroed state is closed. */
struct th_key_state {
    struct th_mark_file file;
    struct th_ledger_file keys[TH_KEY_ROLES];
    struct th_ledger_file old_receive_key; /* still accepted for a while */
    bool warned_of_received;
};

/* Where a key file was found, and what it holds. */
struct th_key_state_request {
    const char *state_path;
    const char *keys_path; /* NULL for standard input */
    const struct th_key_id *keys[TH_KEY_ROLES];
    const struct th_key_id *aliases[TH_KEY_ROLES]; /* a key's other fingerprint, or NULL */
};

/*
 * Opens into `next`, which is zeroed, the files that `current` does not have open already, and
 * imports what other files know of their keys. Prints the reason if it fails. The caller then
 * closes or commits `next`. No open mark of `current` may have values reserved.
 */
bool th_key_state_prepare(struct th_key_state *current, const struct th_key_state_request *request,
                          struct th_key_state *next);
void th_key_state_commit(struct th_key_state *current, struct th_key_state *next);
void th_key_state_close(struct th_key_state *state);
