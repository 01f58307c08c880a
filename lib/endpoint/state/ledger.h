/*
 * The ledger: a directory with a file of marks for each key that this user's endpoints have had. A
 * file is named by its key's fingerprint, so it is found by whatever path the key came.
 */
#pragma once

#include <limits.h>

#include "endpoint/state/mark_file.h"

enum th_key_role {
    TH_ROLE_SEND_KEY,
    TH_ROLE_INNER_KEY, /* or the EKT key; participants may share either */
    TH_ROLE_RECEIVE_KEY,
    TH_KEY_ROLES,
};

/* One key's file in the ledger. A zeroed one is closed. */
struct th_ledger_file {
    bool open;
    struct th_key_id key;
    struct th_mark_file marks; /* closed if the ledger cannot be written */
    int guard;                 /* the socket that keeps other endpoints from this key, or -1 */
};

/* Returns false if the environment names no place for the ledger. */
bool th_ledger_file_path(const struct th_key_id *key, enum th_key_role role, char path[PATH_MAX]);

/*
 * Prints the reason if it fails. Having no writable ledger is only a warning. Close the entry
 * whatever the result.
 */
bool th_ledger_file_open(struct th_ledger_file *entry, const struct th_key_id *key,
                         enum th_key_role role);
void th_ledger_file_close(struct th_ledger_file *entry);
