/*
 * Reads the marks file at start-up, trusting nothing in it. The calls come in this order, after the
 * journal has named the keys that are in use.
 */
#pragma once

#include "control/state/key_marks.h"

/* Returns the fingerprint in a slot that is a head, or 0. */
uint64_t th_ledger_head_at(const struct th_ledger *ledger, uint32_t slot);
/* Gives a head to each key whose marks are all there and undamaged. */
void th_ledger_audit(struct th_ledger *ledger);
/* Gives the remaining keys their marks, and frees every other slot. Returns 0 or -ENOMEM. */
int th_ledger_sweep(struct th_ledger *ledger);
