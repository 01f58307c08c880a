#include "srtp/key_windows.h"

#define NO_WINDOW (-1)

static const struct th_key_windows *windows_of(const struct th_stream_count *count)
{
    static const struct th_key_windows none;
    return count->windows ? count->windows : &none;
}

static int find(const struct th_key_windows *windows, const struct th_key_id *key)
{
    for (int i = 0; i < 2; i++)
        if (windows->window[i].replay.next && th_key_id_equal(&windows->window[i].key, key))
            return i;
    return NO_WINDOW;
}

/* Returns the key's own replay window, or else one that is made in `spare` from its watermark. */
static const struct th_replay *replay_of(const struct th_stream_count *count,
                                         const struct th_key_id *key, struct th_replay *spare)
{
    int own = find(windows_of(count), key);
    if (own != NO_WINDOW)
        return &windows_of(count)->window[own].replay;
    th_replay_resume(spare, th_watermarks_next(&count->session->watermarks,
                                               th_watermark_of(key, count->ssrc, count->counter)));
    return spare;
}

uint64_t th_key_windows_next(const struct th_stream_count *count, const struct th_key_id *key)
{
    struct th_replay spare;
    return replay_of(count, key, &spare)->next;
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

static void add_attempt(struct th_attempts *attempts, struct th_master *key,
                        const struct th_replay *replay, uint64_t index)
{
    for (unsigned i = 0; i < attempts->count; i++)
        if (attempts->list[i].key == key && attempts->list[i].index == index)
            return;
    if (is_fresh(attempts, key, replay, index))
        attempts->list[attempts->count++] = (struct th_attempt){.key = key, .index = index};
}

/* The packets before a rollover may all have been lost, so a low SEQ may be past it. */
static void add_first_attempts(struct th_attempts *attempts, struct th_master *key,
                               const struct th_replay *replay, uint32_t roc, uint16_t seq)
{
    add_attempt(attempts, key, replay, (uint64_t)roc << 16 | seq);
    if (seq < 0x8000 && roc < UINT32_MAX)
        add_attempt(attempts, key, replay, (uint64_t)(roc + 1) << 16 | seq);
}

/* Returns whether the key has a window. */
static bool plan_key(const struct th_stream_count *count, struct th_master *key, uint16_t seq,
                     const uint32_t *roc, struct th_attempts *attempts)
{
    const struct th_key_windows *windows = windows_of(count);
    struct th_replay spare;
    const struct th_replay *replay = replay_of(count, &key->id, &spare);
    if (roc)
        add_attempt(attempts, key, replay, (uint64_t)*roc << 16 | seq);
    if (windows->declared)
        add_first_attempts(attempts, key, replay, windows->roc, seq);

    /* Under a new key the count goes on from the old one, or begins again. */
    uint64_t next = replay->next ? replay->next : windows->window[windows->latest].replay.next;
    if (next)
        add_attempt(attempts, key, replay, th_index_estimate(next - 1, seq));
    if (!replay->next && (next || !windows->declared))
        add_first_attempts(attempts, key, replay, 0, seq);
    /* The packet that the search found must not confirm itself. */
    if (windows->unconfirmed && seq != (uint16_t)(windows->unconfirmed - 1))
        add_attempt(attempts, key, replay, th_index_estimate(windows->unconfirmed - 1, seq));
    return replay != &spare;
}

void th_key_windows_plan(const struct th_stream_count *count, uint16_t seq, const uint32_t *roc,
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
        bool has_window = plan_key(count, attempts->keys[i], seq, roc, attempts);
        if (i == 0)
            attempts->steady = has_window && attempts->count == 1 && !count->windows->declared;
    }
    if (!has_key)
        attempts->refusal = TH_NO_KEY;
}

static uint64_t declared_index(const struct th_key_windows *windows)
{
    return windows->declared ? (uint64_t)windows->roc << 16 : 0;
}

unsigned th_key_windows_search_from(const struct th_stream_count *count,
                                    const struct th_master *key, uint64_t from[2])
{
    const struct th_key_windows *windows = windows_of(count);
    uint64_t next = th_key_windows_next(count, &key->id);
    from[0] = next > declared_index(windows) ? next : declared_index(windows);
    from[1] = windows->window[windows->latest].replay.next;
    return key->layer.gcm || next || from[1] <= from[0] ? 1 : 2;
}

bool th_key_windows_allow(const struct th_stream_count *count, const struct th_attempt *found,
                          struct th_attempts *attempts)
{
    struct th_replay spare;
    return is_fresh(attempts, found->key, replay_of(count, &found->key->id, &spare),
                    found->index) &&
           found->index >= declared_index(windows_of(count));
}

/*
 * Leaves a watermark, but only for a key that can come back. Such a key is the session's, or has
 * had a mark since the stream adopted it.
 */
static bool save(const struct th_stream_count *count, const struct th_key_id *key, uint64_t next)
{
    struct th_srtp_session *session = count->session;
    struct th_watermark_name name = th_watermark_of(key, count->ssrc, count->counter);
    if (next == 0 || (!th_srtp_session_has_key(session, name.key) &&
                      !th_watermarks_find(&session->watermarks, name)))
        return true;
    return th_watermarks_raise(&session->watermarks, name, next);
}

bool th_key_windows_save(const struct th_stream_count *count, const struct th_master *current)
{
    const struct th_key_windows *windows = count->windows;
    for (int i = 0; i < 2; i++)
        if (!save(count, &windows->window[i].key, windows->window[i].replay.next))
            return false;
    /* A rollover counter that the application declared is saved only if no packet has passed. */
    return !current || th_key_windows_next(count, &current->id) ||
           save(count, &current->id, declared_index(windows));
}

enum th_status th_key_windows_check(const struct th_stream_count *count,
                                    const struct th_attempt *attempt)
{
    struct th_replay spare;
    return th_replay_check(replay_of(count, &attempt->key->id, &spare), attempt->index);
}

enum th_status th_key_windows_commit(const struct th_stream_count *count,
                                     const struct th_keyring *ring,
                                     const struct th_attempt *attempt)
{
    struct th_key_windows *windows = count->windows;
    struct th_replay spare;
    const struct th_replay *replay = replay_of(count, &attempt->key->id, &spare);
    enum th_status status = th_replay_check(replay, attempt->index);
    if (status != TH_OK)
        return status;
    int own = replay == &windows->window[1].replay;
    if (replay == &spare) {
        /* Never take the window of the ring's other key. */
        const struct th_master *other =
            attempt->key == ring->current ? ring->previous : ring->current;
        int kept = other ? find(windows, &other->id) : NO_WINDOW;
        own = !(kept == NO_WINDOW ? windows->latest : kept);
        if (!save(count, &windows->window[own].key, windows->window[own].replay.next))
            return TH_STREAM_LIMIT;
        windows->window[own] = (struct th_key_window){.key = attempt->key->id, .replay = spare};
    }
    th_replay_commit(&windows->window[own].replay, attempt->index);
    windows->latest = (uint8_t)own;
    windows->declared = false;
    windows->unconfirmed = 0;
    return TH_OK;
}

void th_key_windows_skip_to(struct th_key_windows *windows, const struct th_key_id *key,
                            uint64_t next)
{
    int own = find(windows, key);
    if (own == NO_WINDOW)
        return;
    struct th_replay *replay = &windows->window[own].replay;
    if (next >= replay->next)
        th_replay_resume(replay, next);
    for (; next > 0 && th_replay_check(replay, next - 1) != TH_TOO_OLD; next--)
        th_replay_commit(replay, next - 1);
}
