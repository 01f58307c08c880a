/*
 * What an endpoint remembers of its keys. Each mark is written to the state file, which travels
 * with the key file, and to the ledger, which follows the key; the higher of the two counts. A mark
 * of what is sent reaches the disk before any packet below it leaves.
 */
#pragma once

#include "ledger.h"

/* Zeroed, it is closed. */
struct th_state {
    struct th_marks file;
    struct th_ledger_entry keys[TH_KEY_ROLES];
    struct th_ledger_entry old_receive_key; /* still accepted for a while */
    bool warned_of_received;
};

/* One count of one SSRC, while it is in use. Zeroed, it is closed. */
struct th_mark {
    bool open;
    struct th_mark_name name;
    uint64_t floor;    /* others may have used anything below */
    uint64_t next;     /* one above the highest used */
    uint64_t reserved; /* what the files say; at least `next` */
};

/* Where a key file was found, and what it holds. */
struct th_state_request {
    const char *state_path;
    const char *keys_path; /* NULL for standard input */
    const struct th_key_id *keys[TH_KEY_ROLES];
    const struct th_key_id *aliases[TH_KEY_ROLES]; /* other fingerprints of the same; or NULL */
};

/*
 * Opens into `next`, which is zeroed, the files that `current` does not have open already, and
 * gathers what else is known of their keys. Says what went wrong. Then `next` is either closed or
 * committed. No mark of `current` may be open with values reserved.
 */
bool th_state_prepare(struct th_state *current, const struct th_state_request *request,
                      struct th_state *next);
void th_state_commit(struct th_state *current, struct th_state *next);
void th_state_close(struct th_state *state);

/* This and th_mark_claim() return -EIO, having said why, if a file fails. */
int th_mark_open(struct th_state *state, struct th_mark *mark, const struct th_mark_name *name);
/* Returns 0 once it is safe to send `value`, or -EEXIST if it is below the mark's floor. */
int th_mark_claim(struct th_state *state, struct th_mark *mark, uint64_t value);
/* Notes that `value` was received. It is written at once, which is enough to outlast a crash. */
void th_mark_note(struct th_state *state, struct th_mark *mark, uint64_t value);
/* Gives back what was reserved and not used, so that a later run leaves no gap. */
void th_mark_settle(struct th_state *state, struct th_mark *mark);

/* Takes an epoch that no run has announced under this EKT key (RFC 8870 4.1), or says why not. */
bool th_take_epoch(struct th_marks *file, struct th_marks *ledger, struct th_key_id key,
                   uint16_t *epoch);
