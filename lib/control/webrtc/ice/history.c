#include "control/webrtc/ice/history.h"

#include <stdlib.h>

#include "control/state/hash.h"
#include "rtp/bytes.h"

#define FIRST_CAPACITY 64

static uint64_t fold(const uint8_t id[TH_STUN_ID_LEN])
{
    return th_hash_mix(th_hash_mix(th_load64(id)) ^ th_load32(id + 8));
}

struct th_ice_check *th_ice_history_recent(struct th_ice_history *history,
                                           const uint8_t id[TH_STUN_ID_LEN])
{
    uint64_t folded = fold(id);
    for (size_t i = 0; i < TH_ICE_RECENT && i < history->recent_count; i++) {
        if (history->recent[i].id == folded)
            return &history->recent[i];
    }
    return NULL;
}

static size_t lower_bound(const struct th_ice_history *history, uint32_t id)
{
    size_t low = 0;
    for (size_t high = history->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (history->ids[middle] < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool make_room(struct th_ice_history *history)
{
    if (history->count < history->capacity)
        return true;
    size_t capacity = history->capacity ? 2 * history->capacity : FIRST_CAPACITY;
    uint32_t *ids =
        capacity <= TH_ICE_HISTORY_MAX ? reallocarray(history->ids, capacity, sizeof(*ids)) : NULL;
    if (!ids)
        return false;
    history->ids = ids;
    history->capacity = capacity;
    return true;
}

enum th_ice_freshness th_ice_history_add(struct th_ice_history *history,
                                         const uint8_t id[TH_STUN_ID_LEN],
                                         struct th_ice_check check)
{
    uint64_t folded = fold(id);
    size_t at = lower_bound(history, (uint32_t)folded);
    if (at < history->count && history->ids[at] == (uint32_t)folded)
        return TH_ICE_REPLAYED;
    /* Once an id has gone unrecorded the history stays incomplete, even if memory comes free. */
    history->full = history->full || !make_room(history);
    if (history->full)
        return TH_ICE_UNRECORDED;
    memmove(history->ids + at + 1, history->ids + at, (history->count++ - at) * sizeof(uint32_t));
    history->ids[at] = (uint32_t)folded;
    check.id = folded;
    history->recent[history->recent_count++ % TH_ICE_RECENT] = check;
    return TH_ICE_FRESH;
}

void th_ice_history_free(struct th_ice_history *history)
{
    free(history->ids);
}
