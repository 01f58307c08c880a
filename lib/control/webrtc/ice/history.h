/* The transaction ids of a session's checks. Only authentic checks are added. */
#pragma once

#include "control/webrtc/common/clock.h"
#include "control/webrtc/ice/stun.h"

#define TH_ICE_RECENT 64          /* checks whose source is known, so that they can be repeated */
#define TH_ICE_HISTORY_MAX 262144 /* ids, of 4 bytes each */
#define TH_ICE_RACE_US (2000 * TH_MS_US) /* how far a copy may be ahead of its original */

enum th_ice_freshness {
    TH_ICE_FRESH,
    TH_ICE_REPEATED, /* a retransmission, which is answered and proves nothing */
    TH_ICE_REPLAYED,
    TH_ICE_UNRECORDED, /* not seen, but the history is full and may have missed it */
};

struct th_ice_check {
    uint64_t id; /* a hash of the transaction id, which the history fills in */
    struct th_address source;
    struct th_address selected; /* the path that was in use when it came */
    uint64_t time_us;
};

/* All zeros is an empty history. */
struct th_ice_history {
    struct th_ice_check recent[TH_ICE_RECENT];
    uint64_t recent_count;
    uint32_t *ids; /* the low 32 bits of each hash, sorted */
    size_t count;
    size_t capacity;
    bool full;
};

/* Returns the record of this check if it is one of the latest TH_ICE_RECENT, or else NULL. */
struct th_ice_check *th_ice_history_recent(struct th_ice_history *history,
                                           const uint8_t id[TH_STUN_ID_LEN]);
/*
 * Records a check. A replay is never reported as fresh. Because ids are hashed, at most one fresh
 * check in 16,384 is reported as a replay.
 */
enum th_ice_freshness th_ice_history_add(struct th_ice_history *history,
                                         const uint8_t id[TH_STUN_ID_LEN],
                                         struct th_ice_check check);
void th_ice_history_free(struct th_ice_history *history);
