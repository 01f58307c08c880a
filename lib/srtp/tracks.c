#include "srtp/tracks.h"

#define NO_TRACK (-1)

static const struct th_tracks *tracks_of(const struct th_stream_count *count)
{
    static const struct th_tracks none;
    return count->tracks ? count->tracks : &none;
}

static int find(const struct th_tracks *tracks, const struct th_key_id *key)
{
    for (int i = 0; i < 2; i++)
        if (tracks->track[i].replay.next && th_key_id_equal(&tracks->track[i].key, key))
            return i;
    return NO_TRACK;
}

/* The key's window: that of its track, or else one that is made in `spare` from its watermark. */
static const struct th_replay *window_of(const struct th_stream_count *count,
                                         const struct th_key_id *key, struct th_replay *spare)
{
    int own = find(tracks_of(count), key);
    if (own != NO_TRACK)
        return &tracks_of(count)->track[own].replay;
    th_replay_resume(spare, th_watermarks_next(&count->session->watermarks,
                                               th_watermark_of(key, count->ssrc, count->counter)));
    return spare;
}

uint64_t th_tracks_next(const struct th_stream_count *count, const struct th_key_id *key)
{
    struct th_replay spare;
    return window_of(count, key, &spare)->next;
}

static bool is_fresh(struct th_attempts *attempts, const struct th_master *key,
                     const struct th_replay *replay, uint64_t index)
{
    enum th_status status = th_key_exhausted(key->rtp_packets, index, TH_SRTP_LIMIT)
                                ? TH_KEY_EXHAUSTED
                                : th_replay_check(replay, index);
    if (attempts->refusal == TH_OK)
        attempts->refusal = status;
    return status == TH_OK;
}

static void offer(struct th_attempts *attempts, struct th_master *key,
                  const struct th_replay *replay, uint64_t index)
{
    for (unsigned i = 0; i < attempts->count; i++)
        if (attempts->list[i].key == key && attempts->list[i].index == index)
            return;
    if (is_fresh(attempts, key, replay, index))
        attempts->list[attempts->count++] = (struct th_attempt){.key = key, .index = index};
}

/* The packets before a rollover may all have been lost, so a low SEQ may be past it. */
static void offer_start(struct th_attempts *attempts, struct th_master *key,
                        const struct th_replay *replay, uint32_t roc, uint16_t seq)
{
    offer(attempts, key, replay, (uint64_t)roc << 16 | seq);
    if (seq < 0x8000 && roc < UINT32_MAX)
        offer(attempts, key, replay, (uint64_t)(roc + 1) << 16 | seq);
}

/* Returns whether the key has a track. */
static bool plan_key(const struct th_stream_count *count, struct th_master *key, uint16_t seq,
                     const uint32_t *roc, struct th_attempts *attempts)
{
    const struct th_tracks *tracks = tracks_of(count);
    struct th_replay spare;
    const struct th_replay *replay = window_of(count, &key->id, &spare);
    if (roc)
        offer(attempts, key, replay, (uint64_t)*roc << 16 | seq);
    if (tracks->declared)
        offer_start(attempts, key, replay, tracks->roc, seq);

    /* Under a new key the count goes on from the old one, or begins again. */
    uint64_t next = replay->next ? replay->next : tracks->track[tracks->latest].replay.next;
    if (next)
        offer(attempts, key, replay, th_index_estimate(next - 1, seq));
    if (!replay->next && (next || !tracks->declared))
        offer_start(attempts, key, replay, 0, seq);
    /* The packet that the search found must not confirm itself. */
    if (tracks->unconfirmed && seq != (uint16_t)(tracks->unconfirmed - 1))
        offer(attempts, key, replay, th_index_estimate(tracks->unconfirmed - 1, seq));
    return replay != &spare;
}

void th_tracks_plan(const struct th_stream_count *count, uint16_t seq, const uint32_t *roc,
                    struct th_attempts *attempts)
{
    attempts->count = 0;
    attempts->steady = false;
    attempts->refusal = TH_OK;
    bool has_key = false;
    for (unsigned i = 0; i < TH_KEYS_TRIED; i++) {
        if (!attempts->keys[i])
            continue;
        has_key = true;
        bool tracked = plan_key(count, attempts->keys[i], seq, roc, attempts);
        if (i == 0)
            attempts->steady = tracked && attempts->count == 1 && !count->tracks->declared;
    }
    if (!has_key)
        attempts->refusal = TH_NO_KEY;
}

