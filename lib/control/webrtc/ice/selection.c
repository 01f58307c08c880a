#include "control/webrtc/ice/selection.h"

#include <sys/param.h>

/* Consent checks come up to 6 s apart (RFC 7675 5.1), so a shorter silence says nothing. */
#define QUIET_SILENCE_US (6500 * TH_MS_US)
#define STREAMING_SILENCE_US (1500 * TH_MS_US)
/* Packets are streaming once this many have come, with no longer pause between them. */
#define STREAMING_GAP_US (600 * TH_MS_US)
#define STREAMING_PACKETS 5
/* For how long packets may go on arriving on a path that the client has left. */
#define LATE_PACKETS_US (2000 * TH_MS_US)

static void select_path(struct th_ice *ice, const struct th_address *address, uint64_t now_us)
{
    if (th_address_equal(address, &ice->selected))
        return;
    ice->selected = *address;
    ice->selected_us = now_us;
    ice->packet_run = 0;
}

void th_ice_note_check(struct th_ice *ice, const struct th_address *source, bool nominates,
                       uint64_t now_us)
{
    /*
     * Once a copy has overtaken a check, even a nomination from another address must wait until the
     * path in use is silent.
     */
    if (nominates && (!ice->raced || th_address_equal(source, &ice->selected)))
        ice->nominated = *source;
    bool has_packets = ice->packet_us && now_us - ice->packet_us < STREAMING_SILENCE_US;
    /* A nominated path that was left for its silence takes over again if the other is unused. */
    if (!th_address_is_set(&ice->selected) ||
        (th_address_equal(source, &ice->nominated) && (nominates || !has_packets)))
        select_path(ice, source, now_us);
    /* Consent is for one path (RFC 7675 5.1), so checks on the others keep nothing alive. */
    if (!th_address_equal(source, &ice->selected))
        return;
    ice->checked_us = ice->heard_us = now_us;
    if (now_us - ice->packet_us > STREAMING_GAP_US)
        ice->packet_run = 0;
}

bool th_ice_note_original(struct th_ice *ice, const struct th_address *source,
                          const struct th_ice_check *copy, uint64_t now_us)
{
    if (now_us - copy->time_us > TH_ICE_RACE_US)
        return false;
    if (th_address_equal(source, &ice->selected))
        return true;
    if (!th_address_equal(source, &copy->selected))
        return false;
    select_path(ice, source, now_us);
    ice->nominated = *source;
    ice->raced = true;
    return true;
}

void th_ice_note_handshake(struct th_ice *ice, const struct th_address *source, uint64_t now_us)
{
    if (!th_address_is_set(&ice->nominated))
        select_path(ice, source, now_us);
}

void th_ice_note_packets(struct th_ice *ice, uint64_t count, uint64_t now_us)
{
    if (!count)
        return;
    ice->packet_run = count + (now_us - ice->packet_us <= STREAMING_GAP_US ? ice->packet_run : 0);
    ice->packet_us = ice->heard_us = now_us;
}

/*
 * Returns the newest of the paths that were checked since the one in use fell silent, or just
 * before. Returns NULL if there is none.
 */
static const struct th_ice_path *successor(const struct th_ice *ice)
{
    const struct th_ice_path *newest = NULL;
    for (const struct th_ice_path *path = ice->paths; path < ice->paths + TH_ICE_PATHS; path++) {
        if (path->ice && !th_address_equal(&path->address, &ice->selected) &&
            path->last_us > ice->checked_us && path->last_us + LATE_PACKETS_US >= ice->heard_us &&
            (!newest || path->first_us > newest->first_us))
            newest = path;
    }
    return newest;
}

/*
 * Returns how long the path in use must be silent before `path` replaces it. A path that was
 * already checked while the one in use was alive is a spare, so its checks do not show that the
 * client has moved.
 */
static uint64_t silence_needed(const struct th_ice *ice, const struct th_ice_path *path)
{
    bool is_spare =
        path->first_us < ice->checked_us || path->first_us + LATE_PACKETS_US < ice->heard_us;
    return ice->packet_run >= STREAMING_PACKETS && !is_spare ? STREAMING_SILENCE_US
                                                             : QUIET_SILENCE_US;
}

bool th_ice_check_liveness(struct th_ice *ice, uint64_t timeout_us, uint64_t now_us)
{
    const struct th_ice_path *path = successor(ice);
    if (path && now_us - ice->heard_us >= MIN(silence_needed(ice, path), timeout_us)) {
        select_path(ice, &path->address, now_us);
        ice->checked_us = path->last_us;
        ice->heard_us = MAX(ice->heard_us, path->last_us);
    }
    /* Packets on a new path count only from the move on, so they are given time to come. */
    return now_us - ice->heard_us < timeout_us ||
           now_us - ice->selected_us < MIN(STREAMING_SILENCE_US, timeout_us);
}
