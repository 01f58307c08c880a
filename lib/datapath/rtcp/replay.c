#include "datapath/rtcp/replay.h"

#include <rte_common.h>

#define WINDOW 64
#define INDEX_BITS 32

/* A mark has room for an index and 17 bits more, so a shared window knows its SSRC by a hash. */
static uint32_t tag_of(uint32_t ssrc)
{
    return ssrc * 0x9e3779b1U >> (2 * INDEX_BITS - TH_MARK_BITS);
}

/* It counts every index below `next` as seen. */
static struct th_rtcp_window window_at(struct th_mark *mark, uint32_t tag, uint32_t next)
{
    return (struct th_rtcp_window){.seen = UINT64_MAX, .mark = mark, .next = next, .tag = tag};
}

static void store(const struct th_rtcp_window *window)
{
    if (window->mark)
        th_mark_store(window->mark, (uint64_t)window->tag << INDEX_BITS | window->next);
}

static void raise_floor(struct th_rtcp_sources *sources, uint32_t floor)
{
    sources->floor = RTE_MAX(sources->floor, floor);
    if (sources->floor_mark)
        th_mark_store(sources->floor_mark, (uint64_t)sources->floor + 1);
}

void th_rtcp_replay_bind(struct th_peer *peer, const struct th_rtcp_marks *marks)
{
    struct th_rtcp_sources *sources = &peer->sources;
    for (unsigned i = 0; i < TH_RTCP_SOURCES; i++) {
        uint64_t value = th_mark_load(marks->sources[i]);
        sources->windows[i] =
            window_at(marks->sources[i], (uint32_t)(value >> INDEX_BITS), (uint32_t)value);
    }
    peer->rx_rtcp = marks->highest;
    peer->has_ended_streams = marks->has_ended_streams;
    sources->floor_mark = marks->floor;
    sources->floor = 0;
    /* The mark is the floor plus one. A state without it knows only the key's highest index. */
    uint64_t stored = th_mark_load(marks->floor);
    raise_floor(sources, (uint32_t)(stored ? stored - 1 : th_mark_load(marks->highest)));
}

void th_rtcp_replay_retire(const struct th_peer *peer, struct th_old_key *old_key)
{
    /*
     * The old key's marks are about to be erased. So a source that has no window must have a higher
     * index than any that the key has seen.
     */
    old_key->sources = peer->sources;
    old_key->sources.floor_mark = NULL;
    old_key->sources.floor = (uint32_t)th_mark_load(peer->rx_rtcp);
    for (unsigned i = 0; i < TH_RTCP_SOURCES; i++)
        old_key->sources.windows[i].mark = NULL;
}

static struct th_rtcp_window *find_source(struct th_rtcp_sources *sources, uint32_t ssrc)
{
    for (unsigned i = 0; i < TH_RTCP_SOURCES; i++)
        if (sources->windows[i].next && sources->windows[i].tag == tag_of(ssrc))
            return &sources->windows[i];
    return NULL;
}

void th_rtcp_replay_begin(struct th_stream *stream, struct th_mark *mark)
{
    struct th_rtcp_sources *sources = &stream->peer->sources;
    stream->rtcp = (struct th_rtcp_window){0};
    if (!mark)
        return;
    uint32_t next = (uint32_t)th_mark_load(mark);
    stream->rtcp = window_at(mark, 0, next ? next : sources->floor);
    struct th_rtcp_window *shared = find_source(sources, stream->ssrc);
    if (!shared)
        return;
    /* Its RTCP came before it was a stream. In this order a crash in between forgets nothing. */
    stream->rtcp.next = RTE_MAX(next, shared->next);
    store(&stream->rtcp);
    *shared = window_at(shared->mark, 0, 0);
    store(shared);
}

static enum th_drop pass(struct th_rtcp_window *window, struct th_rtcp_index *packet)
{
    packet->newest = packet->index >= window->next;
    if (packet->newest) {
        uint32_t step = packet->index + 1 - window->next;
        window->seen = (step < WINDOW ? window->seen << step : 0) | 1;
        window->next = packet->index + 1;
        store(window);
        return TH_ACCEPTED;
    }
    uint32_t age = window->next - 1 - packet->index;
    if (age >= WINDOW)
        return TH_DROP_TOO_OLD;
    if (window->seen >> age & 1)
        return TH_DROP_REPLAY;
    window->seen |= UINT64_C(1) << age;
    return TH_ACCEPTED;
}

/* When all windows are taken, the one that is furthest behind goes to a source that is ahead. */
static enum th_drop admit_source(struct th_rtcp_sources *sources, struct th_rtcp_index *packet)
{
    struct th_rtcp_window *lowest = sources->windows;
    for (unsigned i = 1; i < TH_RTCP_SOURCES; i++)
        if (sources->windows[i].next < lowest->next)
            lowest = &sources->windows[i];
    if (packet->index < lowest->next)
        return TH_DROP_RTCP_SOURCE_LIMIT;
    if (packet->index < sources->floor)
        return TH_DROP_TOO_OLD;
    raise_floor(sources, lowest->next);
    *lowest = window_at(lowest->mark, tag_of(packet->ssrc), sources->floor);
    return pass(lowest, packet);
}

static enum th_drop check_old_key(struct th_old_key *old_key, struct th_stream *stream,
                                  struct th_rtcp_index *packet)
{
    struct th_rtcp_sources *sources = &old_key->sources;
    struct th_rtcp_window *window =
        stream && stream->old_end ? &stream->old_rtcp : find_source(sources, packet->ssrc);
    enum th_drop outcome = window ? pass(window, packet) : admit_source(sources, packet);
    if (outcome == TH_ACCEPTED)
        raise_floor(sources, packet->index + 1);
    return outcome;
}

enum th_drop th_rtcp_replay_check(struct th_routes *routes, struct th_peer *peer,
                                  struct th_rtcp_index *packet, const struct th_rtcp_lookup *lookup)
{
    struct th_stream *stream = th_room_stream(routes, peer->room, packet->ssrc);
    if (stream && (stream->peer != peer || !stream->rtcp.mark))
        stream = NULL;
    if (packet->old_key)
        return check_old_key(peer->old_key, stream, packet);

    struct th_rtcp_window *window =
        stream ? &stream->rtcp : find_source(&peer->sources, packet->ssrc);
    if (window)
        return pass(window, packet);
    if (peer->has_ended_streams && !lookup)
        return TH_DEFERRED;
    if (!lookup || !lookup->mark)
        return admit_source(&peer->sources, packet);
    struct th_rtcp_window ended = window_at(lookup->mark, 0, (uint32_t)th_mark_load(lookup->mark));
    return pass(&ended, packet);
}
