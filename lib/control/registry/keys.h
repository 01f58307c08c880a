/* Enforces that a master key serves one direction of one peer, once. */
#pragma once

#include "control/registry/names.h"

/* The names of the two keys in a spec, "rx_key" and "tx_key". */
extern const char *const th_key_fields[TH_DIRECTIONS];

/* Compares the keys in constant time. */
bool th_same_keys(const struct th_peer_spec *a, const struct th_peer_spec *b);

/* `state` may be NULL. */
void th_spec_fingerprints(const struct th_state *state, const struct th_peer_spec *spec,
                          uint64_t fingerprints[TH_DIRECTIONS]);

/* Whether `peer`, which may be NULL for a new one, may have these keys under that suite. */
int th_check_keys(const struct th_state *state, const struct th_named_peer *peer,
                  enum th_suite suite, const uint64_t fingerprints[TH_DIRECTIONS],
                  struct th_error *error);

/* Checks the keys. An unchanged key keeps the peer's marks, and a new key is reserved. */
int th_reserve_keys(const struct th_named_peer *peer, const struct th_peer_spec *spec,
                    struct th_key_marks *marks[TH_DIRECTIONS], struct th_error *error);
/* Cancels the keys that were newly reserved. Call it after any failure. */
void th_cancel_keys(const struct th_named_peer *peer,
                    struct th_key_marks *const marks[TH_DIRECTIONS]);
