/* Replaces the journal with the fewest records that describe the same state. */
#pragma once

#include "control/state/store.h"

/* Returns 0 or a negative errno. The new journal lasts through a power loss only after a sync. */
int th_store_rewrite(struct th_state *state);
/* These rewrite and sync. A failure is logged, and the relay goes on. */
void th_store_compact(struct th_state *state);
void th_store_compact_if_large(struct th_state *state);
