/* Decides which path is in use, and whether the client is still there. */
#pragma once

#include "control/webrtc/ice/agent.h"

/* Notes that a fresh check from `source` has passed. */
void th_ice_note_check(struct th_ice *ice, const struct th_address *source, bool nominates,
                       uint64_t now_us);
/*
 * Notes that a check has come a second time, from another `source`. Returns true if this is the
 * original and `copy` overtook it. Any change of path that the copy caused is then undone.
 */
bool th_ice_note_original(struct th_ice *ice, const struct th_address *source,
                          const struct th_ice_check *copy, uint64_t now_us);
/*
 * Notes that the DTLS handshake went on at `source`. A client may use any checked path until it
 * nominates one.
 */
void th_ice_note_handshake(struct th_ice *ice, const struct th_address *source, uint64_t now_us);
/* Notes that `count` fresh authentic packets came on the path in use since the last call. */
void th_ice_note_packets(struct th_ice *ice, uint64_t count, uint64_t now_us);

/*
 * Moves from a silent path to one that the client is checking. Returns false if nothing has been
 * heard for `timeout_us`.
 */
bool th_ice_check_liveness(struct th_ice *ice, uint64_t timeout_us, uint64_t now_us);
