/* What the tables are told about a peer that is to be added or replaced. */
#pragma once

#include "control/config/spec.h"
#include "control/state/ledger.h"

/* The spec and the marks must last until a later committed change replaces or removes them. */
struct th_peer_request {
    uint64_t id; /* for notices */
    const struct th_peer_spec *spec;
    struct th_key_marks *rx_marks; /* other marks than before mean a rekey */
    struct th_key_marks *tx_marks;
    struct th_address address; /* the spec's, or the learned one; may be unset */
    const uint8_t *mac;        /* of the next hop, or NULL while that is not known */
};
