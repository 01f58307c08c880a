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
    TH_ICE_UNRECORDED, /* it is in no record, but the history is full and so has gaps */
};

struct th_ice_check {
    uint64_t id; /* folded, by the history */
    struct th_address source;
    struct th_address selected; /* the path that was in use when it came */
    uint64_t time_us;
};

/* All zeros is an empty history. */
struct th_ice_history {
    struct th_ice_check recent[TH_ICE_RECENT];
    uint64_t recent_count;
    uint32_t *ids; /* folded further, and sorted */
    size_t count;
    size_t capacity;
    bool full;
};

/* NULL unless it is one of the latest checks. */
struct th_ice_check *th_ice_history_recent(struct th_ice_history *history,
                                           const uint8_t id[TH_STUN_ID_LEN]);
/* Never takes a replay for fresh. Takes at most one fresh check in 16,384 for a replay. */
enum th_ice_freshness th_ice_history_add(struct th_ice_history *history,
                                         const uint8_t id[TH_STUN_ID_LEN],
                                         struct th_ice_check check);
void th_ice_history_free(struct th_ice_history *history);
