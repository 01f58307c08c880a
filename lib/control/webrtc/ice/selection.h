/* Decides which path is in use, and whether the client is still there. */
#pragma once

#include "control/webrtc/ice/agent.h"

/* A fresh check passed. */
void th_ice_note_check(struct th_ice *ice, const struct th_address *source, bool nominates,
                       uint64_t now_us);
/* A check has come again, from another `source`. True if `copy` overtook it; its move is undone. */
bool th_ice_note_original(struct th_ice *ice, const struct th_address *source,
                          const struct th_ice_check *copy, uint64_t now_us);
/* The handshake went on at `source`. A client may use any checked path until it nominates one. */
void th_ice_note_handshake(struct th_ice *ice, const struct th_address *source, uint64_t now_us);
/* So many fresh authentic packets came on the path in use since the last call. */
void th_ice_note_packets(struct th_ice *ice, uint64_t count, uint64_t now_us);

/* Leaves a silent path for one that the client checks. False if none was heard for `timeout_us`. */
bool th_ice_check_liveness(struct th_ice *ice, uint64_t timeout_us, uint64_t now_us);
