/*
 * Moving one mark. A sender reserves values ahead, under the ledger's lock and above all that the
 * files show. So even two endpoints that share an inner key and an SSRC never get the same value.
 */
#pragma once

#include "endpoint/state/state.h"

/* One mark while it is in use. A zeroed one is closed. */
struct th_endpoint_mark {
    bool open;
    struct th_mark_name name;
    uint64_t floor;    /* others may have used anything below */
    uint64_t next;     /* one above the highest used */
    uint64_t reserved; /* what the files say; at least `next` */
};

/* This and th_key_mark_claim() print the reason and return -EIO if a file fails. */
int th_key_mark_open(struct th_key_state *state, struct th_endpoint_mark *mark,
                     const struct th_mark_name *name);
/* Returns 0 once it is safe to send `value`, or -EEXIST if it is below the mark's floor. */
int th_key_mark_claim(struct th_key_state *state, struct th_endpoint_mark *mark, uint64_t value);
/* Notes that `value` was received. It is written at once, which is enough to outlast a crash. */
void th_key_mark_note(struct th_key_state *state, struct th_endpoint_mark *mark, uint64_t value);
/* Gives back what was reserved and not used, so that a later run leaves no gap. */
void th_key_mark_release(struct th_key_state *state, struct th_endpoint_mark *mark);

/*
 * Takes an epoch that no run has announced under this EKT key (RFC 8870 4.1). Prints the reason if
 * it fails.
 */
bool th_key_mark_take_epoch(struct th_mark_file *file, struct th_mark_file *ledger,
                            struct th_key_id key, uint16_t *epoch);
