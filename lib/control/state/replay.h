/* Applies the journal's records to the state in memory. */
#pragma once

#include "control/state/journal.h"

/* A th_journal_replay_fn whose context is the state. Returns 0 or a negative errno. */
int th_store_replay(void *context, const struct th_journal_record *record, uint64_t offset);
