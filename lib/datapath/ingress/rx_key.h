/* The end of a peer's rx_key: its packet limit, and the overlap after it is replaced. */
#pragma once

#include "datapath/tables/stream.h"

/* How long a replaced rx_key is still accepted. */
#define TH_KEY_OVERLAP (10 * TH_SECOND)

/* Warns once when `used` is half the limit, and stops the key when its total reaches all of it. */
void th_peer_review_rx_limit(struct th_runtime *runtime, struct th_peer *peer, uint64_t used);
/* Wipes the old key, and leaves its memory for the control core to free. */
void th_peer_drop_old_key(struct th_peer *peer);
