/*
 * Moving one mark. A sender reserves values ahead, under the ledger's lock and above all that the
 * files show. So even two endpoints that share an inner key and an SSRC never get the same value.
 */
#pragma once

#include "endpoint/state/state.h"

/* One count of one SSRC, while it is in use. Zeroed, it is closed. */
struct th_key_mark {
    bool open;
    struct th_mark_name name;
    uint64_t floor;    /* others may have used anything below */
    uint64_t next;     /* one above the highest used */
    uint64_t reserved; /* what the files say; at least `next` */
};

/* This and th_key_mark_claim() return -EIO, having said why, if a file fails. */
int th_key_mark_open(struct th_key_state *state, struct th_key_mark *mark,
                     const struct th_mark_name *name);
/* Returns 0 once it is safe to send `value`, or -EEXIST if it is below the mark's floor. */
int th_key_mark_claim(struct th_key_state *state, struct th_key_mark *mark, uint64_t value);
/* Notes that `value` was received. It is written at once, which is enough to outlast a crash. */
void th_key_mark_note(struct th_key_state *state, struct th_key_mark *mark, uint64_t value);
/* Gives back what was reserved and not used, so that a later run leaves no gap. */
void th_key_mark_release(struct th_key_state *state, struct th_key_mark *mark);

/* Takes an epoch that no run has announced under this EKT key (RFC 8870 4.1), or says why not. */
bool th_key_mark_take_epoch(struct th_mark_file *file, struct th_mark_file *ledger,
                            struct th_key_id key, uint16_t *epoch);
