/*
 * A burst is forwarded in parts, and these fetch what the next two parts will touch. Each step
 * follows the pointers in the lines that the one before has fetched.
 */
#pragma once

#include "datapath/ingress/ingress.h"

/*
 * Chooses the part that starts at `first`, and returns its end. Fetches its streams' keys, marks
 * and legs, and the start of each frame. Frames for other workers are left where they are.
 */
unsigned th_prefetch_part(const struct th_crypto *crypto, const struct th_arrival *arrivals,
                          unsigned first, unsigned count);

/* Fetches the rest of those frames. */
void th_prefetch_tails(const struct th_arrival *arrivals, unsigned count);

/* Fetches the subscribers of a part, and what its observed streams keep. */
void th_prefetch_subscribers(const struct th_crypto *crypto, const struct th_arrival *arrivals,
                             unsigned count);

/* For the part that is about to be opened. */
void th_prefetch_subscriber_states(const struct th_arrival *arrivals, unsigned count);