static uint64_t declared_index(const struct th_tracks *tracks)
{
    return tracks->declared ? (uint64_t)tracks->roc << 16 : 0;
}

unsigned th_tracks_search_from(const struct th_stream_count *count, const struct th_master *key,
                               uint64_t from[2])
{
    const struct th_tracks *tracks = tracks_of(count);
    uint64_t next = th_tracks_next(count, &key->id);
    from[0] = next > declared_index(tracks) ? next : declared_index(tracks);
    from[1] = tracks->track[tracks->latest].replay.next;
    return key->layer.gcm || next || from[1] <= from[0] ? 1 : 2;
}

bool th_tracks_allow(const struct th_stream_count *count, const struct th_attempt *found,
                     struct th_attempts *attempts)
{
    struct th_replay spare;
    return is_fresh(attempts, found->key, window_of(count, &found->key->id, &spare),
                    found->index) &&
           found->index >= declared_index(tracks_of(count));
}

/* A key that can come back is the session's, or has had a mark since the stream took it up. */
static bool save(const struct th_stream_count *count, const struct th_key_id *key, uint64_t next)
{
    struct th_session *session = count->session;
    struct th_watermark_name name = th_watermark_of(key, count->ssrc, count->counter);
    if (next == 0 ||
        (!th_session_has_key(session, name.key) && !th_watermarks_find(&session->watermarks, name)))
        return true;
    return th_watermarks_raise(&session->watermarks, name, next);
}

bool th_tracks_save(const struct th_stream_count *count, const struct th_master *current)
{
    const struct th_tracks *tracks = count->tracks;
    for (int i = 0; i < 2; i++)
        if (!save(count, &tracks->track[i].key, tracks->track[i].replay.next))
            return false;
    /* A declared counter is only the application's word, which a window outweighs. */
    return !current || th_tracks_next(count, &current->id) ||
           save(count, &current->id, declared_index(tracks));
}

enum th_status th_tracks_check(const struct th_stream_count *count,
                               const struct th_attempt *attempt)
{
    struct th_replay spare;
    return th_replay_check(window_of(count, &attempt->key->id, &spare), attempt->index);
}

enum th_status th_tracks_commit(const struct th_stream_count *count, const struct th_keyring *ring,
                                const struct th_attempt *attempt)
{
    struct th_tracks *tracks = count->tracks;
    struct th_replay spare;
    const struct th_replay *replay = window_of(count, &attempt->key->id, &spare);
    enum th_status status = th_replay_check(replay, attempt->index);
    if (status != TH_OK)
        return status;
    int own = replay == &tracks->track[1].replay;
    if (replay == &spare) {
        /* Never take the window of the ring's other key. */
        const struct th_master *other =
            attempt->key == ring->current ? ring->previous : ring->current;
        int kept = other ? find(tracks, &other->id) : NO_TRACK;
        own = !(kept == NO_TRACK ? tracks->latest : kept);
        if (!save(count, &tracks->track[own].key, tracks->track[own].replay.next))
            return TH_STREAM_LIMIT;
        tracks->track[own] = (struct th_track){.key = attempt->key->id, .replay = spare};
    }
    th_replay_commit(&tracks->track[own].replay, attempt->index);
    tracks->latest = (uint8_t)own;
    tracks->declared = false;
    tracks->unconfirmed = 0;
    return TH_OK;
}

void th_tracks_skip_to(struct th_tracks *tracks, const struct th_key_id *key, uint64_t next)
{
    int own = find(tracks, key);
    if (own == NO_TRACK)
        return;
    struct th_replay *replay = &tracks->track[own].replay;
    if (next >= replay->next)
        th_replay_resume(replay, next);
    for (; next > 0 && th_replay_check(replay, next - 1) != TH_TOO_OLD; next--)
        th_replay_commit(replay, next - 1);
}
